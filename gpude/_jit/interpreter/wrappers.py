"""The Python functions inside Numba's wrappers and inside `functools.lru_cache`."""

import functools
import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.interpreter.calls import followed, is_numbas, is_users_function
from gpude._jit.interpreter.libraries import reaches_x
from gpude._jit.interpreter.purity import CACHE
from gpude._jit.recording.traced import Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_NUMBER_TYPES = re.compile(r"(float|u?int|complex)\d+|bool")


def _inside_numba(function: Any) -> Any:
    """Returns the Python function that `numba.njit` or `numba.vectorize` has compiled, or None."""
    if not is_numbas(function):
        return None
    if type(function).__name__ == "DUFunc":
        return functools.partial(_elementwise, _as_in_numba(function._dispatcher.py_func))
    signatures = [] if getattr(function, "_can_compile", True) else function.signatures
    types = list(map(str, signatures[0])) if len(signatures) == 1 else []
    return _as_in_numba(function.py_func, [k for k, name in enumerate(types) if name == "int64"])


def _as_in_numba(function: Any, whole: list[int] | None = None) -> Any:
    return functools.partial(_in_numba, function, whole or [])


@followed
def _in_numba(function: Any, whole: list[int], /, *args: Any, **options: Any) -> Any:
    """Its frame marks the code within as Numba's. A signature truncates the `whole` arguments."""
    given = list(args)
    for k in whole:
        if k < len(given):
            given[k] = int(given[k])
    return function(*given, **options)


@followed
def _elementwise(function: Any, *args: Any) -> Any:
    """Loops stand in the place of comprehensions, whose code would not be followed."""
    shape, columns, values = np.broadcast_shapes(*map(np.shape, args)), [], []
    for arg in args:
        columns.append(np.broadcast_to(arg, shape).reshape(-1))
    for row in zip(*columns):
        values.append(function(*row))
    return np.array(values).reshape(shape)[()]


def is_in_numba(session: "Interpreter") -> bool:
    return any(frame.function is _in_numba for frame in session.frames)


def as_numpy_sees(value: Any) -> Any:
    """Numba's functions take its types, such as `numba.float64`, for dtypes."""
    is_type = type(value).__module__.startswith("numba.core.types.")
    return np.dtype(str(value)) if is_type and _NUMBER_TYPES.fullmatch(str(value)) else value


def wrapped_function(session: "Interpreter", function: Any, given: list[Any]) -> Any:
    """Returns the function inside Numba's wrapper or an `lru_cache`, if x matters to it."""
    if compiled := _inside_numba(function):
        return compiled if session.is_forked or reaches_x(session, given) else None
    if type(function) is not CACHE:
        return None
    inner = function.__wrapped__
    is_local = not is_users_function(inner) and session.heap.birth_of(function) >= session.start
    return inner if reaches_x(session, given if is_local else [inner, *given]) else None


def cache_key(session: "Interpreter", function: Any, args: list[Any]) -> Hashable | None:
    """Returns the key of a call of an `lru_cache`, if its result holds for every point.

    Without a cache of the trace's own, a recursion would take exponential time.
    """
    if type(function) is not CACHE or session.is_forked or session.is_rolling:
        return None
    if not all(map(is_single_value, args)) or not any(type(arg) is Traced for arg in args):
        return None
    parts = ((a.node, a.kind, a.python) if type(a) is Traced else (type(a), a) for a in args)
    return function, *parts


def is_single_value(value: Any) -> bool:
    return not value.shape if type(value) is Traced else type(value) in (float, int, bool, str)
