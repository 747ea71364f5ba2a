"""Tells an exception that the function would raise from one that tracing has caused."""

import collections
from typing import Any, TypeVar

import numpy as np

from gpude._jit.errors import NO_TEXT, TraceError, watching_errors
from gpude._jit.interpreter.purity import name_of
from gpude._jit.interpreter.reach import Reach
from gpude._jit.recording.symbolic import Symbolic

_Error = TypeVar("_Error", bound=BaseException)
_MARK = "is_raised_by_the_function"
REFUSALS = (TraceError, RecursionError, MemoryError)

_FIXED_ROUNDS = "Write the iteration yourself, as a `while` loop."
# What to write in the place of a call, by the start of its name.
_REWRITES = {
    "sklearn.metrics": "Write the score with NumPy, as in `np.mean((seen - predicted) ** 2)`.",
    "scipy.integrate.ode": "Use scipy.integrate.odeint, or solve_ivp with t_eval.",
    "scipy.integrate.complex_ode": "Use odeint, on the real and the imaginary parts.",
    "scipy.integrate.dblquad": "Nest two calls of scipy.integrate.quad.",
    "scipy.integrate.simpson": "Use np.trapezoid, or a product with fixed weights.",
    "scipy.interpolate": "Use CubicSpline, interp1d or np.interp, along one axis at a time.",
    "scipy.optimize": _FIXED_ROUNDS,
    "scipy.spatial.transform": "Write the rotation as a matrix, and multiply by that.",
    "scipy.spatial": "Write the distances as `np.linalg.norm(a[:, None] - b, axis=-1)`.",
    "scipy.signal": "Write a filter's recurrence with gpude.scan, or use np.convolve.",
    "scipy.ndimage": "Write a filter with np.convolve, and a shift with np.interp or np.roll.",
    "numpy.linalg.eig": "For a symmetric matrix use np.linalg.eigh or eigvalsh.",
    "math.factorial": "Use math.gamma(n + 1).",
    "numpy.lib.sqrt": "Use np.sqrt(a + 0j).",
    "pandas": (
        "Work on arrays, from .to_numpy(). For groups or joins, work out index arrays or weights "
        "once, outside the function."
    ),
}
_ANY_OPERATION = "docs/objectives.md"
_ANY_REWRITE = "Write what it computes with the operations that docs/objectives.md lists."


def blamed(error: _Error) -> _Error:
    """Marks an exception as the function's own, which its handlers may catch."""
    vars(error)[_MARK] = True
    return error


def is_blamed(error: BaseException | None) -> bool:
    return bool(getattr(error, _MARK, False))


def rewrite_for(name: str) -> str:
    return next((text for start, text in _REWRITES.items() if name.startswith(start)), _ANY_REWRITE)


def cannot_trace(function: Any, why: str = "") -> TraceError:
    name = name_of(function)
    return TraceError(f"{name} cannot be traced{why}. {rewrite_for(name)}")


def call_classifying_errors(
    function: Any, args: list[Any], options: dict[str, Any], original: Any = None
) -> Any:
    """Calls a function, or a stand-in for `original`. What tracing causes becomes a `TraceError`.

    An exception is left for the user's function to catch if ordinary numbers raise it too.
    """
    try:
        return function(*args, **options)
    except REFUSALS:
        raise
    except Exception as error:
        if is_blamed(error):
            raise
        cause: BaseException | None = error
        while cause and not isinstance(cause, TraceError):  # NumPy wraps some errors in its own.
            cause = cause.__cause__ or cause.__context__
        if cause:
            raise cause from None
        called = original or function
        reach = Reach([called, *args, *options.values()], into_deferred=True)
        if reach.has_text:
            raise TraceError(NO_TEXT) from error
        # Plain numbers cannot be put in the place of those within an object, or an iterator.
        is_hidden = "unhashable type: 'Traced'" in str(error) or _hides_traced(called)
        if not is_hidden and (
            not (original or reach.traced) or raises_alike(called, args, options, error)
        ):
            blamed(error)
            raise
        if "unhashable" in str(error):
            raise TraceError(
                "A value that depends on x cannot be stored as a key of a dict or in a set. Use a "
                "list or an array, and compute a result again in place of keeping it."
            ) from error
        raise cannot_trace(called, f" here ({type(error).__name__}: {error})") from error


def _hides_traced(method: Any) -> bool:
    owner = getattr(method, "__self__", None)
    return type(owner).__module__.startswith("scipy") and bool(Reach([owner]).traced)


def named(error: TraceError, function: Any) -> TraceError:
    """Returns a refusal from within a call in words that name the call, if it lacks them."""
    name, text = name_of(function), str(error)
    if error.is_located or name in text or name.startswith(("gpude.", "operator.")):
        return error
    if name.startswith(("builtins.", "numpy.")) and _ANY_OPERATION not in text:
        is_general = text.startswith(("Code that cannot", "A length"))
        return TraceError(f"In the call of {name}: {text}") if is_general else error
    return cannot_trace(
        function, "" if name.startswith("numpy.") else " with values that depend on x"
    )


def raises_alike(function: Any, args: list[Any], options: dict[str, Any], error: Exception) -> bool:
    """Whether the call raises the same kind of exception with plain numbers for the traced ones."""
    try:
        if isinstance(owner := getattr(function, "__self__", None), Symbolic):
            function = getattr(owner.example(), function.__name__)
        elif getattr(function, "__module__", "") == Symbolic.__module__:
            return False
        elif type(owner) in (list, dict, set, collections.deque):
            function = getattr(_examples(owner), function.__name__)
        with watching_errors():
            function(*_examples(args), **_examples(options))
    except Exception as again:
        return type(again) is type(error)
    return False


def _examples(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_examples, value))
    if type(value) is dict:
        return {key: _examples(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | dict | set | collections.deque):
        return value.copy()  # The call may write into it.
    return value.example() if isinstance(value, Symbolic) else value
