"""Random draws. Those of a generator that the function seeds are fixed data, and others unknown."""

import random
from typing import Any

import numpy as np

from gpude._jit.errors import depending_on
from gpude._jit.interpreter.heap import Heap
from gpude._jit.interpreter.locations import RANDOM_GENERATORS, UNDECIDED, Location
from gpude._jit.interpreter.purity import Effect, name_of

_SEEDING = ("seed", "setstate", "set_state")
_LIBRARY_DRAWS = ("rvs", "sample", "resample", "shuffle", "ranf")  # By NumPy's global generator.
_SEEDED_BY_DEFAULT = (*RANDOM_GENERATORS, np.random.SeedSequence)
UNSEEDED = depending_on("a random draw, which differs from call to call or with a branch on x")


def implicit_generators(function: Any, effect: Effect) -> list[Any]:
    """Returns the global generators that a function may use without being given them."""
    if effect is Effect.UNKNOWN:
        return [np.random.mtrand._rand, random.random.__self__]  # type: ignore[attr-defined]
    is_named = getattr(function, "__name__", "") in (*_SEEDING, *_LIBRARY_DRAWS)
    is_method = isinstance(getattr(function, "__self__", None), RANDOM_GENERATORS)
    is_global = is_named and not is_method and not name_of(function).startswith("random.")
    return [np.random.mtrand._rand] * is_global


def _has_seed(given: list[Any]) -> bool:
    return any(value is not None for value in given)


def is_unseeded(function: Any, given: list[Any]) -> bool:
    """Whether a call makes a generator from the system's randomness, or draws from that."""
    is_class = isinstance(function, type) and issubclass(function, _SEEDED_BY_DEFAULT)
    is_new = (is_class or function is np.random.default_rng) and not _has_seed(given)
    return is_new or isinstance(getattr(function, "__self__", None), random.SystemRandom)


def note_seeding(heap: Heap, function: Any, given: list[Any], generators: list[Any]) -> bool:
    """Says whether a call seeds the generators. Without a seed it leaves their state undecided."""
    if getattr(function, "__name__", "") not in _SEEDING:
        return False
    for stream in map(heap.stream_of, generators):
        heap.writing(stream, "state")
        stream.is_decided = True
        if not _has_seed(given):
            heap.write(Location(stream, "state"), UNDECIDED)
    return True
