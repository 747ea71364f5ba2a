"""Which runs a call makes: their seed, their numbers, and the settings that differ among them."""

import secrets
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.per_run import paired
from gpude._base.typing import Array
from gpude.algorithms.shared.settings import Algorithm, per_run_settings
from gpude.backends import memory
from gpude.backends.scorer import Scorer

MAX_RUNS = 2**32  # A run has one word of a draw's address.


class _Default(int):
    """A default that can be told from the same number given by the caller."""


ONE_RUN = _Default(1)  # Or, with PerRun data, one for each data set.


def data_sets(scorer: Scorer, numbers: Array, is_list: bool) -> Array | None:
    """Which data set each run has, if they have their own."""
    if not scorer.per_run:
        return None
    fix = "leave runs out, or give one data set per run. To replay run k, give runs=[k]."
    return paired("PerRun", len(scorer.per_run.arrays[0]), numbers, is_list, fix)


def checked_seed(seed: Any) -> int:
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer):
        raise TypeError(f"seed={checks.shown(seed)}: give an integer, a NumPy Generator or None.")
    if seed < 0:
        raise ValueError(f"seed={seed}: give an integer that is not negative.")
    if seed >= 2**64:  # Philox's key has 64 bits.
        return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    return int(seed)


def checked_runs(runs: Any, bytes_per_run: int = 0) -> Array:
    listed = not isinstance(runs, int) and np.ndim(runs) > 0
    count = len(runs) if listed else checks.whole_number("runs", runs, 1, MAX_RUNS)
    what, fix = f"The results of runs={count:,}", "Make them in parts, with runs=range(a, b)."
    memory.require(count * bytes_per_run, what, fix)
    if not listed:
        return np.arange(count, dtype=np.uint32)
    numbers = checks.real_array("runs", runs)
    valid = (numbers >= 0) & (numbers < MAX_RUNS) & (numbers == np.floor(numbers))
    if numbers.ndim > 1 or not count or not valid.all() or np.asarray(runs).dtype == np.bool_:
        raise ValueError(
            f"runs={checks.shown(runs)}: give a count, or a list of run numbers "
            f"from 0 to {MAX_RUNS - 1:,}."
        )
    return numbers.astype(np.uint32)


def per_run_values(
    algorithm: Algorithm, numbers: Array, is_list: bool, differ_otherwise: bool = False
) -> dict[str, Any]:
    values = per_run_settings(algorithm)
    for name, value in values.items():
        if not isinstance(value, tuple):
            continue
        hint = " To draw F from a range, give DE(F=low, dither=high - low)." * (name == "F")
        fix = f"give one number, or one per run.{hint}"
        values[name] = np.array(value)[paired(name, len(value), numbers, is_list, fix)]
    sweeps = differ_otherwise or any(isinstance(value, np.ndarray) for value in values.values())
    if is_list and not sweeps and len(np.unique(numbers)) < len(numbers):
        raise ValueError(
            f"runs={checks.shown(numbers)} repeats a number, which would count the same run "
            "twice. Give each once."
        )
    return values
