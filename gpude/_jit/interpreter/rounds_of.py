"""The items that a `for` loop has yet to go through, as a function of the round's number."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.interpreter.iteration import (
    Maybe,
    NativeIterator,
    SequenceIterator,
    TrackedIterator,
    ZipIterator,
    bounded,
    item_at,
)
from gpude._jit.interpreter.locations import UNDECIDED
from gpude._jit.interpreter.loop_state import Unsuited
from gpude._jit.interpreter.paths import Cursor
from gpude._jit.interpreter.tables import item_of, numbers_in, tabled
from gpude._jit.recording.complex import Complex, lift_any
from gpude._jit.recording.symbolic import holds_traced
from gpude._jit.recording.traced import Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_ENDLESS = 2**62  # A range this long is the count of an `enumerate`.


class _Column:
    """One sequence from a place on. `iterator` goes through it, unless the loop itself does."""

    def __init__(
        self, session: "Interpreter", items: Any, first: int, iterator: TrackedIterator | None
    ) -> None:
        self._session, self._items, self._first, self.iterator = session, items, first, iterator
        sequence = bounded(session.heap, items)
        self._length = len(items) if sequence is None else sequence.length
        most = self._length if isinstance(self._length, int) else sequence.most  # type: ignore[union-attr]
        self.has_traced_end = isinstance(self._length, Traced)
        self.left = None if most is None or most > _ENDLESS else max(most - first, 0)

    def item(self, number: Traced, count: int) -> Any:
        heap, position = self._session.heap, number + self._first if self._first else number
        items = heap.visible(self._items)
        if isinstance(self.iterator, NativeIterator):
            self.iterator.require_unchanged()
        if (sequence := bounded(heap, items)) is not None:
            if self.left is not None and sequence.most > self.left + self._first:
                raise Unsuited("It appends to the list that it goes through.")
            item = sequence.item(position)
            return Maybe(position < sequence.length, item, True) if self.has_traced_end else item
        if isinstance(items, range):
            return items.start + position * items.step
        if len(items) != self._length:
            raise Unsuited("It changes the length of what it goes through.")
        if isinstance(items, Traced) and self._session.has_tables:
            return items.row_at(position)
        if isinstance(items, Traced | Complex) or (
            type(items) is np.ndarray and items.dtype.kind in "biufc"
        ):
            found = item_of(lift_any(items), position)
            return self._session.link(found, items) if found.shape else found
        if type(items) in (list, tuple) and holds_traced(items):
            seen = [heap.visible(item) for item in items]
            if (table := numbers_in(seen, set(map(type, seen)))) is not None:
                found = item_of(table, position)
                return self._session.link(found, *seen) if found.shape else found
        places = range(self._first, self._first + count)
        return tabled([item_at(heap, items, place) for place in places], sorted(number.node.loops))

    def advance(self, count: int | None) -> None:
        if self.iterator:
            self.iterator.advance(
                self._first + count if count == self.left and count else UNDECIDED
            )


class Items:
    """One column, or for a `zip` the items of each of its iterators."""

    def __init__(self, parts: "_Column | list[Items]") -> None:
        self._parts = parts
        self.columns: list[_Column] = (
            [parts] if isinstance(parts, _Column) else [c for part in parts for c in part.columns]
        )
        self.count = min((c.left for c in self.columns if c.left is not None), default=None)
        self.has_traced_end = any(column.has_traced_end for column in self.columns)

    @property
    def is_plain(self) -> bool:
        """Whether all are sequences of a fixed length, as those of loops that releases rolled."""
        is_native = any(isinstance(column.iterator, NativeIterator) for column in self.columns)
        return not (self.has_traced_end or is_native) and self.count is not None

    def item(self, number: Traced, count: int) -> Any:
        if isinstance(self._parts, _Column):
            return self._parts.item(number, count)
        return Maybe.row([part.item(number, count) for part in self._parts])

    def advance(self, state: Any) -> None:
        """Moves the iterators past the loop, or with UNDECIDED to a place that depends on x."""
        for column in self.columns:
            column.advance(None if state is UNDECIDED else self.count)


def items_ahead(session: "Interpreter", cursor: Cursor, only_if_cheap: bool) -> Items | None:
    """Returns None if the items can only be drawn one by one."""
    if not isinstance(cursor.items, TrackedIterator):
        return Items(_Column(session, cursor.items, cursor.place, None))
    found = _of_iterator(session, cursor.items, only_if_cheap)
    iterators = {column.iterator for column in found.columns} if found else set()
    return found if found and len(iterators) == len(found.columns) else None


def _of_iterator(session: "Interpreter", iterator: Any, only_if_cheap: bool) -> Items | None:
    if isinstance(iterator, ZipIterator):
        parts = [_of_iterator(session, column, only_if_cheap) for column in iterator.columns]
        if not parts or not all(parts):
            return None
        found = Items(list(filter(None, parts)))
        is_even = len({column.left for column in found.columns}) == 1 and not found.has_traced_end
        return found if is_even or not iterator.is_strict else None
    if iterator.state is UNDECIDED:
        return None
    if isinstance(iterator, SequenceIterator):
        return Items(_Column(session, iterator.items, iterator.state, iterator))
    if isinstance(iterator, NativeIterator) and not only_if_cheap:
        items = iterator.all_items()
        return None if items is None else Items(_Column(session, items, iterator.state, iterator))
    return None
