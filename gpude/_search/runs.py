"""Which runs a call makes: their seed, their numbers, and the values that differ among them."""

import secrets
import warnings
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from gpude._base import checks
from gpude._base.per_run import PerRun
from gpude._base.typing import Array, RunsLike, SeedLike
from gpude.algorithms.shared.settings import Algorithm, per_run_settings
from gpude.backends import memory

MAX_RUNS = 2**32  # A run has one word of a draw's address.


class _Default(int):
    """A default that can be told from the same number given by the caller."""


ONE_RUN = _Default(1)  # Or, with PerRun data, one for each data set.


class RunSelection(NamedTuple):
    """The checked `runs=` of a call."""

    numbers: Array
    is_listed: bool  # Whether the call gave the numbers, as a replay does, and not a count.

    @classmethod
    def checked(cls, runs: RunsLike, bytes_per_run: int = 0) -> Self:
        is_listed = not isinstance(runs, int) and np.ndim(runs) > 0
        count = len(runs) if is_listed else checks.whole_number("runs", runs, 1, MAX_RUNS)  # type: ignore[arg-type]
        what, fix = f"The results of runs={count:,}", "Make them in parts, with runs=range(a, b)."
        memory.require(count * bytes_per_run, what, fix)
        if not is_listed:
            return cls(np.arange(count, dtype=np.uint32), False)
        numbers = checks.real_array("runs", runs)
        valid = (numbers >= 0) & (numbers < MAX_RUNS) & (numbers == np.floor(numbers))
        if numbers.ndim > 1 or not count or not valid.all() or np.asarray(runs).dtype == np.bool_:
            raise ValueError(
                f"runs={checks.shown(runs)}: give a count, or a list of run numbers "
                f"from 0 to {MAX_RUNS - 1:,}."
            )
        return cls(numbers.astype(np.uint32), True)

    def pair(self, name: str, values: Array | PerRun, fix: str, by_number: bool = False) -> Array:
        """Which of an argument's values each run gets.

        As many values as runs pair by place, and a longer list is looked up by run number. If the
        runs are a reordering of all the values' numbers, either would fit, and `by_number` decides.
        """
        length, numbers = len(values), self.numbers.astype(np.int64)
        can_look_up = self.is_listed and length > numbers.max()
        if length != len(numbers):
            if not can_look_up:
                if self.is_listed and length > len(numbers):
                    fix = f"it has none for run {numbers.max():,}, so {fix}"
                raise ValueError(f"{name} has {length:,} values for {len(numbers):,} runs: {fix}")
            return numbers
        places = np.arange(length)
        if not can_look_up or (numbers == places).all():
            return places
        distinct = len(np.unique(numbers))
        if by_number and distinct == length:
            return numbers
        # Repeated numbers are the usual way to give settings the same random numbers, and so is a
        # single number for data sets.
        is_doubtful = distinct > 1 if by_number else distinct == length
        if is_doubtful and (isinstance(values, PerRun) or (values[numbers] != values).any()):
            first = (numbers != places).argmax()
            warnings.warn(
                f"runs={checks.shown(numbers)} can pair with the {length:,} values of {name} in "
                f"two ways. They are paired by place, so run {numbers[first]} gets value {first}. "
                f"To look them up by run number, as a replay would, index those values with runs.",
                stacklevel=checks.callers_level(),
            )
        return places

    def require_distinct(self, per_run_values: Sequence[Array]) -> None:
        """Objects to a run that stands twice: with the same number and the same such values."""
        if not self.is_listed or len(np.unique(self.numbers)) == len(self.numbers):
            return
        twice = f"runs={checks.shown(self.numbers)} repeats a number"
        if not per_run_values:
            raise ValueError(f"{twice}, which would count the same run twice. Give each once.")
        columns = [
            values.reshape(len(self.numbers), -1) for values in (self.numbers, *per_run_values)
        ]
        if repeats := len(self.numbers) - len(np.unique(np.hstack(columns), axis=0)):
            warnings.warn(
                f"{twice} with the same settings and data, so {repeats:,} of the runs are copies, "
                "and statistics would count them again. Give each once.",
                stacklevel=checks.callers_level(),
            )


def checked_seed(seed: SeedLike | None) -> int:
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer):
        raise TypeError(f"seed={checks.shown(seed)}: give an integer, a NumPy Generator or None.")
    if seed < 0:
        raise ValueError(f"seed={seed}: give an integer that is not negative.")
    if seed >= 2**64:  # Philox's key has 64 bits.
        return int(np.random.SeedSequence(int(seed)).generate_state(1, np.uint64)[0])
    return int(seed)


def per_run_values(algorithm: Algorithm, selection: RunSelection) -> dict[str, float | Array]:
    """The algorithm's sweepable settings, each as one number or as one for each run."""
    values: dict[str, float | Array] = {}
    for name, value in per_run_settings(algorithm).items():
        if isinstance(value, tuple):
            hint = " To draw F from a range, give DE(F=low, dither=high - low)." * (name == "F")
            array, fix = np.array(value), f"give one number, or one per run.{hint}"
            values[name] = array[selection.pair(name, array, fix)]
        else:
            values[name] = value
    return values
