"""Series and frames that depend on x, with pandas's rules: labels align, and sums skip NaN."""

import functools
import sys
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.interpreter.purity import MOVING_IN_PANDAS
from gpude._jit.interpreter.raising import call_classifying_errors
from gpude._jit.nodes import Shape
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Symbolic, holds_traced
from gpude._jit.recording.traced import Traced, depends_on_x, known_values, lift
from gpude._jit.rules.masked_arrays import REDUCTIONS, reduced

_METHODS: dict[str, Any] = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide}
_METHODS |= {"subtract": np.subtract, "multiply": np.multiply, "divide": np.divide}
_METHODS |= {"pow": np.power, "dot": np.matmul}
_MOVING = {"shift", "head", "tail", "reset_index", "sort_index", "reindex", "copy", "transpose"}
_NUMBERS = (Traced, float, int, np.number, np.bool_)
_PRESERVING_LABELS = (np.clip, np.round, np.around)
_GIVING_A_SERIES = (np.repeat, np.take, np.argsort, np.squeeze, np.transpose, np.cumprod)


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _numbered(like: Any) -> Any:
    """Returns an object with the labels of `like`, whose elements are their own flat places."""
    places = np.arange(float(like.size)).reshape(like.shape)
    return type(like)(places, *like.axes)


class Labelled(Symbolic):
    """A traced series or frame. pandas moves its elements and labels, by moving their places."""

    def __init__(self, values: Any, like: Any) -> None:
        self.values: Traced = lift(values)
        self._places = _numbered(like)

    @property
    def shape(self) -> Shape:
        return self.values.shape

    @classmethod
    def claims(cls, value: Any) -> bool:
        return isinstance(value, cls) or is_pandas(value)

    @classmethod
    def of(cls, value: Any) -> "Labelled":
        if isinstance(value, cls):
            return value
        values = np.asarray(value)
        if values.dtype == object and not all(isinstance(v, _NUMBERS) for v in values.flat):
            raise _refusal("Arithmetic beside columns that are not numbers")
        return cls(values.tolist() if values.dtype == object else values, value)

    @classmethod
    def adopted(cls, value: Any, is_needed: bool) -> Any:
        is_due = is_pandas(value) and (is_needed or value.ndim == 1)
        return cls.of(value) if is_due and holds_traced(np.asarray(value)) else value

    def _moved(self, places: Any, filler: Any = np.nan) -> Any:
        """Returns the values at `places`, and `filler` where pandas found no such label."""
        flat = np.asarray(places, float)
        values = self.values.reshape(-1)[np.nan_to_num(flat).astype(int)]
        values = np.where(np.isnan(flat), filler, values) if np.isnan(flat).any() else values
        return Labelled(values, places) if is_pandas(places) else values

    def _move(self, method: str, *args: Any, fill_value: Any = np.nan, **options: Any) -> Any:
        is_dropped = method != "reset_index" or options.get("drop")
        if options.get("inplace") or not is_dropped or not options.get("deep", True):
            raise _refusal(f".{method} with these options")
        if method == "shift" and len(args) > 3:
            *args, fill_value = args  # type: ignore[assignment]
        return self._moved(
            getattr(self._places, method)(*known_values(args), **options), fill_value
        )

    @classmethod
    def apply(cls, function: Any, args: Any, options: dict[str, Any]) -> Any:
        parts = [cls.of(arg) if cls.claims(arg) else arg for arg in args]
        labelled = [part for part in parts if isinstance(part, cls)]
        first = parts[0]
        if function is np.matmul:
            return cls._product(*parts)
        if isinstance(function, np.ufunc) or (function in _PRESERVING_LABELS and cls.claims(first)):
            like = labelled[0]._places
            if any(not _same_labels(like, part._places) for part in labelled):
                like = sum((part._places for part in labelled[1:]), like)
                parts = [p._aligned(like) if isinstance(p, cls) else p for p in parts]
            return cls(function(*map(_bare, parts), **options), like)
        if isinstance(first, cls) and function in REDUCTIONS:
            # NumPy hands over to the method, with its own defaults.
            ddof: dict[str, Any] = {"ddof": 0} if function in (np.var, np.std) else {}
            if function is np.sum and first.ndim == 2 and not (args[1:] or options):
                options = {"axis": None if np.ndim(np.sum(first._places)) == 0 else 0}
            axis = options.pop("axis", next(iter(args[1:]), None))
            return first._reduce(function, axis, **ddof | options)
        if isinstance(first, cls) and function is np.cumsum:
            return first.cumsum(*args[1:], **options)
        if isinstance(first, cls) and function in (np.argmin, np.argmax):
            worst = np.inf if function is np.argmin else -np.inf
            return function(np.where(np.isnan(first.values), worst, first.values))
        if isinstance(first, cls) and function in _GIVING_A_SERIES:
            raise _refusal(f"np.{function.__name__}")
        return Traced.apply(function, [_bare(part) for part in parts], options)

    def _aligned(self, like: Any) -> Any:
        blank = type(like)(np.zeros(like.shape), *like.axes)
        places = self._places + blank
        if not _same_labels(places, like):
            raise _refusal("Arithmetic on repeated labels")
        return self._moved(np.asarray(places))

    @classmethod
    def _product(cls, a: Any, b: Any) -> Any:
        if (
            isinstance(a, cls)
            and isinstance(b, cls)
            and not a._places.axes[-1].equals(b._places.index)
        ):
            raise _refusal("A product over different labels")
        like = np.matmul(
            *(p._places if isinstance(p, cls) else np.ones(np.shape(p)) for p in (a, b))
        )
        values = lift(_bare(a)) @ _bare(b)
        return cls(values, like) if is_pandas(like) else values

    def _reduce(self, function: Any, axis: Any = 0, *, skipna: bool = True, **options: Any) -> Any:
        axis = {"index": 0, "columns": 1}.get(axis, axis)
        included = self.values == self.values if skipna else np.ones(self.shape, bool)
        values = reduced(function, self.values, included, axis, **options)
        if function.__name__.endswith(("min", "max")):
            values = np.where(np.any(included, axis), values, np.nan)
        return Labelled(values, self._places.sum(axis=axis)) if values.shape else values

    def std(self, axis: Any = 0, *, ddof: int = 1, skipna: bool = True) -> Any:
        return self._reduce(np.std, axis, ddof=ddof, skipna=skipna)

    def var(self, axis: Any = 0, *, ddof: int = 1, skipna: bool = True) -> Any:
        return self._reduce(np.var, axis, ddof=ddof, skipna=skipna)

    def cumsum(self, axis: Any = 0) -> Any:
        missing = np.isnan(self.values)
        sums = np.cumsum(np.where(missing, 0, self.values), axis or 0)
        return Labelled(np.where(missing, np.nan, sums), self._places)

    def clip(self, lower: Any = None, upper: Any = None) -> Any:
        return np.clip(self, lower, upper)

    def diff(self, periods: int = 1) -> Any:
        return self - self.shift(periods)

    def fillna(self, value: Any) -> Any:
        if np.ndim(value):
            raise _refusal("fillna with more than a number")
        return Labelled(np.where(np.isnan(self.values), value, self.values), self._places)

    def astype(self, dtype: Any) -> Any:
        return Labelled(self.values.astype(dtype), self._places)

    def to_numpy(self, dtype: Any = None) -> Any:
        return self.values.astype(dtype or self.values.dtype)

    def for_pandas(self) -> Any:
        return type(self._places)(np.asarray(self.values), *self._places.axes)

    def plain(self) -> Traced:
        return self.values

    def example(self) -> Any:
        return self._places + 1

    def overwrite(self, value: Any) -> Any:
        if not _same_labels(self._places, value._places):
            raise _refusal("A change in place by other labels")
        return current().replaced(self, value)

    def __getitem__(self, key: Any) -> Any:
        if depends_on_x(key):
            raise _refusal("An index that depends on x")
        return self._moved(self._places[key])

    def __iter__(self) -> Any:
        return iter(self.values if self.ndim == 1 else self._places)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("size", "index", "columns", "dtype"):
            return getattr(self.values if name == "dtype" else self._places, name)
        if name in ("iloc", "loc"):
            return _Locator(self, getattr(self._places, name))
        if name in _MOVING:
            return functools.partial(self._move, name)
        if getattr(np, name, None) in REDUCTIONS:
            return lambda *args, **options: self._reduce(getattr(np, name), *args, **options)
        if name in _METHODS:
            return lambda other: _METHODS[name](self, other)
        if name in ("abs", "round", "argmin", "argmax"):
            return lambda *args: getattr(np, name)(self, *args)
        if name in getattr(self._places, "columns", ()):
            return self[name]
        raise _refusal(f".{name}")


class _Locator:
    """The `.loc` or `.iloc` of a traced series or frame."""

    def __init__(self, owner: Labelled, locator: Any) -> None:
        self._owner, self._locator = owner, locator

    def __getitem__(self, key: Any) -> Any:
        if depends_on_x(key):
            raise _refusal("An index that depends on x")
        return self._owner._moved(self._locator[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        raise _refusal("Assignment")


def _refusal(what: str) -> TraceError:
    return TraceError(
        f"{what} cannot be traced for a pandas object. Work on arrays, from .to_numpy()."
    )


def _same_labels(a: Any, b: Any) -> bool:
    return a.ndim == b.ndim and all(x.equals(y) for x, y in zip(a.axes, b.axes))


def _bare(value: Any) -> Any:
    return value.values if isinstance(value, Labelled) else value


def _series(data: Any = None, index: Any = None, **options: Any) -> Any:
    if not holds_traced(data):
        return NotImplemented
    if isinstance(data, Labelled):
        return data if index is None else data.reindex(index)
    pandas, values = sys.modules["pandas"], lift(data)
    like = pandas.Series(np.zeros(values.shape or len(index)), index)
    copied = lift(np.broadcast_to(values, like.shape)).astype(options.get("dtype") or values.dtype)
    is_shared = options.get("copy") is False or pandas.__version__.startswith("2.")
    series = Labelled(copied, like)
    return current().link(series, data) if is_shared else series


def attribute_of_pandas(owner: Any, name: str) -> Any:
    """Reads an attribute. A frame of traced objects would compute by other rules than numbers."""
    is_computing = hasattr(type(owner), name) and name not in MOVING_IN_PANDAS
    if is_computing and current().has_object_arrays:
        owner = Labelled.adopted(owner, is_needed=True)
    found = call_classifying_errors(getattr, [owner, name], {})
    if isinstance(found, np.ndarray) and current().has_object_arrays and holds_traced(found):
        return lift(found)
    return Labelled.adopted(found, is_needed=False) if current().has_object_arrays else found


def _method(name: str) -> Any:
    def stand_in(owner: Any, *args: Any, **options: Any) -> Any:
        if not holds_traced([*args, *options.values()]):
            return NotImplemented
        return getattr(Labelled.of(owner), name)(*args, **options)

    return stand_in


Symbolic.families.insert(0, Labelled)
STAND_INS["pandas.Series"] = _series
for _kind in ("Series", "DataFrame"):
    for _name in (*_METHODS, "clip", "fillna"):
        STAND_INS[f"pandas.{_kind}.{_name}"] = _method(_name)
