"""The real array that stands in for a point while a function is traced."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.errors import TraceError
from gpude._jit.graph import MAX_OPERATIONS, apply, constant, gather
from gpude._jit.limits import require_memory
from gpude._jit.nodes import Constant, Node, Op, Shape, Take
from gpude._jit.recording.kinds import (
    MIXED,
    Narrow,
    dtype_of,
    kind_of,
    kind_of_result,
    needs_wrapping,
)
from gpude._jit.recording.places import get, put
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import RULES, UNTRACEABLE, Symbolic, holds_traced

_BRANCH = (
    "Code that cannot be followed needs True or False here, and the answer depends on x. Branch "
    "in your own function, or write np.where(c, a, b), with &, | and ~ for `and`, `or` and `not`."
)
_NUMBER = (
    "Compiled code needs a plain number here, and the value depends on x. Write it with the "
    "operations that docs/objectives.md lists."
)
_LENGTH = (
    "A length, a range or a shape cannot depend on x. Take the largest size, and leave the rest "
    "out with an `if` or with np.where(np.arange(n) < k, a, 0)."
)
_PYTHON_TYPES = {"b": bool, "i": int, "f": float}
_FLOAT64_BYTES = 8
_SMALL_ARRAY = 64  # A loop copies such an array in every round, which keeps it in registers.
_TRUTHS = {False: constant(0), True: constant(1)}
MOMENTS = itertools.count()  # A clock that tells which of two objects was made first.


class Storage(list[Node]):
    """Holds an array's one node. Views share the storage, and so see each other's assignments."""

    __slots__ = ("birth",)
    birth: int


class Traced(Symbolic):
    """An array whose elements are not known yet. It has NumPy's views and assignment.

    kind: one of kinds.py. The graph holds them all as real numbers.
    python: whether it is Python's own number and not NumPy's, or None if that depends on x.
    """

    python_where: Node | None = None  # Where it is Python's, if that depends on x and is known.
    _base: Node | None = None  # Of a view whose place is traced: what is added to its `places`.

    def __init__(self, node: Node, kind: str = "f", python: bool | None = False) -> None:
        self.kind, self.python = kind, python
        self.storage = Storage((node,))
        self.storage.birth = next(MOMENTS)
        self._places: Array | None = None  # Where in the storage's node each element is.
        self._is_view = False
        self._seen: tuple[Node, Node] | None = None  # The storage's node, and this view of it.

    @property
    def node(self) -> Node:
        if not self._is_view:
            return self.storage[0]
        if self._seen is None or self._seen[0] is not self.storage[0]:
            self._seen = self.storage[0], self._read(self.places)
        return self._seen[1]

    def _read(self, places: Array) -> Node:
        whole = self.storage[0]
        if self._base is None and (whole.op is not Op.PUT or 2 * places.size > whole.size):
            return gather(self.storage, places)
        return get(whole, self._base or constant(0), places)

    @property
    def is_view(self) -> bool:
        return self._is_view

    @property
    def places(self) -> Array:
        if self._places is None:
            require_memory(self.storage[0].size * _FLOAT64_BYTES)
            self._places = np.arange(self.storage[0].size).reshape(self.storage[0].shape)
        return self._places

    @property
    def shape(self) -> Shape:
        return self.places.shape if self._is_view else self.storage[0].shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def boolean(self) -> bool:
        return self.kind == "b"

    @property
    def dtype(self) -> np.dtype[Any]:
        return dtype_of(self.kind)

    @property
    def is_known(self) -> bool:
        return type(self.node.detail) is Constant

    def known(self, problem: str = _LENGTH) -> Any:
        """Returns the value if it does not depend on x, and otherwise raises `problem`."""
        detail = self.node.detail
        if not isinstance(detail, Constant):
            raise TraceError(problem)
        return detail.value.astype(self.dtype)[()]

    def plain(self) -> "Traced":
        return self

    def example(self) -> Any:
        return _PYTHON_TYPES[self.kind](1) if self.python else np.ones(self.shape, self.dtype)[()]

    def retyped(self, kind: str, python: bool | None = False) -> "Traced":
        return Traced(self.node, "i" if python and kind == "i" else kind, python)

    @classmethod
    def apply(cls, function: Any, args: Any, options: dict[str, Any]) -> Any:
        name = function.__name__
        if isinstance(owner := getattr(function, "__self__", None), np.ufunc):
            rule = RULES[name](owner) if name in RULES else None
        else:
            rule = RULES.get(function) or (isinstance(function, np.ufunc) and RULES.get(name))
        if not rule:  # Any function will do for values that do not depend on x.
            problem = UNTRACEABLE.format(name)
            known = {key: known_values(value, problem) for key, value in options.items()}
            return function(*known_values(args, problem), **known)
        if not isinstance(function, np.ufunc) or function.nout > 1:
            return rule(*args, **options)
        arrays = list(map(lift, args))
        if (dtype := options.pop("dtype", None)) is not None:
            arrays = [array.astype(dtype) for array in arrays]
        kind = kind_of_result(function, *[_operand(array) for array in arrays])
        arrays = [_as_argument(array) for array in arrays]
        node = lift(rule(*arrays, **options)).node
        return as_integer(node, kind) if needs_wrapping(function, kind) else Traced(node, kind)

    def rearranged(self, change: Callable[[Array], Any]) -> Any:
        """Applies any function that only moves elements, by applying it to their places."""
        changed = change(self.places)
        if isinstance(changed, list | tuple):
            return [self.at(places) for places in changed]
        return self.at(changed)

    def at(self, places: Array, view: bool = False) -> "Traced":
        if not (places.ndim and (view or np.may_share_memory(places, self.places))):
            return Traced(self._read(np.asarray(places)), self.kind)
        return self.at_position(self._base, places)

    def position(self) -> tuple["Traced", Array]:
        """Returns a view's first place in its storage, and the offsets of all from that."""
        least = self.places.min()
        base = apply("add", self._base or constant(0), constant(least))
        return Traced(base, "i", python=True), self.places - least

    def at_position(self, base: Node | None, places: Array) -> "Traced":
        """Returns a view of the storage, whose places are shifted by a traced base."""
        seen = Traced(self.storage[0], self.kind)
        seen.storage, seen._places, seen._is_view, seen._base = self.storage, places, True, base
        return seen

    def shifted(self, shift: Any, places: Array) -> "Traced":
        """Returns a view at some of its places plus a traced shift, even for one element."""
        shift = lift(shift).node
        return self.at_position(
            apply("add", self._base, shift) if self._base else shift, np.asarray(places)
        )

    def row_at(self, row: Any) -> "Traced":
        """Returns self[row] for a traced row that is known to lie within it."""
        steps = np.diff(self.places, axis=0)
        if not steps.size or (steps != steps.flat[0]).any():
            return lift(current().link(take(self, row), self))
        step = int(steps.flat[0])
        found = self.shifted(row if step == 1 else row * step, self.places[0])
        return found if found.shape else Traced(found.node, self.kind)

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int:
            return self.at(self.places[key])
        if depends_on_x(key):
            return RULES["getitem"](self, key)
        return self.at(self.places[known_values(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        if depends_on_x(key):
            if (view := RULES["view"](self, key)) is not None:
                view[...] = value
                return
            key, value = ..., RULES["setitem"](self, key, value)
        given = lift(value)
        new = (given if self.kind == "f" else given.astype(self.dtype, copy=False)).node
        old = self.storage[0]
        if self._base or (old.loops and old.size > _SMALL_ARRAY and current().has_tables):
            places = np.asarray(self.places[known_values(key)])
            if self._base or 2 * places.size < old.size:
                spread = np.empty(places.shape, np.int64)
                spread[...] = np.arange(new.size).reshape(new.shape)
                current().writing(self.storage)
                self.storage[0] = put(old, self._base or constant(0), places, gather([new], spread))
                return
        written = np.full(self.shape, -1)
        written[known_values(key)] = old.size + np.arange(new.size).reshape(new.shape)
        places = np.arange(old.size)
        places[self.places[written >= 0]] = written[written >= 0]
        current().writing(self.storage)
        self.storage[0] = gather([old, new], places.reshape(old.shape))

    def overwrite(self, value: Any) -> Any:
        if not self.shape:  # `+=` changes an array for all who hold it, but only rebinds a number.
            return value
        if "bif".index(lift(value).kind) > "bif".index(self.kind):
            raise TypeError(f"Cannot cast {lift(value).dtype} to {self.dtype} in place")
        self[...] = value
        return self

    def __iter__(self) -> Iterator[Any]:
        if len(self) > MAX_OPERATIONS:
            raise TraceError(
                f"A Python loop over {len(self):,} elements passes the limit of "
                f"{MAX_OPERATIONS:,} operations. Use np.sum(a) in place of sum(a) or the loop."
            )
        return (self[k] for k in range(len(self)))

    def __bool__(self) -> bool:
        return bool(self.known(_BRANCH))

    def __float__(self) -> float:
        return float(self.known(_NUMBER))

    def __int__(self) -> int:
        return int(self.known(_NUMBER))

    def __index__(self) -> int:
        return self.known().__index__()  # type: ignore[no-any-return]

    def __round__(self, digits: int | None = None) -> Any:
        rounded: Traced = RULES[np.round](self, digits or 0)
        return (
            rounded.retyped("i", True)
            if digits is None
            else rounded.retyped(self.kind, self.python)
        )

    def __copy__(self) -> "Traced":
        copied = self.retyped(self.kind, self.python)
        copied.python_where = self.python_where
        return copied

    def __deepcopy__(self, memo: object) -> "Traced":
        return self.__copy__()

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """Converts to an array of objects, each of which is still traced."""
        if self.is_known or dtype not in (None, object):
            return np.asarray(self.known(_NUMBER), dtype)
        elements, current().has_object_arrays = np.empty(self.size, object), True
        for k, element in enumerate(self.reshape(-1)):
            elements[k] = element
        return elements.reshape(self.shape)

    @property
    def T(self) -> Any:
        return self.transpose()

    @property
    def real(self) -> "Traced":
        return self

    @property
    def imag(self) -> Any:
        return np.zeros(self.shape)[()]

    def transpose(self, *axes: Any) -> Any:
        return self.rearranged(lambda places: places.transpose(*axes))

    def reshape(self, *shape: Any, **options: Any) -> Any:
        require_fixed_order(self, *options.values())
        return self.rearranged(lambda places: places.reshape(*shape, **options))

    def flatten(self, order: Any = "C") -> Any:
        require_fixed_order(self, order)
        return self.rearranged(lambda places: places.flatten(order))

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1, kind: Any = None, *, stable: Any = None) -> None:
        self[...] = np.sort(self, axis)

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.shape else self.item()

    def item(self) -> "Traced":
        return (self.reshape(()) if self.shape else self).retyped(self.kind, python=True)

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        dtype = np.dtype(dtype)
        if not copy and dtype == self.dtype:
            return self
        if dtype.kind == "b":
            return Traced(apply("not_equal", self.node, constant(0)), "b")
        if dtype.kind == "c":
            return RULES["complex"](self.retyped("f"), 0.0)
        if dtype.kind == "f":
            current().single_precision |= dtype.itemsize < _FLOAT64_BYTES
            return self.retyped("f")
        if dtype.kind not in "iu":
            raise TraceError(f"Only numbers can be traced, not {dtype}. Keep the values as floats.")
        kind = kind_of(dtype)
        if self.boolean or (self.kind == "i" and np.can_cast(self.dtype, dtype)):
            return self.retyped(kind)
        return as_integer(self.node if self.kind == "i" else apply("trunc", self.node), kind)


Symbolic.real_arrays = Traced


def require_fixed_order(array: Traced, *options: Any) -> None:
    if array.storage[0].shape[1:] and any(
        isinstance(o, str) and o.upper() in ("K", "A") for o in options
    ):
        raise TraceError("A trace does not know how an array lies in memory. Use order 'C' or 'F'.")


def _operand(array: Traced) -> np.dtype[Any] | type:
    return _PYTHON_TYPES[array.kind] if array.python and array.kind != "f" else array.dtype


def _as_argument(array: Traced) -> Traced:
    """Returns an array as a ufunc's rule takes it: as NumPy's, and with room for any integer."""
    is_plain = array.python is False and type(array.kind) is str
    return array if is_plain else array.retyped(array.kind[0])


def as_integer(node: Node, kind: str) -> Traced:
    """Returns whole numbers as integers do: wrapped into their range, and with no negative zero."""
    if type(kind) is Narrow:
        info = np.iinfo(kind.dtype)
        span, above = constant(2.0**info.bits), apply("subtract", node, constant(info.min))
        turns = apply("floor", apply("divide", above, span))
        node = apply("subtract", node, apply("multiply", turns, span))
    return Traced(apply("add", node, constant(0)), kind)


def is_python(value: Any) -> bool | None:
    return value.python if isinstance(value, Traced) else type(value) in (float, int, bool)


def lift(value: Any) -> Traced:
    """Converts a real number, an array or nested lists of either to one traced array."""
    if type(value) is Traced:
        return value
    if type(value) is float:
        return Traced(constant(value), "f", python=True)
    if isinstance(value, Symbolic):
        return lift(value.plain())
    if holds_traced(value):
        value = value.tolist() if isinstance(value, np.ndarray) else value
        return value if isinstance(value, Traced) else joined(np.array, value)
    array = np.asarray(value)
    kind = array.dtype.kind
    if kind not in "biuf":
        raise TraceError(
            f"A real number or an array is needed here, not {type(value).__name__}. "
            "Of a complex value take .real or abs()."
        )
    if kind == "f" and array.itemsize < _FLOAT64_BYTES:
        current().single_precision = True
    python = is_python(value)
    return Traced(constant(array), "i" if python and kind == "u" else kind_of(array.dtype), python)


def common_kind(*arrays: Traced) -> str:
    kind = max((array.kind for array in arrays), key="bif".index)
    if kind == "i" and any(type(array.kind) is Narrow for array in arrays):
        return kind_of(np.result_type(*(array.dtype for array in arrays if not array.python)))
    return kind[0]


def widest(values: Sequence[Any]) -> tuple[str, bool | None]:
    """Returns the kind of a value that may be any of these, and whether it is Python's number."""
    examples = {
        (v.kind, id(v.kind), v.python)
        if type(v) is Traced
        else (type(v), getattr(v, "dtype", 0)): v
        for v in values
    }
    arrays = [lift(example) for example in examples.values()]
    kind, (python, *others) = common_kind(*arrays), {array.python for array in arrays}
    is_mixed = kind == "f" and any(array.kind != "f" or array.kind is MIXED for array in arrays)
    return MIXED if is_mixed else kind, None if others else python


def plain_value(known: Any, python: bool | None) -> Any:
    return known.item() if python else known


def joined(join: Callable[[list[Array]], Array], parts: Any) -> Traced:
    """Applies any function that only puts arrays together, by applying it to their places."""
    arrays = [lift(part) for part in parts]
    nodes = [array.node for array in arrays]
    if join is np.array and not any(node.shape for node in nodes):
        return Traced(gather(nodes, np.arange(len(nodes))), common_kind(*arrays))
    firsts = itertools.accumulate((node.size for node in nodes), initial=0)
    places = [
        np.arange(first, first + node.size).reshape(node.shape)
        for first, node in zip(firsts, nodes)
    ]
    return Traced(gather(nodes, join(places)), common_kind(*arrays))


def choose(condition: Traced, yes: Any, no: Any) -> Traced:
    """Records `yes if condition else no` for real values, and whether that is a Python number."""
    yes, no = lift(yes), lift(no)
    node = apply("where", condition.node, yes.node, no.node)
    kind = common_kind(yes, no)
    if kind == "f" and (yes.kind != no.kind or yes.kind is MIXED or no.kind is MIXED):
        kind = MIXED
    chosen = Traced(node, kind, yes.python if yes.python == no.python else None)
    if chosen.python is None and not node.shape:
        sides = python_where(yes), python_where(no)
        if sides[0] and sides[1]:
            chosen.python_where = apply("where", condition.node, sides[0], sides[1])
    return chosen


def python_where(value: Traced) -> Node | None:
    """Returns where a value is Python's own number, if that is known."""
    return value.python_where if value.python is None else _TRUTHS[value.python]


def take(source: Any, rows: Any) -> Any:
    """Records source[rows], for rows that are known to lie within it."""
    source, rows = lift(source), lift(rows)
    shape = rows.shape + source.shape[1:]
    if len(source) == 1:
        return np.broadcast_to(source[0], shape).copy()
    if rows.is_known:
        return source[np.clip(rows.retyped("i").known(), 0, len(source) - 1)]
    return Traced(Node(Take(), [source.node, rows.node], shape), source.kind)


def depends_on_x(key: Any) -> bool:
    if isinstance(key, slice):
        return depends_on_x((key.start, key.stop, key.step))
    if isinstance(key, list | tuple):
        return any(map(depends_on_x, key))
    return isinstance(key, Symbolic) and not (isinstance(key, Traced) and key.is_known)


def known_values(value: Any, problem: str = _LENGTH) -> Any:
    if type(value) in (list, tuple):
        return type(value)(known_values(part, problem) for part in value)
    return lift(value).known(problem) if isinstance(value, Symbolic) else value
