"""Runs a function whose bytecode cannot be followed, as on a Python newer than bytecode.py knows.

It runs as a copy whose globals lead back to the stand-ins. It cannot branch on x.
"""

import builtins
import dis
import functools
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.errors import TraceError, watching_errors
from gpude._jit.interpreter.calls import (
    Deferred,
    global_names,
    is_users,
    is_users_function,
    stand_in_for,
)
from gpude._jit.interpreter.raising import call_classifying_errors
from gpude._jit.interpreter.reach import Reach, watching
from gpude._jit.recording.session import current
from gpude._jit.recording.traced import Traced, lift

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_ALLOCATING = (np.zeros, np.ones, np.empty, np.full, np.eye)
_ALLOCATING_ALIKE = (np.zeros_like, np.ones_like, np.empty_like, np.full_like)


class _Module:
    """A view of a module whose functions lead to their stand-ins."""

    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _rebound(getattr(self._module, name))


class _FloatType(type):
    """The type of a substitute for `float`, which converts and recognises traced values."""

    real: type

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value.example() if isinstance(value, Traced) else value, cls.real)

    def __call__(cls, value: Any = 0.0) -> Any:
        return current().call(cls.real, value)


def _assignable(function: Any, *args: Any, **options: Any) -> Any:
    array = current().call(function, *args, **options)
    return lift(array) if isinstance(array, np.ndarray) and array.dtype.kind == "f" else array


def _rebound(value: Any) -> Any:
    if isinstance(value, types.ModuleType):
        is_known = value.__name__.partition(".")[0] in ("numpy", "math", "scipy", "gpude")
        return _Module(value) if is_known or is_users(value.__name__) else value
    if value is float or value is np.float64:  # These also serve in isinstance and as dtypes.
        return _FloatType(value.__name__, (), {"real": value, "dtype": np.dtype(np.float64)})
    if not callable(value) or isinstance(value, type | np.ufunc):
        return value
    if any(value is function for function in (*_ALLOCATING, *_ALLOCATING_ALIKE)):
        return functools.partial(_assignable, value)
    is_routed = is_users_function(value) or isinstance(value, type(np.sum))
    is_function = isinstance(value, types.FunctionType | types.BuiltinFunctionType)
    return Deferred(value) if is_routed or (is_function and stand_in_for(value)) else value


def call(
    session: "Interpreter", function: types.FunctionType, args: list[Any], options: dict[str, Any]
) -> Any:
    if session.is_forked and session.frames:
        raise TraceError(
            f"{function.__name__} has a construct that cannot be followed, such as `async` or "
            "`except*`, so it cannot run where x decides whether it does. Write it without that."
        )
    args = [session.heap.deeply_visible(arg) for arg in args]
    reach = Reach([function, *args, *options.values()])
    reach.require_current(session.heap)
    with watching(session.heap, reach, is_forked=False):
        return call_classifying_errors(_copy_of(function), args, options)


def _copy_of(function: types.FunctionType) -> Any:
    code = function.__code__
    if any(found.opname == "STORE_GLOBAL" for found in dis.get_instructions(code)):
        raise TraceError(
            f"{function.__name__} sets a global variable, and has a construct that "
            "cannot be followed. Pass the value as an argument."
        )
    replaced = {name: _rebound(getattr(builtins, name)) for name in ("float", "min", "max", "sum")}
    namespace = function.__globals__ | {"__builtins__": vars(builtins) | replaced}
    for name in set(global_names(code)) & function.__globals__.keys():
        namespace[name] = _rebound(namespace[name])
    copy = types.FunctionType(code, namespace, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__

    def run(*args: Any, **options: Any) -> Any:
        with watching_errors() as refusals:
            result = copy(*args, **options)
        # A refusal that the function caught would leave only its fallback in the trace.
        for refusal in refusals:
            if refusal.__traceback__ and refusal.__traceback__.tb_frame.f_code is code:
                raise refusal
        return result

    return run
