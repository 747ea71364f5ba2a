"""Installed packages. Their Python code is followed like the user's, but only where x matters."""

import contextlib
import functools
import types
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import is_users, stand_in_for
from gpude._jit.interpreter.purity import Effect, effect_of
from gpude._jit.interpreter.raising import REFUSALS, cannot_trace, raises_alike
from gpude._jit.interpreter.reach import Reach

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_INSTALLED = ("site-packages", "dist-packages")


def package_of(function: Any) -> str:
    name: str = getattr(function, "__globals__", {}).get("__name__") or ""
    return name.partition(".")[0]


def is_own(function: Any, package: str) -> bool:
    """Whether a function is the user's: not installed, or of the traced function's `package`."""
    if not isinstance(function, types.FunctionType) or not is_users(home := package_of(function)):
        return False
    return home == package or not _is_installed(function.__globals__.get("__file__") or "")


@functools.lru_cache(maxsize=256)
def _is_installed(file: str) -> bool:
    return any(folder in file for folder in _INSTALLED)


def _is_librarys(session: "Interpreter", function: types.FunctionType) -> bool:
    return (
        package_of(function) != "gpude"
        and is_users(package_of(function))
        and not session.is_own(function)
    )


def needs_following(session: "Interpreter", function: types.FunctionType, given: list[Any]) -> bool:
    """Following is slow, so a library's function runs as it is where that cannot go wrong."""
    if not _is_librarys(session, function):
        return True
    effect = effect_of(function, {})
    if effect not in (Effect.NONE, Effect.UNKNOWN) or stand_in_for(function):
        return False
    reads_written = any(
        owner is function.__globals__ for owner, _ in session.heap.locations.values()
    )
    is_doubtful = effect is Effect.UNKNOWN and session.has_rivals
    return is_doubtful or reads_written or reaches_x(session, [function, *given])


def reaches_x(session: "Interpreter", roots: list[Any]) -> bool:
    reach = Reach(roots, into_deferred=True)
    return bool(reach.traced) or reach.has_text or any(map(session.heap.is_shadowed, reach.arrays))


@contextlib.contextmanager
def naming_the_call(
    session: "Interpreter", function: types.FunctionType, args: list[Any], options: dict[str, Any]
) -> Iterator[None]:
    """Words a refusal from within a library as one of the call that the user wrote."""
    is_entry = session.frames and not _is_librarys(session, session.frames[-1].function)
    if not (is_entry and _is_librarys(session, function)):
        yield
        return
    try:
        yield
    except TraceError as error:
        if error.is_located:
            raise
        raise cannot_trace(function, ", as its library does what a kernel cannot") from error
    except REFUSALS:
        raise
    except Exception as error:
        if raises_alike(function, args, options, error):
            raise
        raise cannot_trace(function, ", as its library takes only plain numbers") from error
