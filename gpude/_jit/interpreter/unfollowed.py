"""Calls code that is not followed: NumPy, the builtins, and whatever else is compiled."""

import collections
import functools
import operator
import sys
import types
from collections.abc import MappingView
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import Deferred, deferred
from gpude._jit.interpreter.guard import call_guarded, is_numpys
from gpude._jit.interpreter.locations import CONTAINERS, SOLE_REFERENCE, Stateful
from gpude._jit.interpreter.purity import Effect, effect_of, name_of
from gpude._jit.interpreter.raising import call_classifying_errors, named
from gpude._jit.interpreter.reach import ATOMS, Reach
from gpude._jit.interpreter.writes import (
    target_for,
    with_target_announced,
)
from gpude._jit.recording.complex import lift_any
from gpude._jit.recording.opaque import Opaque
from gpude._jit.recording.symbolic import TEXT_MARK, Symbolic, holds_traced
from gpude._jit.recording.traced import Traced

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_COMPARING_METHODS = {"index", "count", "remove", "sort", "most_common", "total", "__contains__"}
_LOOKING_UP = {"get", "pop", "setdefault", "discard", "__getitem__"}
# These only hand on what they are given, so what lies within it does not matter.
_SHALLOW = {len, isinstance, issubclass, type, callable, hasattr, slice, bool, operator.not_}
_SHALLOW |= {operator.truth}
_SHALLOW |= {property, staticmethod, classmethod, functools.partial, types.SimpleNamespace, vars}
_SHALLOW |= {setattr, delattr, tuple.__new__, object.__new__, dict.fromkeys}
# And so do these, if their first argument is one of Python's own containers.
_SHALLOW_ON_CONTAINERS: set[Any] = {operator.getitem, operator.setitem, operator.delitem}
_SHALLOW_ON_CONTAINERS |= {operator.add, operator.iadd, operator.mul, list, tuple, dict}
_SHALLOW_ON_CONTAINERS |= {collections.deque}
# These take a list of arrays, which may differ in shape.
_JOINING = {np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack, np.dstack, np.select}
_JOINING |= {np.linalg.multi_dot, np.piecewise, np.block}
_DISPATCHER = type(np.sum)
_HASHABLE = (types.BuiltinFunctionType, type, _DISPATCHER)


def is_shallow(function: Any, args: list[Any]) -> bool:
    """Whether a call neither looks into its arguments' items nor calls them."""
    if isinstance(getattr(function, "__self__", None), CONTAINERS):
        return function.__name__ not in _COMPARING_METHODS and all(map(_is_inert, args))
    if isinstance(getattr(function, "__self__", None), BaseException):
        return function.__name__ in ("__init__", "add_note", "with_traceback")
    if not isinstance(function, _HASHABLE):
        return False
    if function in _SHALLOW or (isinstance(function, type) and issubclass(function, BaseException)):
        return True
    if function is operator.contains:
        return isinstance(args[0], dict | set)
    if function not in _SHALLOW_ON_CONTAINERS:
        return False
    is_plain = not args or isinstance(args[0], (*CONTAINERS, tuple, Stateful, MappingView))
    if function in (operator.add, operator.mul):  # With an array, a list becomes one.
        return is_plain and type(args[1]) in (list, tuple, int)
    return is_plain and (function is not operator.iadd or _is_inert(args[1]))


def _is_inert(value: Any) -> bool:
    """Whether going through a value's items, as `extend` does, uses nothing up."""
    return isinstance(value, Stateful) or not hasattr(type(value), "__next__")


def call_unfollowed(
    session: "Interpreter", function: Any, args: list[Any], options: dict[str, Any]
) -> Any:
    """Calls a function as it is, and tells the heap what it changes."""
    written: list[Any] = []
    try:
        function, args, written = with_target_announced(session, function, args, options)
        # In a list, the count of references to the result shows whether anything else holds it.
        held = [_result(session, function, args, options, keeps_first=bool(written))]
    except TraceError as error:
        # A record of earlier calls, such as the best few, need not be kept in order by a trace.
        subject = written[0] if written else next(iter(args), None)
        is_record = type(subject) is list or type(subject).__module__.startswith("pandas")
        is_record &= session.heap.birth_of(subject) < session.start
        if error.is_located or not (is_record and session.is_repeating):
            raise
        return session.outside.skip_write(subject)
    is_new = sys.getrefcount(held[0]) == SOLE_REFERENCE
    for container in written:  # A function that it called back may have taken a snapshot.
        session.heap.writing(container)
    return _adopted(session, function, held[0], is_new)


def _result(
    session: "Interpreter",
    function: Any,
    args: list[Any],
    options: dict[str, Any],
    keeps_first: bool,
) -> Any:
    if is_shallow(function, args):
        if session.has_text and _looks_up_text(function, args):
            return session.without_text()
    else:
        args, options = _prepared(session, function, args, options, keeps_first)
        if not _is_plain_arithmetic(function, [*args, *options.values()]):
            return call_guarded(session, function, args, options)
    try:
        return call_classifying_errors(function, args, options)
    except TraceError as error:
        raise named(error, function) from error.__cause__


def _adopted(session: "Interpreter", function: Any, result: Any, is_new: bool) -> Any:
    if type(result) in ATOMS:
        return result
    if isinstance(result, np.ndarray) and result.dtype == object and holds_traced(result):
        return lift_any(result)
    if session.has_object_arrays:
        result = _as_family(result, is_needed=False)
    if is_new and isinstance(function, type) and function in (list, dict, set):
        return session.heap.created(result)
    if is_new and not isinstance(result, Symbolic):
        session.heap.born(result)
        if isinstance(result, np.ndarray) and sys.getrefcount(result.base) == SOLE_REFERENCE:
            session.heap.born(result.base)
    return session.fetched(result)


def _as_family(value: Any, is_needed: bool) -> Any:
    for family in Symbolic.families:
        value = family.adopted(value, is_needed)
    return value


def _is_plain_arithmetic(function: Any, given: list[Any]) -> bool:
    """Whether it is an operator, a ufunc or a function of `math`, on numbers and arrays alone."""
    is_builtin = isinstance(function, types.BuiltinFunctionType)
    is_pure = isinstance(function, np.ufunc) or (
        is_builtin and function.__module__ in ("_operator", "math")
    )
    return is_pure and all(map(_is_numbers, given))


def _is_numbers(value: Any) -> bool:
    kind = type(value)
    if kind is tuple:
        return all(map(_is_numbers, value))
    if kind is np.ndarray:
        return not value.dtype.hasobject
    return kind in ATOMS or kind is Traced or kind is slice


def _looks_up_text(function: Any, args: list[Any]) -> bool:
    if function in (operator.getitem, operator.delitem, operator.contains):
        return Reach(args[1:]).has_text
    if function is len:
        return isinstance(args[0], str) and TEXT_MARK in args[0]
    return function.__name__ in _LOOKING_UP and Reach(args[:1]).has_text


def _prepared(
    session: "Interpreter",
    function: Any,
    args: list[Any],
    options: dict[str, Any],
    keeps_first: bool,
) -> tuple[Any, Any]:
    def seen(value: Any) -> Any:
        value = session.heap.deeply_visible(value)
        if (
            type(value) is not Traced
            and isinstance(value, Symbolic)
            and name_of(function).startswith("pandas.")
        ):
            return value.for_pandas()
        if session.has_object_arrays and function is not operator.getitem:
            value = _as_family(value, is_needed=not name_of(function).startswith("pandas."))
        return _led_back(value) if callable(value) else value

    is_method = isinstance(getattr(function, "__self__", None), CONTAINERS)
    kept = args[: keeps_first and not is_method]
    args = [*kept, *map(seen, args[len(kept) :])]
    options = {name: seen(value) for name, value in options.items()}
    if isinstance(function, np.ufunc) and len(args) == function.nin + 1:
        *args, options["out"] = args
    if (out := options.get("out")) is not None:
        sources = [*args, *(value for name, value in options.items() if name != "out")]
        options["out"] = target_for(session, out[0] if isinstance(out, tuple) else out, sources)
        args = list(map(seen, args))
    # NumPy looks for traced arrays among a function's arguments, but not inside lists.
    if is_numpys(function) and function not in _JOINING:
        args = [_lifted(arg) for arg in args]
        options = {name: _lifted(value) for name, value in options.items()}
    return args, options


def _led_back(function: Any) -> Any:
    """Wraps a function that the callee may call, unless it can safely run as it is."""
    if isinstance(function, type | np.ufunc | Deferred | Opaque):
        return function
    is_routine = isinstance(function, types.BuiltinFunctionType | types.MethodType)
    owner = getattr(function, "__self__", None)
    if is_routine and (
        isinstance(owner, (*CONTAINERS, np.ndarray)) or effect_of(function, {}) is not Effect.NONE
    ):
        return Deferred(function)
    return deferred(function)


def _lifted(value: Any) -> Any:
    return lift_any(value) if isinstance(value, list | tuple) and holds_traced(value) else value
