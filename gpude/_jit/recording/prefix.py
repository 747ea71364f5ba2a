"""Arrays, lists and ranges whose length depends on x, or on the round of a loop."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.graph import constant, gather
from gpude._jit.nodes import Gather, Node, Shape
from gpude._jit.recording import places
from gpude._jit.recording.loop import form_of, leaves
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import RULES, Symbolic
from gpude._jit.recording.traced import Traced, choose, lift, plain_value, widest


class Bounded(Symbolic):
    """A sequence of `length` items, which are at most `most`, or None if no bound is known."""

    length: Any
    most: Any

    def item(self, position: Any) -> Any:
        """Returns the item at a position from the front, with no check that there is one."""
        raise NotImplementedError

    @property
    def shape(self) -> Shape:
        raise self.refusal()

    def plain(self) -> Any:
        raise self.refusal()

    def __bool__(self) -> bool:
        raise self.refusal()

    def __iter__(self) -> Any:
        raise self.refusal()

    def __repr__(self) -> str:
        return repr(lift(self.length))

    @staticmethod
    def refusal() -> TraceError:
        return TraceError(
            "How many items this has depends on x, and that cannot be traced here. It can be "
            "indexed, looped over, and used in arithmetic, sums, means and extremes. For anything "
            "else, fill an array of a fixed length."
        )


class CountedRange(Bounded):
    """A `range` with an end that depends on x."""

    def __init__(self, start: Any, stop: Any, step: int) -> None:
        self._start, self._step = start, step
        count = np.ceil(lift(stop - start) / step) if abs(step) > 1 else (stop - start) * step
        self.length = np.maximum(lift(count), 0).retyped("i", python=True)
        lengths = current().in_each_round(self.length.node)
        self.most = None if lengths is None else int(lengths.max())

    def item(self, position: Any) -> Any:
        return self._start + position * self._step

    def example(self) -> Any:
        return range(2)

    def __getitem__(self, key: Any) -> Any:
        return self.item(RULES["within"](key, self.length).item())


class Prefix(Bounded):
    """The first `length` rows of `table`. What lies in its other rows has no meaning."""

    def __init__(self, table: Any, length: Any, most: int | None = None) -> None:
        self.table, self.most = lift(table), len(table) if most is None else most
        is_known = isinstance(length, Traced) and length.is_known
        self.length = int(length.known()) if is_known else length

    @classmethod
    def of(cls, array: Any) -> "Prefix":
        return array if isinstance(array, cls) else cls(lift(array).__copy__(), len(array))

    @property
    def ndim(self) -> int:
        return self.table.ndim

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.table.dtype

    @property
    def size(self) -> Any:
        return self.length * self._row.size

    @property
    def _row(self) -> Any:
        shape = self.table.shape[1:]
        return np.arange(np.prod(shape, dtype=int)).reshape(shape)

    def _like(self, node: Node, *others: Traced) -> Traced:
        return Traced(node, *widest([self.table] * (self.most > 0 or not others) + [*others]))

    def with_room(self, rows: int) -> "Prefix":
        """Returns it with a table of exactly so many rows."""
        node, row = self.table.node, self._row
        if rows == len(self.table):
            return self
        wanted = np.minimum(np.arange(rows * row.size), node.size).reshape(rows, *row.shape)
        return Prefix(self._like(gather([node, constant(0)], wanted)), self.length, self.most)

    def item(self, position: Any) -> Any:
        table = self.with_room(max(len(self.table), 1)).table
        return self._like(places.get(table.node, self._base(position), self._row))

    def _base(self, position: Any) -> Node:
        return lift(position if self._row.size == 1 else position * self._row.size).node

    def with_item(self, position: Any, value: Any) -> "Prefix":
        value = lift(value)
        node = places.put(self.table.node, self._base(position), self._row, value.node)
        return Prefix(self._like(node, value), self.length, self.most)

    def appended(self, value: Any) -> "Prefix":
        roomy = self.with_room(max(len(self.table), self.most + 1))
        return Prefix(roomy.with_item(self.length, value).table, self.length + 1, self.most + 1)

    def chosen(self, condition: Traced, other: "Prefix") -> "Prefix":
        """Returns this one where the condition holds, and the other elsewhere."""
        rows = max(len(self.table), len(other.table), 1)
        nodes = (side.with_room(rows).table.node for side in (self, other))
        table = self._like(places.either(condition.node, *nodes), *[other.table] * (other.most > 0))
        is_same = self.length is other.length or (
            type(self.length) is type(other.length) is int and self.length == other.length
        )
        length = self.length if is_same else choose(condition, self.length, other.length)
        return Prefix(table, length, max(self.most, other.most))

    def plain(self) -> Any:
        if isinstance(self.length, Traced):
            raise self.refusal()
        return self.table.retyped(self.table.kind)[: self.length]

    def items(self) -> list[Any]:
        """Returns the rows of one whose length is known."""
        table = self.table
        if table.is_known:
            return [plain_value(row, table.python) for row in table.known()[: self.length]]
        if table.ndim > 1 or isinstance(table.node.detail, Gather):
            return [row.retyped(row.kind, table.python) for row in table[: self.length]]
        first, node = np.zeros((), np.int64), table.node  # Quicker than indexing, for long lists.
        rows = (Node(Gather(first, np.array(k)), [node], ()) for k in range(self.length))
        return [Traced(row, table.kind, table.python) for row in rows]

    @classmethod
    def claims(cls, value: Any) -> bool:
        return any(isinstance(part, cls) for part in (value if type(value) is list else [value]))

    def astype(self, dtype: Any, copy: bool = True) -> "Prefix":
        return Prefix(self.table.astype(dtype), self.length, self.most)

    @classmethod
    def apply(cls, function: Any, args: Any, options: dict[str, Any]) -> Any:
        return RULES["prefix"](function, args, options)

    def __getitem__(self, key: Any) -> Any:
        return RULES["prefix item"](self, key)

    def overwrite(self, value: Any) -> Any:
        return current().replaced(self, value)

    def example(self) -> Any:
        return np.ones((2, *self.table.shape[1:]), self.dtype)


class ItemForm(NamedTuple):
    """What all items of a packed list have in common, and how one is put together."""

    form: Any
    rebuild: Callable[[Sequence[Any]], Any]
    # It stands for the items that can be changed in place. The heap outdates it if one is.
    token: list[Any]


class PackedItems(Bounded):
    """The items of a long list as a `Prefix` for each number or array in an item.

    It is the list's only element, so that each path has its own. interpreter/packed_lists.py
    sees to it that the function never meets it.
    """

    def __init__(self, columns: list[Prefix], items: ItemForm) -> None:
        self.columns, self.items = columns, items
        self.length, self.most = columns[0].length, columns[0].most

    @classmethod
    def of(cls, items: Sequence[Any], example: Any) -> "PackedItems":
        """Packs items that are all like the example."""
        form, (parts, rebuild) = form_of(example), leaves(example)
        if not parts or any(form_of(item) != form for item in items):
            raise _unlike()
        split = [items] if parts[0] is example else zip(*(leaves(item)[0] for item in items))
        columns = [Prefix.of(np.zeros((0, *np.shape(lift(part))))) for part in parts]
        if items:
            tables = ((lift(list(column)), widest(column)) for column in split)
            columns = [Prefix.of(Traced(table.node, *kinds)) for table, kinds in tables]
        packed = cls(columns, ItemForm(form, rebuild, []))
        packed.keep([] if form == form_of(0.0) else items)
        return packed

    def keep(self, items: Sequence[Any]) -> None:
        """Notes that the plain list holds these very objects."""
        current().link(self.items.token, *(part for item in items for part in _mutables(item)))

    def item(self, position: Any) -> Any:
        found = self.items.rebuild([column.item(position) for column in self.columns])
        for part in _mutables(found):
            current().link(part, self.items.token)
        return found

    def changed(self, change: Callable[[Prefix, Any], Prefix], item: Any) -> "PackedItems":
        if form_of(item) != self.items.form:
            raise _unlike()
        self.keep([item])
        return PackedItems(list(map(change, self.columns, leaves(item)[0])), self.items)

    def unpacked(self) -> list[Any]:
        """Returns the items of a list whose length is known."""
        if isinstance(self.length, Traced):
            raise self.refusal()
        columns = [column.items() for column in self.columns]
        if self.items.form == form_of(0.0):
            return columns[0]
        found = list(map(self.items.rebuild, zip(*columns)))
        for part in (part for item in found for part in _mutables(item)):
            current().link(part, self.items.token)
        return found

    def example(self) -> Any:
        return 1.0

    def __bool__(self) -> bool:
        return True  # Only the interpreter meets it.


def _unlike() -> TraceError:
    return TraceError(
        "The items of a list that a long loop fills must all have one form: numbers, arrays of "
        "one shape, or tuples, lists or dicts of those."
    )


def _mutables(value: Any) -> list[Any]:
    if isinstance(value, dict | list | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return [value] * (not isinstance(value, tuple)) + [m for p in parts for m in _mutables(p)]
    return [value] if np.ndim(value) else []


def packed_items(value: Any) -> PackedItems | None:
    """Returns what a list holds in the place of its items, if it is packed."""
    is_packed = type(value) is list and len(value) == 1 and type(value[0]) is PackedItems
    return value[0] if is_packed else None


Symbolic.families.append(Prefix)
