"""Decides whether a call is followed in its bytecode, replaced by a stand-in, or left alone."""

import functools
import inspect
import sys
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.decorator import Jit
from gpude._jit.interpreter.bytecode import NEWEST_PYTHON, DecodedCode, decoded_code
from gpude._jit.interpreter.instructions import STEPS
from gpude._jit.recording.session import current

_LEFT_ALONE = {"numpy", "scipy", "pandas", "gpude", *sys.stdlib_module_names}
_UNUSUAL_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS

# What runs in place of a function. The files in rules/ fill it. A key is the function; or, for a
# library that may not be imported, a name such as "scipy.special.logsumexp". A stand-in returns
# NotImplemented to let the function itself run.
STAND_INS: dict[Any, Callable[..., Any]] = {}
# Stand-ins that branch on x themselves, and so are followed like a user's function.
FOLLOWED: set[Any] = set()


def is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LEFT_ALONE


def is_users_function(function: Any) -> bool:
    """Whether the user wrote a function. Its globals decide, as decorators copy `__module__`."""
    return isinstance(function, types.FunctionType) and (
        is_users(function.__globals__.get("__name__")) or function in FOLLOWED
    )


def is_plain_class(kind: Any) -> bool:
    """Whether calling it does no more than run the user's `__init__` on a new object."""
    is_usual = type(kind).__call__ is type.__call__ and kind.__new__ is object.__new__
    return is_usual and is_users_function(kind.__init__)


def unwrapped(
    function: Any, args: list[Any], options: dict[str, Any]
) -> tuple[Any, list[Any], dict[str, Any]]:
    """Finds the user's function behind a method, a partial or a callable object, if any."""
    while True:
        if isinstance(function, Jit | Deferred):
            function = function.function
        elif type(function) is functools.partial:
            args, options = [*function.args, *args], function.keywords | options
            function = function.func
        elif isinstance(function, types.MethodType) and is_users_function(function.__func__):
            function, args = function.__func__, [function.__self__, *args]
        elif isinstance(call := type(function).__call__, Jit) or is_users_function(call):
            function, args = call, [function, *args]
        else:
            return function, args, options


def code_to_follow(function: types.FunctionType) -> DecodedCode | None:
    if sys.version_info[:2] > NEWEST_PYTHON:
        return None
    decoded = decoded_code(function.__code__, function.__code__.co_filename)
    return decoded if decoded.names <= STEPS.keys() else None


def bound(function: types.FunctionType, args: list[Any], options: dict[str, Any]) -> dict[str, Any]:
    """Returns the variables that a call starts with."""
    code = function.__code__
    is_simple = not (options or code.co_kwonlyargcount or code.co_flags & _UNUSUAL_FLAGS)
    if is_simple and len(args) == code.co_argcount:
        variables = dict(zip(code.co_varnames, args))
    else:
        # A bare copy, whose signature no decorator has replaced.
        bare = types.FunctionType(code, {}, None, function.__defaults__, function.__closure__)
        bare.__kwdefaults__ = function.__kwdefaults__
        arguments = inspect.signature(bare).bind(*args, **options)
        arguments.apply_defaults()
        variables = dict(arguments.arguments)
    return variables | dict(zip(code.co_freevars, function.__closure__ or ()))


def stand_in_for(function: Any) -> Callable[..., Any] | None:
    if isinstance(function, types.BuiltinFunctionType | type | _DISPATCHER | types.FunctionType):
        if (found := STAND_INS.get(function)) or not isinstance(
            function, type | types.FunctionType
        ):
            return found
        return STAND_INS.get(_public_name(function, function.__name__))
    if type(function).__name__ == "_Function":  # The type of scipy.fft's functions.
        return STAND_INS.get(_public_name(function, function.__name__))
    owner = function.__self__ if isinstance(function, types.MethodType) else function
    method = getattr(function, "__name__", "") if owner is not function else "__call__"
    found = STAND_INS.get(_public_name(type(owner), f"{type(owner).__name__}.{method}"))
    return found and functools.partial(found, owner)


_DISPATCHER = type(np.sum)


def _public_name(defined: Any, name: str) -> str:
    package, *rest = (getattr(defined, "__module__", None) or "").split(".")
    return ".".join([package, *rest[: package == "scipy"], name])


class Deferred:
    """A wrapper that leads back to the trace when other code, such as `reduce`, calls it."""

    def __init__(self, function: Any) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        return current().call(self.function, *args, **options)


def deferred(value: Any) -> Any:
    if not callable(value) or isinstance(value, type | Deferred):
        return value
    is_function = isinstance(value, types.FunctionType | types.MethodType | functools.partial | Jit)
    is_followed = is_function and is_users_function(unwrapped(value, [], {})[0])
    has_stand_in = isinstance(value, types.BuiltinFunctionType) and value in STAND_INS
    return Deferred(value) if is_followed or has_stand_in else value
