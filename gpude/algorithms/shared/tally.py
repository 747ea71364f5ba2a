"""The one way in which an evaluation is entered in a run's records.

cuda_kernels/record.cuh is its twin, for the evaluations that a kernel makes.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from gpude._base.typing import Array
from gpude.algorithms.shared.ranking import rank_keys, total_violation


class Milestones(NamedTuple):
    """The counts and levels at which a run keeps records, in the order that it meets them."""

    counts: Array  # Rising, and ending with a count that is never reached.
    levels: Array  # Falling, and ending with NaN.

    @classmethod
    def of(cls, record_at: Array, record_levels: Array, dtype: np.dtype[Any]) -> Self:
        counts, levels = sorted(set(record_at.tolist())), sorted(set(record_levels.tolist()))
        return cls(
            np.array([*counts, 2**63 - 1], np.int64),
            rounded_down([*reversed(levels), math.nan], dtype),
        )


def rounded_down(values: ArrayLike, dtype: np.dtype[Any]) -> Array:
    """Levels in a precision. Rounding up could let a value reach one that it is just above."""
    exact = np.asarray(values, np.float64)
    if dtype == exact.dtype:
        return exact
    rounded = exact.astype(dtype)
    return np.where(rounded > exact, np.nextafter(rounded, -np.inf), rounded)


@dataclasses.dataclass
class Tally:
    """The fields of the runs' states that their evaluations change, with a row for each run."""

    evaluations: Array
    best_key: Array
    best_x: Array
    best_value: Array
    best_violation: Array
    best_at: Array
    next_at: Array  # The first of the milestones' counts that is still ahead.
    evaluations_to: Array
    next_level: Array  # The first of their levels that is not reached.

    @classmethod
    def within(cls, state: Mapping[str, Array]) -> Self:
        """A tally that writes into the state's own arrays."""
        return cls(*(state[name] for name in cls.__annotations__))

    @property
    def feasible_best(self) -> Array:
        """Each run's best value, or NaN if it has found no feasible point."""
        return np.where(self.best_violation > 0, np.nan, self.best_value)

    def enter(
        self,
        milestones: Milestones,
        run: Array,
        points: Array,
        scores: Array,
        costs: Array | None = None,
    ) -> Array:
        """Enters evaluations as if they had been made one at a time, and gives the places of those
        that have become their run's best.

        `run` says whose each is, and must not fall. `costs` says how many evaluations each stands
        for, of which it is the last and the best. By default that is one.
        """
        counts = np.bincount(run, costs, len(self.evaluations)).astype(np.int64, copy=False)

        # Few evaluations beat the best so far, and only those matter. NaN gets through this test.
        contenders = np.flatnonzero(~(scores[:, 0] >= self.feasible_best.take(run)))
        keys = rank_keys(scores[contenders])
        better = keys < self.best_key[run[contenders]]
        contenders, keys = contenders[better], keys[better]
        run, violation = run[contenders], total_violation(scores[contenders])
        self.evaluations += counts
        if len(milestones.counts) > 1 or len(milestones.levels) > 1:
            spent = contenders + 1 if costs is None else np.cumsum(costs)[contenders]
            evaluation = (self.evaluations - np.cumsum(counts))[run] + spent
            values = np.where(violation > 0, np.nan, scores[contenders, 0])
            self._enter_at_counts(milestones.counts, run, evaluation, values)
            self._enter_at_levels(milestones.levels, run, evaluation, values)
        if not len(contenders):
            return contenders

        order = np.lexsort((keys, run))
        firsts = order[run.searchsorted(run) == np.arange(len(run))]  # Each run's best.
        best: Array = contenders[firsts]
        run = run[firsts]
        self.best_key[run] = keys[firsts]
        self.best_value[run] = scores[best, 0]
        self.best_violation[run] = violation[firsts]
        self.best_x[run] = points[best]
        return best

    def _enter_at_counts(self, counts: Array, run: Array, evaluation: Array, values: Array) -> None:
        while (due := counts[self.next_at] <= self.evaluations).any():
            best = self.feasible_best
            in_time = evaluation <= counts[self.next_at[run]]
            np.fmin.at(best, run[in_time], values[in_time])
            self.best_at[due, self.next_at[due]] = best[due]
            self.next_at += due

    def _enter_at_levels(self, levels: Array, run: Array, evaluation: Array, values: Array) -> None:
        while (reached := values <= levels[self.next_level[run]]).any():
            due, firsts = np.unique(run[reached], return_index=True)
            self.evaluations_to[due, self.next_level[due]] = evaluation[reached][firsts]
            self.next_level[due] += 1
