"""Decides whether a call is followed in its bytecode, replaced by a stand-in, or left alone."""

import functools
import inspect
import sys
import types
from collections.abc import Callable, Iterator, Set
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpude._base.signatures import partial_arguments
from gpude._jit.decorator import Jit
from gpude._jit.interpreter.bytecode import NEWEST_PYTHON, DecodedCode, decoded_code
from gpude._jit.recording.session import current

_LEFT_ALONE = {"numpy", "scipy", "pandas", "gpude", *sys.stdlib_module_names}
# Plain containers and helpers of the standard library, which are followed as the user's are.
_FOLLOWED_IN_PYTHON: dict[Any, tuple[str, ...]] = {
    "collections": ("UserDict.", "UserList.", "ChainMap."),
    "collections.abc": ("Mapping.", "MutableMapping.", "Sequence.", "MutableSequence."),
    "contextlib": ("closing.", "nullcontext."),
    "functools": ("singledispatch.<locals>.wrapper", "_gt_", "_ge_", "_lt_", "_le_"),
    "argparse": ("Namespace.",),
    "colorsys": ("",),
}
_UNUSUAL_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS

# What runs in place of a function. The files in rules/ fill it. A key is the function; or, for a
# library that may not be imported, a name such as "scipy.special.logsumexp"; or the code that a
# decorator's wrappers share. The stand-in for a method or a wrapper gets its object first. One
# returns NotImplemented to let the function itself run.
STAND_INS: dict[Any, Callable[..., Any]] = {}
_FOLLOWED: set[Any] = set()
_Function = TypeVar("_Function", bound=Callable[..., Any])


def followed(function: _Function) -> _Function:
    """Marks a function of ours that branches on x, and so is followed like one of the user's."""
    _FOLLOWED.add(function)
    return function


class Instead(NamedTuple):
    """What a stand-in returns to have another call made in its place, which may fork the path."""

    function: Any
    args: list[Any]


def is_users(module: str | None) -> bool:
    return (module or "").partition(".")[0] not in _LEFT_ALONE


def is_users_function(function: Any) -> bool:
    """Whether the user wrote a function. Its globals decide, as decorators copy `__module__`."""
    if type(function) is not types.FunctionType:  # A proxy can fool `isinstance`.
        return False
    module = function.__globals__.get("__name__")
    if is_users(module) or function in _FOLLOWED:
        return True
    return function.__code__.co_qualname.startswith(_FOLLOWED_IN_PYTHON.get(module, ()))


def is_users_class(kind: Any) -> bool:
    """Whether calling it runs a `__new__` or an `__init__` of the user's, in the usual way."""
    is_usual = isinstance(kind, type) and type(kind).__call__ is type.__call__
    return is_usual and (is_users_function(kind.__init__) or is_users_function(kind.__new__))


def unwrapped(
    function: Any, args: list[Any], options: dict[str, Any]
) -> tuple[Any, list[Any], dict[str, Any]]:
    """Finds the user's function behind a method, a partial or a callable object, if any."""
    while True:
        if isinstance(function, Jit | Deferred):
            function = function.function
        elif type(function) is functools.partial:
            args, options = partial_arguments(function, args), function.keywords | options
            function = function.func
        elif isinstance(function, types.MethodType) and _leads_to_the_user(function.__func__):
            function, args = function.__func__, [function.__self__, *args]
        elif is_numbas(function):
            return function, args, options
        elif isinstance(call := type(function).__call__, Jit) or is_users_function(call):
            function, args = call, [function, *args]
        else:
            return function, args, options


def is_numbas(function: Any) -> bool:
    kind = type(function)
    return kind.__name__ in ("CPUDispatcher", "DUFunc") and kind.__module__.startswith("numba.")


def _leads_to_the_user(function: Any) -> bool:
    wrapped = getattr(function, "__wrapped__", None)
    return any(is_users_function(f) or isinstance(f, Deferred) for f in (function, wrapped))


def code_to_follow(function: types.FunctionType, known: Set[str]) -> DecodedCode | None:
    """Returns a function's instructions, if all of them are among the `known` ones."""
    if sys.version_info[:2] > NEWEST_PYTHON:
        return None
    decoded = decoded_code(function.__code__, function.__code__.co_filename)
    return decoded if decoded.names <= known else None


def global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from global_names(inner)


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
    if isinstance(function, types.BuiltinFunctionType | types.WrapperDescriptorType | _DISPATCHER):
        owner = getattr(function, "__self__", None)
        if isinstance(owner, dict):
            found = STAND_INS.get(getattr(dict, function.__name__, None))
            return found and functools.partial(found, owner)
        return STAND_INS.get(function)
    if isinstance(function, types.MethodWrapperType):
        found = STAND_INS.get(vars(function.__objclass__).get(function.__name__))
        return found and functools.partial(found, function.__self__)
    if isinstance(function, type) or type(function) is types.FunctionType:
        if found := STAND_INS.get(getattr(function, "__code__", None)):
            return functools.partial(found, function)
        return STAND_INS.get(function) or STAND_INS.get(_public_name(function, function.__name__))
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

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        is_method = instance is not None and isinstance(self.function, types.FunctionType)
        return types.MethodType(self, instance) if is_method else self


def deferred(value: Any) -> Any:
    if not callable(value) or isinstance(value, type | Deferred):
        return value
    is_function = isinstance(value, types.FunctionType | types.MethodType | functools.partial | Jit)
    is_followed = is_function and is_users_function(unwrapped(value, [], {})[0])
    has_stand_in = isinstance(value, types.BuiltinFunctionType) and value in STAND_INS
    return Deferred(value) if is_followed or has_stand_in else value
