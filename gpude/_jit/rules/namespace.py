"""Lets a traced function call np.array, np.zeros, float and max on values that depend on x.

NumPy has no hook for these. So the function, and the helpers that it names, run as copies whose
globals hold stand-ins. Nothing that other code can see is changed.
"""

import builtins
import functools
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpude._jit.decorator import Jit
from gpude._jit.recording.traced import Traced, holds_traced, lift
from gpude._jit.rules.numpy_ufuncs import where

_LEFT_ALONE = {"numpy", "scipy", "pandas", "gpude", *sys.stdlib_module_names}


def _converted(function: Any, copies: bool) -> Callable[..., Any]:
    def convert(value: Any, dtype: Any = None, *, ndmin: int = 0, **options: Any) -> Any:
        if not holds_traced(value):
            return function(value, dtype, **options, **({"ndmin": ndmin} if ndmin else {}))
        array = lift(value)
        if copies or np.dtype(dtype or array.dtype) != array.dtype:
            array = array.astype(dtype or array.dtype)
        return array[(None,) * (ndmin - array.ndim)] if ndmin > array.ndim else array

    return convert


def _assignable(function: Any) -> Callable[..., Any]:
    def make(*args: Any, **options: Any) -> Any:
        array = function(*args, **options)
        return lift(array) if isinstance(array, np.ndarray) and array.dtype.kind == "f" else array

    return make


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    if holds_traced(fill_value):
        return np.full_like(lift(fill_value), fill_value, dtype, shape=shape)
    return _assignable(np.full)(shape, fill_value, dtype)


def _full_like(a: Any, fill_value: Any, dtype: Any = None, **options: Any) -> Any:
    a = lift(a) if holds_traced(fill_value) else a
    return _assignable(np.full_like)(a, fill_value, dtype, **options)


def _lifting(function: Any) -> Callable[..., Any]:
    """NumPy looks for traced arrays among a function's arguments, but not inside lists."""

    def call(*args: Any, **options: Any) -> Any:
        return function(*(lift(arg) if holds_traced(arg) else arg for arg in args), **options)

    return call


class _LiftingUfunc:
    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc = ufunc

    def __call__(self, *args: Any, **options: Any) -> Any:
        return _lifting(self._ufunc)(*args, **options)

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._ufunc, name)
        return _lifting(found) if callable(found) else found


class _FloatType(type):
    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float) or (isinstance(value, Traced) and not value.shape)

    def __call__(cls, value: Any = 0.0) -> Any:
        return value.item().astype(float) if isinstance(value, Traced) else cls.real(value)

    real: type


def _float_type(real: type) -> type:
    """A stand-in that also serves in isinstance and as a dtype."""
    return _FloatType(real.__name__, (), {"real": real, "dtype": np.dtype(np.float64)})


def _extreme(builtin: Any, beats: Any) -> Callable[..., Any]:
    def choose(*args: Any, **options: Any) -> Any:
        values = list(args[0] if len(args) == 1 else args)
        if options or not holds_traced(values):
            return builtin(values, **options)
        return functools.reduce(lambda best, v: where(beats(v, best), v, best), values)

    return choose


_STAND_INS: dict[Any, Any] = {
    np.array: _converted(np.array, copies=True),
    **{f: _converted(f, copies=False) for f in (np.asarray, np.asanyarray, np.ascontiguousarray)},
    **{f: _assignable(f) for f in (np.zeros, np.ones, np.zeros_like, np.ones_like)},
    np.empty: _assignable(np.zeros),
    np.empty_like: _assignable(np.zeros_like),
    np.eye: _assignable(np.eye),
    np.full: _full,
    np.full_like: _full_like,
    np.float64: _float_type(np.float64),
    # These take a list of arrays, which may differ in shape.
    **{f: f for f in (np.concatenate, np.hstack, np.vstack, np.column_stack, np.select)},
}
_BUILTINS = {
    "float": _float_type(float),
    "max": _extreme(max, np.greater),
    "min": _extreme(min, np.less),
}


class _Module:
    def __init__(self, module: types.ModuleType, rebind: Callable[[Any], Any]) -> None:
        self._module, self._rebind = module, rebind

    def __getattr__(self, name: str) -> Any:
        return self._rebind(getattr(self._module, name))


class Namespace:
    """Makes the copies for one trace."""

    def __init__(self) -> None:
        self._copies: dict[types.FunctionType, types.FunctionType] = {}
        self._builtins = {**vars(builtins), **_BUILTINS, "__import__": self._import}

    def _import(self, *args: Any, **options: Any) -> Any:
        return self.rebind(__import__(*args, **options))

    def rebind(self, value: Any) -> Any:
        """`value`, or what stands in for it during the trace."""
        if isinstance(value, types.ModuleType):
            is_numpy = value in (np, np.linalg)
            return _Module(value, self.rebind) if is_numpy or is_users(value.__name__) else value
        if isinstance(value, np.ufunc):
            return _LiftingUfunc(value)
        if isinstance(value, type(np.sum) | types.BuiltinFunctionType) or value is np.float64:
            dispatches = isinstance(value, type(np.sum))
            return _STAND_INS.get(value, _lifting(value) if dispatches else value)
        if isinstance(value, types.FunctionType):
            return self._copy(value) if is_users(value.__module__) else _STAND_INS.get(value, value)
        if isinstance(value, types.MethodType):
            return types.MethodType(self.rebind(value.__func__), value.__self__)
        if isinstance(value, functools.partial):
            return functools.partial(self.rebind(value.func), *value.args, **value.keywords)
        return self.rebind(value.function) if isinstance(value, Jit) else value

    def _copy(self, function: types.FunctionType) -> types.FunctionType:
        if function in self._copies:
            return self._copies[function]
        namespace = {**function.__globals__, "__builtins__": self._builtins}
        cells = tuple(types.CellType() for _ in function.__closure__ or ())
        copy = types.FunctionType(function.__code__, namespace, None, function.__defaults__, cells)
        copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, function.__dict__
        self._copies[function] = copy  # Before its globals, which may name it.

        for name in set(global_names(function.__code__)) & function.__globals__.keys():
            namespace[name] = self.rebind(namespace[name])
        for cell, original in zip(cells, function.__closure__ or ()):
            if original != types.CellType():  # An empty cell equals only another.
                cell.cell_contents = self.rebind(original.cell_contents)
        return copy


def is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LEFT_ALONE


def global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from global_names(inner)
