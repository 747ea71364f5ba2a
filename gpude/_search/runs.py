"""Which runs a call makes: their seed, their numbers, and the settings that differ among them."""

import secrets
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.typing import Array
from gpude.algorithms.shared.settings import Algorithm, per_run_settings
from gpude.backends import memory

MAX_RUNS = 2**32  # A run has one word of a draw's address.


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
    listed = np.ndim(runs) > 0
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


def per_run_values(algorithm: Algorithm, numbers: Array, is_list: bool) -> dict[str, Any]:
    values = per_run_settings(algorithm)
    for name, value in values.items():
        if not isinstance(value, tuple):
            continue
        if len(value) == len(numbers):
            values[name] = np.array(value)
        elif is_list and len(value) > numbers.max():  # A replay, with the whole batch's values.
            values[name] = np.array(value)[numbers]
        else:
            hint = " To draw F from a range, give DE(F=low, dither=high - low)." * (name == "F")
            raise ValueError(
                f"{name} has {len(value):,} values for {len(numbers):,} runs: give one number, "
                f"or one per run.{hint}"
            )
    sweeps = any(np.ndim(value) for value in values.values())
    if is_list and not sweeps and len(np.unique(numbers)) < len(numbers):
        raise ValueError(
            f"runs={checks.shown(numbers)} repeats a number, which would count the same run "
            "twice. Give each once."
        )
    return values
