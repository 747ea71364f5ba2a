"""Iterators that each path advances by itself, since their state lies in the heap."""

import itertools
import types
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpude._jit.errors import TraceError, depending_on
from gpude._jit.graph import MAX_OPERATIONS
from gpude._jit.interpreter.heap import Heap
from gpude._jit.interpreter.locations import MISSING, UNDECIDED, Contents, Location, Stateful
from gpude._jit.interpreter.raising import blamed, call_classifying_errors
from gpude._jit.interpreter.reach import Reach
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.symbolic import Symbolic
from gpude._jit.recording.traced import Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_OF_A_COUNT = depending_on("a count that earlier calls raise")
SEQUENCES = (list, tuple, range, str, deque, np.ndarray, Traced, Complex)
_DICT_VIEWS: dict[type, str] = {
    type({}.keys()): "keys",
    type({}.values()): "values",
    type({}.items()): "items",
}


class Maybe(NamedTuple):
    """An item that a generator yields only where `condition` holds."""

    condition: Traced
    item: Any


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

    def sources(self) -> "list[SequenceIterator] | None":
        """Returns the iterators that its items come from, if all of those can be read ahead."""
        return None

    def peek(self, offset: int) -> Any:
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
            raise TraceError(
                "Which items this yields, or how many, depends on x. Pass it to sum, min, max, any "
                "or all, or run a `for` loop over it."
            )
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

    @property
    def left(self) -> int:
        return len(self.items) - int(self.state)

    def sources(self) -> "list[SequenceIterator] | None":
        return [self] if type(self.items) in SEQUENCES and self.state is not UNDECIDED else None

    def peek(self, offset: int) -> Any:
        return item_at(self._session.heap, self.items, self.state + offset)


def item_at(heap: Heap, items: Any, place: int) -> Any:
    return heap.visible(heap.visible(items)[place]) if place < len(items) else MISSING


class ZipIterator(TrackedIterator):
    """Draws from several iterators in turn. They hold all of its state."""

    def __init__(
        self, session: "Interpreter", columns: Sequence[TrackedIterator], is_strict: bool = False
    ) -> None:
        super().__init__(session, None)
        self._columns, self._is_strict = columns, is_strict

    def draw(self, is_eager: bool = False) -> Any:
        row: list[Any] = []
        for column in self._columns:
            if (item := next(column, MISSING)) is MISSING:
                rest = (next(other, MISSING) is not MISSING for other in self._columns[1:])
                if self._is_strict and (row or any(rest)):
                    raise blamed(ValueError("zip() arguments differ in length"))
                return MISSING
            row.append(item)
        return tuple(row) if row else MISSING

    def sources(self) -> list[SequenceIterator] | None:
        found = [column.sources() for column in self._columns]
        flat = [source for sources in found for source in sources or ()]
        is_even = not self._is_strict or len({source.left for source in flat}) == 1
        return flat if all(found) and len(set(flat)) == len(flat) and is_even else None

    def peek(self, offset: int) -> Any:
        return tuple([column.peek(offset) for column in self._columns])


class Reversed:
    """The items of `reversed` over a sequence."""

    def __init__(self, heap: Heap, items: Any) -> None:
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
        if isinstance(value, Symbolic) and len(value) > MAX_OPERATIONS:
            iter(value)  # It says why that is too long.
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
