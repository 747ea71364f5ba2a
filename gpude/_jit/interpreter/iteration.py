"""Iterators that each path advances by itself, since their state lies in the heap."""

import functools
import itertools
import sys
import types
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpude._jit.errors import TraceError, depending_on
from gpude._jit.graph import MAX_OPERATIONS
from gpude._jit.interpreter.heap import Heap
from gpude._jit.interpreter.locations import MISSING, UNDECIDED, Contents, Location, Stateful
from gpude._jit.interpreter.packed_lists import current_items
from gpude._jit.interpreter.raising import blamed, call_classifying_errors
from gpude._jit.interpreter.reach import Reach
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.prefix import Bounded, CountedRange, Prefix, packed_items
from gpude._jit.recording.traced import Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_OF_A_COUNT = depending_on("a count that earlier calls raise")
_DEPENDS_ON_X = (
    "Which items this yields, or how many, depends on x. Pass it to sum, min, max, any or all, or "
    "run a `for` loop over it."
)
_MOST_DRAWN_AHEAD = 200_000
SEQUENCES = (list, tuple, range, str, deque, np.ndarray, Traced, Complex, Prefix, CountedRange)
_DICT_VIEWS: dict[type, str] = {
    type({}.keys()): "keys",
    type({}.values()): "values",
    type({}.items()): "items",
}


class Maybe(NamedTuple):
    """An item that a generator yields only where `condition` holds."""

    condition: Traced
    item: Any
    is_final: bool = False  # Whether no item follows where this one is absent.

    @classmethod
    def row(cls, items: list[Any]) -> Any:
        """Returns the item of a `zip`, which is there where all of these are."""
        conditions = [item.condition for item in items if isinstance(item, cls)]
        if any(isinstance(item, cls) and not item.is_final for item in items):
            raise TraceError(_DEPENDS_ON_X)
        row = tuple([item.item if isinstance(item, cls) else item for item in items])
        return cls(functools.reduce(np.logical_and, conditions), row, True) if conditions else row


class TrackedIterator(Stateful):
    """The base of the iterators that stand in for Python's own."""

    def __init__(self, session: "Interpreter", state: Any) -> None:
        self._session, self.state = session, state
        session.heap.born(self)

    def draw(self, is_eager: bool = False) -> Any:
        """Returns the next item, which may be a `Maybe`, or MISSING at the end.

        `is_eager` promises that all items will be drawn, with nothing else done in between.
        """
        raise NotImplementedError

    def advance(self, state: Any) -> None:
        session = self._session
        is_private = session.heap.birth_of(self) >= session.start and not session.is_forked
        if is_private and (id(self), "state") not in session.heap.locations:
            self.state = state  # The heap would only grow, by one location for every loop.
        else:
            session.heap.write(Location(self, "state"), state)

    def _require_decided(self) -> None:
        if self.state is UNDECIDED:
            raise TraceError(
                "How far this iterator has got depends on a branch on x, or on earlier calls or "
                "rounds. Make it a list inside the function, and index that."
            )

    def __iter__(self) -> "TrackedIterator":
        return self

    def __next__(self) -> Any:
        item = self.draw()
        if item is MISSING:
            raise blamed(StopIteration())
        if isinstance(item, Maybe):
            raise TraceError(_DEPENDS_ON_X)
        return item


class SequenceIterator(TrackedIterator):
    """Goes through a sequence by number, and so sees what has been written into it meanwhile."""

    def __init__(self, session: "Interpreter", items: Any) -> None:
        super().__init__(session, 0)
        self.items = items

    def draw(self, is_eager: bool = False) -> Any:
        self._require_decided()
        item = item_at(self._session.heap, self.items, self.state)
        if item is not MISSING:
            self.advance(self.state + 1)
        return item


def bounded(heap: Heap, items: Any) -> Bounded | None:
    """Returns a sequence whose length may depend on x, or a packed list's items."""
    return items if isinstance(items, Bounded) else current_items(heap, items)


def item_at(heap: Heap, items: Any, place: int) -> Any:
    if (sequence := bounded(heap, items)) is None:
        return heap.visible(heap.visible(items)[place]) if place < len(items) else MISSING
    if isinstance(sequence.length, int):
        return sequence.item(place) if place < sequence.length else MISSING
    if sequence.most is not None and place >= sequence.most:
        return MISSING
    if place > MAX_OPERATIONS:
        raise sequence.refusal()
    return Maybe(sequence.length > place, sequence.item(place), is_final=True)


def items_left(heap: Heap, items: Any, place: int) -> float:
    """Returns the most items that a loop has yet to go through, or 0 if only drawing would tell."""
    if isinstance(items, ZipIterator):
        return min((items_left(heap, column, 0) for column in items.columns), default=0)
    if isinstance(items, TrackedIterator):
        is_known = isinstance(items, SequenceIterator) and items.state is not UNDECIDED
        return items_left(heap, items.items, items.state) if is_known else 0  # type: ignore[attr-defined]
    sequence = items if isinstance(items, Bounded) else packed_items(items)
    most = len(items) if sequence is None else sequence.most
    return np.inf if most is None else most - place


class ZipIterator(TrackedIterator):
    """Draws from several iterators in turn. They hold all of its state."""

    def __init__(
        self, session: "Interpreter", columns: Sequence[TrackedIterator], is_strict: bool = False
    ) -> None:
        super().__init__(session, None)
        self.columns, self.is_strict = columns, is_strict

    def draw(self, is_eager: bool = False) -> Any:
        row: list[Any] = []
        for column in self.columns:
            if (item := column.draw()) is MISSING:
                rest = (next(other, MISSING) is not MISSING for other in self.columns[1:])
                if self.is_strict and (row or any(rest)):
                    raise blamed(ValueError("zip() arguments differ in length"))
                return MISSING
            row.append(item)
        if self.is_strict and any(isinstance(item, Maybe) for item in row):
            raise TraceError(_DEPENDS_ON_X)
        return Maybe.row(row) if row else MISSING


class Reversed:
    """The items of `reversed` over a sequence."""

    def __init__(self, heap: Heap, items: Any) -> None:
        if (sequence := bounded(heap, items)) is not None:
            raise sequence.refusal()
        self._heap, self._items, self._length = heap, items, len(items)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, place: int) -> Any:
        return item_at(self._heap, self._items, self._length - 1 - place)


class _Entries:
    """The keys, values or items of a dict. Its own iterator would not survive a change of path."""

    def __init__(self, heap: Heap, mapping: Any, part: str) -> None:
        self._heap, self._mapping, self._part, self._keys = heap, mapping, part, list(mapping)

    def __len__(self) -> int:
        if len(self._mapping) != len(self._keys):
            raise blamed(RuntimeError("dictionary changed size during iteration"))
        return len(self._keys)

    def __getitem__(self, place: int) -> Any:
        key = self._keys[place]
        if self._part == "keys":
            return key
        value = self._heap.visible(self._heap.visible(self._mapping)[key])
        return value if self._part == "values" else (key, value)


def as_sequence(heap: Heap, value: Any) -> Any:
    """Returns a value's items as something that can be indexed, or None if they must be drawn."""
    kind = type(value)
    heap.require_complete([value])
    if kind in SEQUENCES:
        if kind in (np.ndarray, Traced, Complex) and not value.shape:
            raise blamed(TypeError("iteration over a single number"))
        return value
    if isinstance(value, tuple | list) and kind.__iter__ in (tuple.__iter__, list.__iter__):
        return value if kind.__getitem__ in (tuple.__getitem__, list.__getitem__) else None
    if kind in (set, frozenset):
        return tuple(value)
    if isinstance(value, dict) and kind.__module__ in ("builtins", "collections"):
        return _Entries(heap, value, "keys")
    part = next((name for view, name in _DICT_VIEWS.items() if isinstance(value, view)), None)
    return _Entries(heap, value.mapping, part) if part else None


class NativeIterator(TrackedIterator):
    """Draws from any other iterator once, and keeps the items for the paths that come later."""

    def __init__(self, session: "Interpreter", source: Any) -> None:
        super().__init__(session, 0)
        self.source, self._items, self._heaps = source, list[Any](), list[Contents]()
        self._reach = Reach([source])

    def draw(self, is_eager: bool = False) -> Any:
        session, place = self._session, self.state
        if place is UNDECIDED and isinstance(self.source, itertools.count):
            session.outside.lines.append(session.find_line())
            return session.unknown(self._items[-1], _OF_A_COUNT)
        self._require_decided()
        if place == len(self._items):
            self._reach.require_current(session.heap)
            self._heaps.append(session.heap.snapshot() if self._reach.locations else {})
            self._items.append(self._drawn())
        elif not self._is_repeatable(self._heaps[place]):
            raise TraceError(
                "Two sides of a branch on x would share this iterator. Make it a list first."
            )
        if self._items[place] is not MISSING:
            self.advance(place + 1)
        return session.fetched(self._items[place])

    def all_items(self) -> Sequence[Any] | None:
        """Draws all items now, if nothing that the function does can change them."""
        source, reach = self.source, self._reach
        if isinstance(source, itertools.count):
            first, second = self._items[:2]
            is_whole = type(first) is type(second) is int and first != second
            return (
                range(first, first + (second - first) * sys.maxsize, second - first)
                if is_whole
                else None
            )
        is_endless = isinstance(source, itertools.cycle | itertools.repeat | types.GeneratorType)
        if is_endless or reach.has_callback or reach.generators:
            return None
        heap = self._session.heap
        if any(heap.birth_of(found) < self._session.start for found in reach.iterators[:1]):
            return None  # A later call would miss what is drawn from it here.
        reach.require_current(heap)
        while self._items[-1] is not MISSING and len(self._items) < _MOST_DRAWN_AHEAD:
            self._heaps.append(heap.snapshot() if reach.locations else {})
            try:
                self._items.append(self._drawn())
            except Exception as error:  # The function might never have got so far.
                raise TraceError(
                    f"Drawing this loop's items ahead raised {error!r}. Make them a list first."
                ) from error
        return tuple(self._items[:-1]) if self._items[-1] is MISSING else None

    def require_unchanged(self) -> None:
        """Refuses items that were drawn ahead from something that has changed since."""
        if not self._is_repeatable(self._heaps[-1]):
            raise TraceError("The loop changes what it draws its items from. Make those a list.")

    def _drawn(self) -> Any:
        if isinstance(self.source, types.GeneratorType) and self._reach.generators:
            raise TraceError("This generator draws random numbers. Draw once, outside.")
        return call_classifying_errors(next, [self.source, MISSING], {})

    def _is_repeatable(self, earlier: Contents) -> bool:
        """Whether this path would get the item that was drawn when the heap was `earlier`."""
        heap = self._session.heap
        if self._reach.has_callback:
            return False
        self._reach.require_current(heap)
        changed = {owner for owner, _ in heap.differences(earlier, heap.snapshot())}
        return changed.isdisjoint(id(owner) for owner, _ in self._reach.locations)
