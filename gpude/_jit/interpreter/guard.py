"""Decides whether unfollowed code may run, and runs it under watch.

Such code runs once, for all paths and with traced values for numbers. That is right only if it
does nothing but compute, so where x matters, code that is not known to do so is refused.
"""

import io
import os
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.errors import NO_TEXT, TraceError, depending_on, watching_errors
from gpude._jit.interpreter import draws
from gpude._jit.interpreter.locations import RANDOM_GENERATORS
from gpude._jit.interpreter.outside import READ_BACK, target_of
from gpude._jit.interpreter.paths import is_numeric
from gpude._jit.interpreter.purity import MOVING_IN_PANDAS, Effect, effect_of, name_of
from gpude._jit.interpreter.raising import call_classifying_errors, cannot_trace, named
from gpude._jit.interpreter.reach import Reach, watching
from gpude._jit.interpreter.writes import changes_an_untracked_object
from gpude._jit.recording.prefix import PackedItems
from gpude._jit.recording.symbolic import TEXT_MARK, Symbolic

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_VARYING = depending_on("the time, or something else that differs from call to call")
_DISPATCHER = type(np.sum)
_IN_PLACE_OPTIONS = {"copy", "overwrite_input"}


def is_numpys(function: Any) -> bool:
    return isinstance(getattr(function, "__self__", function), np.ufunc | _DISPATCHER)


def call_guarded(
    session: "Interpreter", function: Any, args: list[Any], options: dict[str, Any]
) -> Any:
    effect, given = _effect(function, args, options), [*args, *options.values()]
    if draws.is_unseeded(function, given):
        return session.opaque(draws.UNSEEDED)
    if effect is Effect.VARYING:
        return _unknown_like(session, call_classifying_errors(function, args, options), _VARYING)
    if effect is Effect.MESSAGE:
        return _skipped_message(session, function, args)
    implicit = draws.implicit_generators(function, effect)
    reach = Reach([function, *implicit, *given], into_deferred=effect is not Effect.NONE)
    for found in reach.traced:
        if isinstance(found, PackedItems):
            raise found.refusal()
    is_traced = bool(reach.traced) or reach.has_text
    is_traced |= effect is not Effect.NONE and any(map(session.heap.is_shadowed, reach.arrays))
    if effect is Effect.TEXT and is_traced:
        return session.opaque(NO_TEXT)
    if effect not in (Effect.NONE, Effect.TEXT):
        target = args[0] if changes_an_untracked_object(function, args) else None
        target = target_of(function, args, options) if target is None else target
        found = _instead_of_impure(session, function, options, effect, target, is_traced)
        if found is not NotImplemented:
            return found
    _require_unshared(session, function, given, reach)
    reach.require_current(session.heap)
    if (reach.traced or reach.has_callback) and (name := name_of(function)).startswith("pandas."):
        if reach.traced and name.rpartition(".")[2] not in MOVING_IN_PANDAS:
            raise cannot_trace(function)
        session.has_object_arrays = True
    return _watched(session, function, args, options, reach)


def _watched(
    session: "Interpreter", function: Any, args: list[Any], options: dict[str, Any], reach: Reach
) -> Any:
    heap, given = session.heap, [*args, *options.values()]
    is_seeding = draws.note_seeding(heap, function, given, reach.generators)
    # NumPy's own functions write into an argument only on request, so large ones need no copy.
    may_write = not is_numpys(function) or not _IN_PLACE_OPTIONS.isdisjoint(options)
    is_thorough = may_write or (len(args) > 1 and function is np.nan_to_num)
    owner = getattr(function, "__self__", None)
    is_own_table = options.get("inplace") and _is_private(session, heap.birth_of(owner))
    try:
        with (
            watching(heap, reach, session.is_forked and not is_own_table, is_thorough) as drawn,
            watching_errors() as refusals,
        ):
            result = call_classifying_errors(function, args, options)
    except TraceError as error:
        if reach.has_text and not error.is_located:
            return session.without_text()
        raise named(error, function) from error.__cause__
    if refusals and not isinstance(result, Symbolic) and not is_numpys(function):
        raise cannot_trace(function, ", as it needs plain numbers")  # It has caught a refusal.
    if reach.has_text and not (isinstance(result, str) and TEXT_MARK in result):
        return session.without_text()
    if isinstance(result, RANDOM_GENERATORS) and not reach.generators:
        heap.born(heap.stream_of(result))
    if is_seeding or all(stream.is_decided for stream in drawn):
        return result
    if result is None:  # It has shuffled something.
        raise TraceError(draws.UNSEEDED)
    return _unknown_like(session, result, draws.UNSEEDED)


def _unknown_like(session: "Interpreter", value: Any, message: str) -> Any:
    return session.unknown(value, message) if is_numeric(value) else session.opaque(message)


def _effect(function: Any, args: list[Any], options: dict[str, Any]) -> Effect:
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if name == "open" and name_of(function).startswith(("io.", "pathlib.", "gzip.")):
        mode = options.get("mode") or next(iter(args[isinstance(owner, type(io) | None) :]), "r")
        return Effect.READS_FILES if mode.startswith("r") and "+" not in mode else Effect.OUTPUT
    targets = owner, options.get("file")
    if any(target is stream for target in targets for stream in (sys.stdout, sys.stderr) if stream):
        return Effect.MESSAGE
    if isinstance(owner, io.IOBase) and name in ("__enter__", "__exit__", "close", "fileno"):
        return Effect.MESSAGE if name in ("__exit__", "close") else Effect.NONE
    if changes_an_untracked_object(function, args):
        # A write into a table, or into a view of an array, is no mere output.
        is_data = type(args[0]).__module__.startswith(("pandas", "numpy"))
        return Effect.UNKNOWN if is_data or type(args[0]) is memoryview else Effect.OUTPUT
    return effect_of(function, options, has_arguments=bool(args or options))


def _skipped_message(session: "Interpreter", function: Any, args: list[Any]) -> Any:
    name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    if isinstance(owner, io.IOBase) and name in ("__exit__", "close"):
        is_private = session.heap.birth_of(owner) > session.last_fork
        return owner.close() if is_private else None  # Otherwise another path may still read it.
    if name in ("acquire", "__enter__"):
        return True
    if name_of(function).startswith("tqdm."):  # A progress bar counts, and its count can be read.
        return session.outside.skip_write(args[0] if owner is None else owner, is_reported=False)
    is_nothing = name in ("__exit__", "print", "warn")
    return None if is_nothing else session.opaque(READ_BACK)


def _is_private(session: "Interpreter", birth: int) -> bool:
    """Whether an object was made since the last branch, so that no other path or call has it."""
    return birth >= session.start and (birth > session.last_fork or not session.has_rivals)


def _instead_of_impure(
    session: "Interpreter",
    function: Any,
    options: dict[str, Any],
    effect: Effect,
    target: Any,
    is_traced: bool,
) -> Any:
    """Returns what stands for the result of a call that must not run, or NotImplemented."""
    outside, birth = session.outside, session.heap.birth_of(target)
    if getattr(function, "__name__", "") == "seek":  # What is read next does not depend on before.
        birth = session.heap.birth_of(session.heap.born(target))
    is_private = _is_private(session, birth) and not isinstance(target, str | os.PathLike)
    if (written := outside.written_as(target)) is not None:
        return written.derived()
    if is_private and type(target).__module__ in ("queue", "_queue"):  # It holds any object.
        return NotImplemented
    if effect is Effect.OUTPUT and (is_traced or not is_private):
        return outside.skip_write(target)
    if effect is Effect.CONSUMES and birth < session.start:
        return outside.skip_write(target, is_reported=False)
    if effect is Effect.UNKNOWN and outside.last_file is not None:
        return outside.last_file.derived()  # It may be a program that reads that file.
    is_contained = effect is not Effect.UNKNOWN or name_of(function).startswith("pandas.")
    if effect is Effect.READS_FILES or (
        not is_traced and (not session.has_rivals or (is_private and is_contained))
    ):
        return NotImplemented
    refusal = _refusal(function, options, is_traced)
    if session.is_repeating:  # The first call got by without this, so it is part of a report.
        return session.opaque(str(refusal))
    raise refusal


def _refusal(function: Any, options: dict[str, Any], is_traced: bool) -> TraceError:
    if options.get("inplace"):
        return TraceError(
            f"{function.__name__} with inplace=True cannot be followed where x decides whether it "
            f"runs. Leave that out, and bind the result: `a = a.{function.__name__}(...)`."
        )
    if is_traced and hasattr(function, "__wrapped__"):
        return TraceError(
            f"The decorator of {getattr(function, '__name__', 'this function')} cannot be "
            "followed. Call the function without it, as `.__wrapped__` gives it."
        )
    if is_traced:
        return cannot_trace(function, ", as it is not known to do nothing but compute")
    return TraceError(
        f"{name_of(function)} may change something, and cannot be followed, so it cannot run "
        "where x decides whether it does. Call it once, before any branch on x, and use its "
        "result here."
    )


def _require_unshared(
    session: "Interpreter", function: Any, given: list[Any], reach: Reach
) -> None:
    """Refuses an iterator that the heap does not track, which every path would advance."""
    if not (reach.iterators and session.has_rivals):
        return
    direct = [getattr(function, "__self__", None), *given]
    shared = (
        found for found in reach.iterators if session.heap.birth_of(found) < session.last_fork
    )
    is_used = getattr(function, "__name__", "") not in ("__enter__", "fileno")
    if is_used and any(found is value for found in shared for value in direct):
        raise TraceError(
            f"{name_of(function)} would use up an iterator that all branches on x share. Make it "
            "a list before the branch."
        )
