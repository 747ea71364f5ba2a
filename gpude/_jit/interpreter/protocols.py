"""Leads operators and builtins to the special methods of the user's classes, as Python does.

The functions here are followed like the user's own, so each may end in several paths.
"""

import operator
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.interpreter.calls import followed, is_users_function
from gpude._jit.interpreter.reach import ATOMS
from gpude._jit.recording.opaque import Opaque
from gpude._jit.recording.traced import Traced

Call = tuple[Any, list[Any]]

_ARITHMETIC = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift"
# An operator's method, and that of its right side.
_BINARY = {getattr(operator, f"__{n}__"): (f"__{n}__", f"__r{n}__") for n in _ARITHMETIC.split()}
for _left, _right in (("lt", "gt"), ("le", "ge"), ("eq", "eq"), ("ne", "ne")):
    _BINARY[getattr(operator, _left)] = f"__{_left}__", f"__{_right}__"
    _BINARY[getattr(operator, _right)] = f"__{_right}__", f"__{_left}__"
_IN_PLACE = {
    getattr(operator, f"__i{n}__"): (f"__i{n}__", getattr(operator, f"__{n}__"))
    for n in _ARITHMETIC.split()
}
_OF_THE_FIRST: dict[Any, str] = {
    function: f"__{function.__name__}__"
    for function in (
        *(operator.neg, operator.pos, operator.invert, abs, round, len, float, int, complex),
        *(operator.getitem, operator.setitem, operator.delitem, reversed, next),
        *(setattr, delattr, str, repr, format),
    )
}
_TRUTHS = (bool, operator.truth, operator.not_)
_KNOWN = {*_BINARY, *_IN_PLACE, *_OF_THE_FIRST, *_TRUTHS, operator.contains, iter}
_LIBRARY_TYPES = ATOMS | {Traced, np.ndarray, list, tuple, dict, str, slice}


def users_method(value: Any, name: str) -> types.FunctionType | None:
    """Returns the method that Python would call, if the user wrote it."""
    for base in type(value).__mro__:
        if name in vars(base):
            method = vars(base)[name]
            return method if is_users_function(method) else None
    return None


def redirected(function: Any, args: list[Any]) -> Call | None:
    """Returns the call to follow in the place of an operator's or a builtin's, if there is one."""
    if all(type(arg) in _LIBRARY_TYPES for arg in args[:2]):
        return None
    if not isinstance(function, types.BuiltinFunctionType | type) or function not in _KNOWN:
        return None
    if isinstance(first := args[0], Opaque):
        return None
    if function in _IN_PLACE:
        name, plain = _IN_PLACE[function]
        if method := users_method(first, name):
            return _in_place, [method, plain, *args]
        return None if hasattr(type(first), name) and np.ndim(first) else redirected(plain, args)
    if function in _BINARY:
        return _redirected_operator(function, *args)
    if function in _TRUTHS:
        method = users_method(first, "__bool__")
        if not hasattr(type(first), "__bool__"):
            method = users_method(first, "__len__")
        return method and (_truth, [method, first, function is not operator.not_])
    if function is operator.contains:
        method = users_method(first, "__contains__")
        return method and (_contains, [method, *args])
    if function is iter:
        return _redirected_iteration(first) if len(args) == 1 else None
    if function is format and len(args) == 1:
        args = [first, ""]
    method = users_method(first, _OF_THE_FIRST[function])
    if function is next and len(args) == 2:
        return method and (_next_or, [method, *args])
    return method and (method, args)


def _redirected_operator(function: Any, a: Any, b: Any) -> Call | None:
    name, reflected = _BINARY[function]
    left, right = users_method(a, name), users_method(b, reflected)
    if function is operator.ne and not (left or right) and users_method(a, "__eq__"):
        return _unequal, [a, b]
    is_array = isinstance(a, np.ndarray | Traced) and a.shape
    yields_to_b = getattr(type(b), "__array_ufunc__", True) is None
    if not (left or right) or (is_array and not yields_to_b):
        return None
    if not left and not isinstance(a, Traced | np.generic | np.ndarray):
        left = getattr(type(a), name, None)
    right = right or getattr(type(b), reflected, None)
    tries = [(left, a, b), (right, b, a)]
    if (
        type(a) is not type(b)
        and isinstance(b, type(a))
        and right is not getattr(type(a), reflected, None)
    ):
        tries.reverse()
    return _operated, [function, [attempt for attempt in tries if attempt[0]], a is b]


def _redirected_iteration(items: Any) -> Call | None:
    if method := users_method(items, "__iter__"):
        return _iterated, [method, items]
    if not hasattr(type(items), "__iter__") and users_method(items, "__getitem__"):
        return _indexed, [items]
    return None


@followed
def _operated(function: Any, tries: list[Any], is_same: bool) -> Any:
    for method, first, second in tries:
        result = method(first, second)
        if result is not NotImplemented:
            return result
    if function is operator.eq or function is operator.ne:
        return is_same == (function is operator.eq)
    raise TypeError("unsupported operand types")


@followed
def _in_place(method: Callable[..., Any], plain: Callable[..., Any], a: Any, b: Any) -> Any:
    result = method(a, b)
    return plain(a, b) if result is NotImplemented else result


@followed
def _unequal(a: Any, b: Any) -> Any:
    return not a == b  # noqa: SIM201


@followed
def _truth(method: Callable[..., Any], value: Any, is_affirmed: bool) -> Any:
    return bool(method(value)) if is_affirmed else not method(value)


@followed
def _contains(method: Callable[..., Any], items: Any, value: Any) -> Any:
    return bool(method(items, value))


@followed
def _next_or(method: Callable[..., Any], iterator: Any, default: Any) -> Any:
    try:
        return method(iterator)
    except StopIteration:
        return default


@followed
def _iterated(method: Callable[..., Any], items: Any) -> Any:
    return method(items)


@followed
def drained(iterator: Any) -> Any:
    """Yields the items of an object with a `__next__` of the user's."""
    while True:
        try:
            item = next(iterator)
        except StopIteration:
            return
        yield item


@followed
def _indexed(items: Any) -> Any:
    place = 0
    while True:
        try:
            item = items[place]
        except IndexError:
            return
        yield item
        place += 1


@followed
def constructed(kind: Any, /, *args: Any, **options: Any) -> Any:
    """Does what calling a class does."""
    new = kind.__new__
    made = new(kind) if new is object.__new__ else new(kind, *args, **options)
    if isinstance(made, kind) and kind.__init__ is not object.__init__:
        made.__init__(*args, **options)
    return made


@followed
def attribute_or_fallback(owner: Any, name: str, find: Any, fallback: Any) -> Any:
    try:
        return find(owner, name)
    except AttributeError:
        return fallback(owner, name)


@followed
def cached_property(owner: Any, name: str, compute: Any) -> Any:
    value = vars(owner)[name] = compute(owner)
    return value
