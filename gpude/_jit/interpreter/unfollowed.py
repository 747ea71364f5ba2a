"""Calls code that is not followed: NumPy, the builtins, and whatever else is compiled.

Such code runs once, for all paths and with traced values for numbers. That is right only if it
does nothing but compute, so where x matters, code that is not known to do so is refused.
"""

import collections
import functools
import io
import operator
import sys
import types
from collections.abc import MappingView
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.errors import TraceError, watching_errors
from gpude._jit.interpreter import draws
from gpude._jit.interpreter.calls import Deferred, deferred
from gpude._jit.interpreter.locations import CONTAINERS, Stateful
from gpude._jit.interpreter.outputs import Discarded, skipped
from gpude._jit.interpreter.purity import MOVING_IN_PANDAS, Effect, effect_of, name_of
from gpude._jit.interpreter.raising import call_classifying_errors, cannot_trace, text_refusal
from gpude._jit.interpreter.reach import ATOMS, Reach, watching
from gpude._jit.interpreter.writes import (
    changes_an_untracked_object,
    target_for,
    with_target_announced,
)
from gpude._jit.recording.complex import lift_any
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
_SOLE_REFERENCE = 2  # What sys.getrefcount says of an item that only its list holds.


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
    function, args, written = with_target_announced(session, function, args, options)
    # In a list, the count of references to the result shows whether anything else holds it.
    if is_shallow(function, args):
        if session.has_text and _looks_up_text(function, args):
            raise text_refusal()
        held = [call_classifying_errors(function, args, options)]
    else:
        args, options = _prepared(session, function, args, options, keeps_first=bool(written))
        held = [_call_guarded(session, function, args, options)]
    is_new = sys.getrefcount(held[0]) == _SOLE_REFERENCE
    for container in written:  # A function that it called back may have taken a snapshot.
        session.heap.writing(container)
    return _adopted(session, function, held[0], is_new)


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
        if isinstance(result, np.ndarray) and sys.getrefcount(result.base) == _SOLE_REFERENCE:
            session.heap.born(result.base)
    return session.fetched(result)


def _as_family(value: Any, is_needed: bool) -> Any:
    for family in Symbolic.families:
        value = family.adopted(value, is_needed)
    return value


def _call_guarded(
    session: "Interpreter", function: Any, args: list[Any], options: dict[str, Any]
) -> Any:
    given = [*args, *options.values()]
    if _is_plain_arithmetic(function, given):
        return call_classifying_errors(function, args, options)
    effect = _effect(function, args, options)
    if effect is Effect.MESSAGE:
        return skipped(function)
    if effect is Effect.TEXT:
        session.has_text = True
        return f"{TEXT_MARK} text>"
    if effect is Effect.CLOCK:
        return session.unknown(function(), "the time")
    is_unknown = effect is Effect.UNKNOWN
    owners = [] if effect is Effect.OUTPUT else [function, *draws.implicit_generator(function)]
    reach = Reach([*owners, *given], into_deferred=effect is not Effect.NONE)
    is_traced = bool(reach.traced) or reach.has_text or any(map(_is_discarded, given))
    is_traced |= is_unknown and any(map(session.heap.is_shadowed, reach.arrays))
    if effect is Effect.OUTPUT and (is_traced or session.is_forked or session.skipped_output):
        return session.skip_output(function)
    is_after_output = session.skipped_output and effect is not Effect.NONE
    if is_after_output or (is_unknown and (is_traced or session.is_forked)):
        return _refused(session, function, is_traced, options)
    if session.is_forked and reach.iterators and not reach.generators:
        _require_unshared(function, given, reach)
    reach.require_current(session.heap)
    if (reach.traced or reach.has_callback) and (name := name_of(function)).startswith("pandas."):
        if reach.traced and name.rpartition(".")[2] not in MOVING_IN_PANDAS:
            raise cannot_trace(function)
        session.has_object_arrays = True

    is_undecided = draws.is_undecided(session.heap, function, reach)
    with watching(session.heap, reach, session.is_forked), watching_errors() as refusals:
        draws.note_seeding(session.heap, function, given)
        result = _call_named(function, args, options)
    if refusals and not isinstance(result, Symbolic) and not _is_numpys(function):
        raise cannot_trace(function, ", as it needs plain numbers")  # It has caught a refusal.
    if reach.has_text and not (isinstance(result, str) and TEXT_MARK in result):
        raise text_refusal()
    return draws.result_of(session, function, given, result, is_undecided)


def _call_named(function: Any, args: list[Any], options: dict[str, Any]) -> Any:
    """Calls a library's function. A refusal from deep within it would give a reason of no use."""
    try:
        return call_classifying_errors(function, args, options)
    except TraceError as error:
        name = name_of(function)
        is_ours = _is_numpys(function) or name.startswith(("gpude.", "builtins.", "operator."))
        if error.is_located or is_ours or name in str(error):
            raise
        raise cannot_trace(function, " with values that depend on x") from error


def _is_discarded(value: Any) -> bool:
    return isinstance(value, Discarded)


def _is_numpys(function: Any) -> bool:
    return isinstance(getattr(function, "__self__", function), np.ufunc | _DISPATCHER)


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


def _effect(function: Any, args: list[Any], options: dict[str, Any]) -> Effect:
    if function is open or getattr(function, "__name__", "") == "open":
        mode = options.get("mode", args[1 if function is open else 0 :][:1] or ["r"])[0]
        if isinstance(mode, str) and name_of(function).startswith(("io.", "pathlib.")):
            return Effect.READS_FILES if mode.startswith("r") and "+" not in mode else Effect.OUTPUT
    if isinstance(getattr(function, "__self__", None), io.IOBase):
        if function.__name__ == "__enter__":
            return Effect.NONE
        if function.__name__ in ("close", "__exit__"):
            return Effect.OUTPUT
    targets = getattr(function, "__self__", None), options.get("file")
    if any(target is stream for target in targets for stream in (sys.stdout, sys.stderr) if stream):
        return Effect.MESSAGE
    if changes_an_untracked_object(function, args):
        return Effect.UNKNOWN
    return effect_of(function, options)


def _refused(
    session: "Interpreter", function: Any, is_traced: bool, options: dict[str, Any]
) -> Any:
    if session.is_repeating and not session.skipped_output:
        return Discarded()  # The first call got by without this, so it is part of a report.
    if options.get("inplace"):
        raise TraceError(
            f"{function.__name__} with inplace=True cannot be followed where x decides whether it "
            f"runs. Leave that out, and bind the result: `a = a.{function.__name__}(...)`."
        )
    if is_traced:
        raise cannot_trace(function, ", as it is not known to do nothing but compute")
    if session.is_forked:
        raise TraceError(
            f"{name_of(function)} may change something, and cannot be followed, so it cannot run "
            "where x decides whether it does. Call it once, before any branch on x, and use its "
            "result here."
        )
    raise TraceError(
        f"{name_of(function)} might read what the function has written to a file or a queue, "
        "and a kernel writes nothing. Keep the values in variables."
    )


def _require_unshared(function: Any, given: list[Any], reach: Reach) -> None:
    """Refuses an iterator that the heap does not track, which every path would advance."""
    direct = [getattr(function, "__self__", None), *given]
    if any(found is value for found in reach.iterators for value in direct) and (
        getattr(function, "__name__", "") != "__enter__"
    ):
        raise TraceError(
            f"{name_of(function)} would use up an iterator that all branches on x share. Make it "
            "a list before the branch."
        )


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
    if _is_numpys(function) and function not in _JOINING:
        args = [_lifted(arg) for arg in args]
        options = {name: _lifted(value) for name, value in options.items()}
    return args, options


def _led_back(function: Any) -> Any:
    """Wraps a function that the callee may call, unless it can safely run as it is."""
    if isinstance(function, type | np.ufunc | Deferred | Discarded):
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
