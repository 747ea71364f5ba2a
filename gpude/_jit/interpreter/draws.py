"""Random draws. Those of a generator that the function seeds are fixed data, and others unknown."""

import random
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.heap import Heap
from gpude._jit.interpreter.locations import RANDOM_GENERATORS, UNDECIDED, Location
from gpude._jit.interpreter.paths import is_numeric
from gpude._jit.interpreter.purity import name_of
from gpude._jit.interpreter.reach import Reach

if TYPE_CHECKING:
    from gpude._jit.interpreter.interpreter import Interpreter

_SEEDING = ("seed", "setstate", "set_state")
_LIBRARY_DRAWS = ("rvs", "sample", "resample")  # Of SciPy and pandas, by NumPy's global generator.
_WHAT = "a random draw, which earlier calls, earlier rounds or a branch on x would change"


def implicit_generator(function: Any) -> list[Any]:
    """Returns NumPy's global generator in a list, if a function uses it without being given it."""
    name = getattr(function, "__name__", "")
    if name in (*_SEEDING, *_LIBRARY_DRAWS, "ranf") and not _own_generator(function):
        return [np.random.mtrand._rand] * name_of(function).startswith(("numpy", "scipy", "pandas"))
    return []


def _own_generator(function: Any) -> list[Any]:
    owner = getattr(function, "__self__", None)
    return [owner] if isinstance(owner, RANDOM_GENERATORS) else []


def is_undecided(heap: Heap, function: Any, reach: Reach) -> bool:
    """Whether a call draws from a generator whose state is not the same in every call."""
    name = getattr(function, "__name__", "")
    is_draw = name not in _SEEDING and (_own_generator(function) or name in _LIBRARY_DRAWS)
    return bool(is_draw) and any(heap.stream_of(g).state is UNDECIDED for g in reach.generators)


def note_seeding(heap: Heap, function: Any, given: list[Any]) -> None:
    if getattr(function, "__name__", "") in _SEEDING and _has_seed(given):
        for generator in (*_own_generator(function), *implicit_generator(function)):
            heap.stream_of(generator).note_seeding()


def _has_seed(given: list[Any]) -> bool:
    return any(value is not None for value in given)


def result_of(
    session: "Interpreter", function: Any, given: list[Any], result: Any, is_undecided: bool
) -> Any:
    """Returns what stands for a call's result, and notes a generator that it has left unseeded."""
    heap, unseeded = session.heap, []
    if getattr(function, "__name__", "") == "seed" and not _has_seed(given):
        unseeded = [*_own_generator(function), *implicit_generator(function)]
    is_made = isinstance(function, type) or function is np.random.default_rng
    if is_made and isinstance(result, RANDOM_GENERATORS):
        is_wrapper = any(isinstance(value, RANDOM_GENERATORS) for value in given)
        if not (is_wrapper or isinstance(result, random.SystemRandom)):
            heap.born(heap.stream_of(result))
        unseeded = [] if _has_seed(given) else [result]
    for generator in unseeded:
        heap.write(Location(heap.stream_of(generator), "state"), UNDECIDED)
    if not is_undecided:
        return result
    if not is_numeric(result):
        raise TraceError(
            f"This is {_WHAT}. Draw once, outside the function, since randomness or a changing "
            "state would be frozen into the kernel."
        )
    return session.unknown(result, _WHAT)
