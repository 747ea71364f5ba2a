"""Arrays with gaps that sums skip: NumPy's masked arrays, and a[mask] for a mask that x decides."""

from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.nodes import Node, Shape, content_of
from gpude._jit.operations import COMPARISONS
from gpude._jit.recording.prefix import Prefix
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Symbolic
from gpude._jit.recording.traced import Traced, depends_on_x, lift, take

REDUCTIONS = {np.sum, np.prod, np.mean, np.var, np.std, np.min, np.max, np.amin, np.amax}
REDUCTIONS |= {np.any, np.all}
_NEUTRAL = {"sum": 0, "prod": 1, "min": np.inf, "max": -np.inf, "any": False, "all": True}
# A masked array masks what these cannot compute.
_WITH_A_DOMAIN = {np.divide, np.floor_divide, np.remainder, np.fmod, np.power, np.sqrt, np.log}
_WITH_A_DOMAIN |= {np.log2, np.log10, np.arcsin, np.arccos, np.arccosh, np.arctanh}
_DEEPEST_COMPARED = 8  # The time to compare two masks can grow exponentially with their depth.


def reduced(function: Any, values: Any, included: Any, axis: Any = None, ddof: int = 0) -> Any:
    """Applies one of the `REDUCTIONS` to the elements that are included."""
    name = function.__name__.replace("am", "m")
    if name in _NEUTRAL:
        return function(np.where(included, values, _NEUTRAL[name]), axis=axis)
    count = np.sum(included, axis=axis, keepdims=True)
    mean = np.sum(np.where(included, values, 0), axis=axis, keepdims=True) / count
    if name != "mean":
        squares = np.sum(np.where(included, (values - mean) ** 2, 0), axis=axis, keepdims=True)
        variance = squares / np.maximum(count - ddof, 0)
        mean = variance if name == "var" else np.sqrt(variance)
    return np.squeeze(mean, axis)


class Masked(Symbolic):
    """A traced masked array: its values, and which of them are included."""

    def __init__(self, values: Any, included: Any) -> None:
        self.values, self.included = lift(values), lift(np.broadcast_to(included, np.shape(values)))

    @property
    def shape(self) -> Shape:
        return self.values.shape

    @classmethod
    def claims(cls, value: Any) -> bool:
        # An array cannot be a masked one before NumPy has imported that module of its own accord.
        return isinstance(value, cls) or (
            isinstance(value, np.ndarray) and type(value) is not np.ndarray and np.ma.isMA(value)
        )

    @classmethod
    def apply(cls, function: Any, args: Any, options: dict[str, Any]) -> Any:
        parts = [cls.of(arg) if cls.claims(arg) else arg for arg in args]
        if function in REDUCTIONS:
            values, included = parts[0].values, parts[0].included
            result = reduced(function, values, included, *args[1:], **options)
            is_any_included = np.any(
                included, *args[1:2], **{k: options[k] for k in options.keys() & {"axis"}}
            )
            return (
                cls(result, is_any_included)
                if result.shape
                else np.where(is_any_included, result, np.nan)
            )
        if not isinstance(function, np.ufunc) or function.signature:
            # NumPy's other functions ignore the mask, which is right only if nothing is masked.
            return function(*(cls._unmasked(part) for part in parts), **options)
        bare = [part.values if isinstance(part, cls) else part for part in parts]
        values, included = function(*bare, **options), True
        for part in parts:
            included = included & part.included if isinstance(part, cls) else included
        if function in _WITH_A_DOMAIN:
            included = included & (
                np.isfinite(values) | (function.nin == 1 and ~np.isfinite(bare[0]))
            )
        return cls(values, included)

    @classmethod
    def of(cls, value: Any) -> "Masked":
        return value if isinstance(value, cls) else cls(value.data, ~np.ma.getmaskarray(value))

    @classmethod
    def _unmasked(cls, value: Any) -> Any:
        return value.plain() if isinstance(value, cls) else value

    def plain(self) -> Any:
        if self.included.is_known and not self.included.known().all():
            raise TraceError(
                "Only arithmetic, sums, means and extremes of a masked array can be traced. Take "
                "the masked entries out of the data first, with .compressed()."
            )
        return self.values if self.included.is_known else self.filled(np.nan)

    def example(self) -> Any:
        return np.ma.ones(self.shape)

    def overwrite(self, value: Any) -> Any:
        return current().replaced(self, value)

    def filled(self, fill_value: Any) -> Any:
        return np.where(self.included, self.values, fill_value)

    def count(self) -> Any:
        return np.sum(self.included)

    def __getitem__(self, key: Any) -> Any:
        part = Masked(self.values[key], self.included[key])
        return part if part.shape else part.filled(np.nan)


class Selection(Symbolic):
    """The value of a[mask], held at full length beside the mask, as its length depends on x."""

    is_list = False  # Whether it is a slice of a list, for which + and * mean something else.

    def __init__(self, values: Any, included: Any, key: Any) -> None:
        self.values, self.included = lift(values), lift(included)
        self._key = key.node if isinstance(key, Traced) else key

    @property
    def shape(self) -> Shape:
        raise self._refusal()

    @property
    def ndim(self) -> int:
        return 1

    @property
    def size(self) -> Any:
        return np.sum(self.included).item()

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    def astype(self, dtype: Any) -> "Selection":
        return Selection(self.values.astype(dtype), self.included, self._key)

    def compacted(self) -> Prefix:
        """Returns it with the gaps closed, which costs a search for each element."""
        counts = np.cumsum(self.included)
        places = np.searchsorted(counts, np.arange(1, len(counts) + 1))
        return Prefix(take(self.values, places), counts[-1].item())

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Selection) and key.values.boolean and self.is_by(key._key):
            both = self.included & key.values
            return Selection(self.values, both, both)
        if type(key) is not int or key not in (0, -1):
            return self.compacted()[_compacted(key)]
        current().may_raise(~np.any(self.included), IndexError("index out of range"))
        order = slice(None, None, 1 if key == 0 else -1)
        return take(self.values[order], np.argmax(self.included[order]))

    def __iter__(self) -> Any:
        return current().call(iter, self.compacted())

    def picking(self, array: Traced, key: tuple[Any, ...]) -> "Selection":
        """Returns array[key] for a key of this and of other selections by the same mask."""
        if not all(
            self.is_by(p._key) if isinstance(p, Selection) else isinstance(p, int) for p in key
        ):
            raise self._refusal()
        if len(key) != array.ndim or self.values.boolean:
            raise self._refusal()
        bare = [p.values if isinstance(p, Selection) else p for p in key]
        safe = [p if not depends_on_x(p) else np.where(self.included, p, 0) for p in bare]
        for k, part in enumerate(safe):  # A place that is left out may lie outside the array.
            if isinstance(part, Traced) and part.is_known:
                places, length = part.known(), array.shape[k]
                is_outside = (places < -length) | (places >= length)
                if is_outside.any():
                    current().may_raise(
                        self.included & is_outside, IndexError("index out of range")
                    )
                safe[k] = np.where(is_outside, 0, places)
        return Selection(array[tuple(safe)], self.included, self._key)

    def is_by(self, key: Any) -> bool:
        """Whether `key` picks the same elements, as the same mask written out again does."""
        return _same(self._key, key.node if isinstance(key, Traced) else key)

    @classmethod
    def apply(cls, function: Any, args: Any, options: dict[str, Any]) -> Any:
        first = next((arg for arg in args if isinstance(arg, cls)), None)
        if first is not None and function in (np.ndim, np.size):
            return getattr(first, function.__name__)
        if first is not None and function in REDUCTIONS and len(args) == 1:
            if function.__name__.endswith(("min", "max")):
                current().may_raise(~np.any(first.included), ValueError("zero-size array"))
            return reduced(function, first.values, first.included, **options)
        if function in (np.dot, np.matmul):
            return np.sum(args[0] * args[1])
        if function is np.linalg.norm and len(args) == 1 and not options:
            return np.sqrt(np.sum(args[0] ** 2))
        is_elementwise = isinstance(function, np.ufunc) or function in (np.where, np.clip)
        is_of_lists = function in (np.add, np.multiply) or function.__name__ in COMPARISONS
        if first is not None and first.is_list and is_of_lists:
            raise cls._refusal()
        is_apart = first is None or any(
            not first.is_by(a._key) if isinstance(a, cls) else np.ndim(a) for a in args
        )
        if first is None or is_apart or not is_elementwise:
            return function(*_compacted(args), **_compacted(options))
        bare = [arg.values if isinstance(arg, cls) else arg for arg in args]
        return cls(function(*bare, **options), first.included, first._key)

    def __bool__(self) -> bool:
        raise self._refusal()

    def overwrite(self, value: Any) -> Any:
        value.taken_by = self.taken_by
        return current().replaced(self, value)

    def plain(self) -> Any:
        raise self._refusal()

    def example(self) -> Any:
        return np.ones(2)

    def __repr__(self) -> str:
        return repr(self.values)

    @staticmethod
    def _refusal() -> TraceError:
        return Prefix.refusal()


def _compacted(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_compacted, value))
    if type(value) is dict:
        return {name: _compacted(part) for name, part in value.items()}
    return value.compacted() if isinstance(value, Selection) else value


def _same(a: Any, b: Any, depth: int = _DEEPEST_COMPARED) -> bool:
    if a is b:
        return True
    if isinstance(a, slice) and isinstance(b, slice):
        return all(map(_same, (a.start, a.stop), (b.start, b.stop)))
    a, b = (value.node if isinstance(value, Traced) else value for value in (a, b))
    if not (isinstance(a, Node) and isinstance(b, Node)):
        return isinstance(a, int) and a == b
    return a is b or (
        depth > 0
        and (a.op, a.shape, len(a.args)) == (b.op, b.shape, len(b.args))
        and content_of(a.detail) == content_of(b.detail)
        and all(_same(x, y, depth - 1) for x, y in zip(a.args, b.args))
    )


Symbolic.families[:0] = [Selection, Masked]
