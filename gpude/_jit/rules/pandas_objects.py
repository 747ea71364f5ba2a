"""Series and frames that depend on x, with pandas's rules: labels align, and sums skip NaN."""

import sys
from typing import Any

import numpy as np

from gpude._jit.graph import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.nodes import Shape
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Symbolic, holds_traced
from gpude._jit.recording.traced import Traced, depends_on_x, lift
from gpude._jit.rules.masked_arrays import REDUCTIONS, reduced

_METHODS: dict[str, Any] = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide}
_METHODS |= {"subtract": np.subtract, "multiply": np.multiply, "divide": np.divide}
_METHODS |= {"pow": np.power, "dot": np.matmul}
_MOVING = {"shift", "head", "tail", "reset_index", "sort_index", "reindex", "copy", "transpose"}
_PRESERVING_LABELS = (np.clip, np.round, np.around)
_GIVING_A_SERIES = (np.repeat, np.take, np.argsort, np.squeeze, np.transpose, np.cumprod)


def _is_pandas(value: Any) -> bool:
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
        return isinstance(value, cls) or _is_pandas(value)

    @classmethod
    def of(cls, value: Any) -> "Labelled":
        return value if isinstance(value, cls) else cls(np.asarray(value), value)

    def _moved(self, places: Any) -> Any:
        """Returns the values at `places`, and NaN where pandas found no such label."""
        flat = np.asarray(places, float)
        values = self.values.reshape(-1)[np.nan_to_num(flat).astype(int)]
        values = np.where(np.isnan(flat), np.nan, values) if np.isnan(flat).any() else values
        return Labelled(values, places) if _is_pandas(places) else values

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
        return cls(values, like) if _is_pandas(like) else values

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
            return lambda *args, **options: self._moved(
                getattr(self._places, name)(*args, **options)
            )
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
    return Labelled(data, sys.modules["pandas"].Series(np.zeros(len(data)), index))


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
