"""The array that stands in for a point while a function is traced."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.graph import MAX_OPERATIONS, Node, Shape, TraceError, apply, constant, gather

# What each NumPy function or ufunc does to traced arrays. ufuncs.py and functions.py fill it.
RULES: dict[Any, Callable[..., Any]] = {}

_BRANCH = (
    "Python needs True or False here, but the answer depends on x. For `a if c else b`, or an "
    "`if` statement, write np.where(c, a, b). For `and`, `or` and `not` write &, | and ~. For a "
    "`while` loop, loop a fixed number of times."
)
_NUMBER = (
    "This needs a plain number, but the value depends on x. Use NumPy's function in place of the "
    "math module's or other compiled code (np.sin for math.sin, np.trunc for int), and assign "
    "only into arrays made by np.zeros_like(x) or np.zeros(n)."
)
_INDEX = (
    "An index or a length cannot depend on x. For `a[mask]` write np.where(mask, a, 0), and for "
    "`a[k]` write np.sum(np.where(np.arange(len(a)) == k, a, 0))."
)
_METHODS = {
    *("sum", "prod", "mean", "std", "var", "min", "max", "any", "all", "cumsum", "cumprod"),
    *("dot", "clip", "round", "ravel", "squeeze", "swapaxes", "repeat", "take", "diagonal"),
    *("trace", "copy"),
}


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """An array whose elements are not known yet. It has NumPy's views and assignment."""

    __pandas_priority__ = 10_000  # So that `series - traced` is left to this class.

    def __init__(self, node: Node, boolean: bool = False) -> None:
        self.boolean = boolean
        self._cell = [node]  # Views share the cell, and so see each other's assignments.
        self._places: Array | None = None  # Where in the cell's node each element is.
        self._is_view = False

    @property
    def node(self) -> Node:
        return gather(self._cell, self.places) if self._is_view else self._cell[0]

    @property
    def places(self) -> Array:
        if self._places is None:
            self._places = np.arange(self._cell[0].size).reshape(self._cell[0].shape)
        return self._places

    @property
    def shape(self) -> Shape:
        return self.places.shape if self._is_view else self._cell[0].shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self.places.size

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.bool_ if self.boolean else np.float64)

    def known(self, problem: str) -> Any:
        """The value, if it does not depend on x after all."""
        node = self.node
        if node.op != "constant":
            raise TraceError(problem)
        return node.detail.astype(self.dtype)[()]

    def rearranged(self, change: Callable[[Array], Any]) -> Any:
        """Applies any function that only moves elements, by applying it to their places."""
        changed = change(self.places)
        if isinstance(changed, list | tuple):
            return [self._at(places) for places in changed]
        return self._at(changed)

    def _at(self, places: Array) -> "Traced":
        if not (np.ndim(places) and np.may_share_memory(places, self.places)):
            return Traced(gather(self._cell, places), self.boolean)
        view = Traced(self._cell[0], self.boolean)
        view._cell, view._places, view._is_view = self._cell, places, True
        return view

    def __getitem__(self, key: Any) -> Any:
        return self.rearranged(lambda places: places[_known_key(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        new = lift(value).node
        if self.boolean:
            new = apply("not_equal", new, constant(0))
        if isinstance(key, Traced) and key.boolean and key.shape == self.shape and not new.shape:
            key, new = ..., apply("where", key.node, new, self.node)
        old = self._cell[0]
        written = np.full(self.shape, -1)
        written[_known_key(key)] = old.size + np.arange(new.size).reshape(new.shape)
        places = np.arange(old.size)
        places[self.places[written >= 0]] = written[written >= 0]
        self._cell[0] = gather([old, new], places.reshape(old.shape))

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of a single number")
        return self.shape[0]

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
        raise TraceError(_INDEX)

    def __round__(self, digits: int = 0) -> Any:
        return RULES[np.round](self, digits)

    def __repr__(self) -> str:
        return f"<traced array of shape {self.shape}>"

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """For code that converts its input: an array of objects, each of which is still traced."""
        if self.node.op == "constant" or dtype not in (None, object):
            return np.asarray(self.known(_NUMBER), dtype)
        elements = np.empty(self.size, object)
        for k, element in enumerate(self.reshape(-1)):
            elements[k] = element
        return elements.reshape(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        (out,) = options.pop("out", [None])[:1]
        if method == "__call__":
            result = _dispatch(ufunc, RULES.get(ufunc), args, options)
        else:
            rule = RULES.get(method)
            result = _dispatch(getattr(ufunc, method), rule and rule(ufunc), args, options)
        # `+=` changes an array for all who hold it, but only rebinds a number.
        if isinstance(out, Traced) and out.shape:
            out[...] = result
            return out
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _dispatch(function, RULES.get(function), args, options)

    def __getattr__(self, name: str) -> Any:
        # NumPy applies a ufunc to an array of objects by calling the method of that name.
        if name in _METHODS or isinstance(getattr(np, name, None), np.ufunc):
            return lambda *args, **options: getattr(np, name)(self, *args, **options)
        raise AttributeError(f"a traced array has no .{name}")

    @property
    def T(self) -> Any:
        return self.transpose()

    def transpose(self, *axes: Any) -> Any:
        return self.rearranged(lambda places: places.transpose(*axes))

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self.rearranged(lambda places: places.reshape(*shape, **options))

    def flatten(self, order: Any = "C") -> Any:
        return self.rearranged(lambda places: places.flatten(order))

    def fill(self, value: Any) -> None:
        self[...] = value

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.shape else self

    def item(self) -> Any:
        return self.reshape(())

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        kind = np.dtype(dtype).kind
        if kind == "b":
            return Traced(apply("not_equal", self.node, constant(0)), boolean=True)
        if kind in "iu" and not self.boolean:
            return Traced(apply("trunc", self.node))
        if kind not in "fiu":
            raise TraceError(f"Only real numbers can be traced, not {np.dtype(dtype)}.")
        return Traced(self.node)


def holds_traced(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and holds_traced(list(value.flat))
    return (
        any(map(holds_traced, value)) if isinstance(value, list | tuple) else type(value) is Traced
    )


def lift(value: Any) -> Traced:
    """A number, an array or nested lists of either, as one traced array."""
    if isinstance(value, Traced):
        return value
    if holds_traced(value):
        value = value.tolist() if isinstance(value, np.ndarray) else value
        return value if isinstance(value, Traced) else joined(np.stack, value)
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise TraceError("Complex numbers cannot be traced. Write out their two parts.")
    if array.dtype.kind not in "biuf":
        raise TraceError(f"A number or an array is needed here, not {type(value).__name__}.")
    return Traced(constant(array), array.dtype == np.bool_)


def joined(join: Callable[[list[Array]], Array], parts: Any) -> Traced:
    """Applies any function that only puts arrays together, by applying it to their places."""
    arrays = [lift(part) for part in parts]
    nodes = [array.node for array in arrays]
    firsts = np.cumsum([0, *(node.size for node in nodes)])
    places = [
        first + np.arange(node.size).reshape(node.shape) for first, node in zip(firsts, nodes)
    ]
    return Traced(gather(nodes, join(places)), all(array.boolean for array in arrays))


def _known(value: Any, problem: str) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_known(part, problem) for part in value)
    return value.known(problem) if isinstance(value, Traced) else value


def _known_key(key: Any) -> Any:
    return _known(key, _INDEX)


def _dispatch(function: Any, rule: Callable[..., Any] | None, args: Any, options: Any) -> Any:
    if rule is not None:
        return rule(*args, **options)
    # Any function will do for values that do not depend on x.
    problem = (
        f"{function.__name__} cannot be traced. Write it with the NumPy operations that "
        "docs/objectives.md lists, or drop @gpude.jit to call the function from Python."
    )
    known_options = {name: _known(value, problem) for name, value in options.items()}
    return function(*_known(args, problem), **known_options)
