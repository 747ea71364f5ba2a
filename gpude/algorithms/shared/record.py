"""Counts evaluations and keeps the best point, the twin of cuda_kernels/record.cuh."""

from types import SimpleNamespace

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays
from gpude.algorithms.shared.ranking import rank_keys, total_violation


def feasible_best(state: SimpleNamespace) -> Array:
    return np.where(state.best_violation > 0, np.nan, state.best_value)


def record(
    arrays: PopulationArrays, members: Members, trials: Array, scores: Array, won: Array
) -> None:
    """Books the trials exactly as if they had been evaluated one at a time, in order."""
    state = arrays.state
    counts = np.bincount(members.run, minlength=arrays.runs)

    # Few trials beat the best so far, and only those matter. NaN gets through this comparison.
    bar = feasible_best(state).take(members.run)
    contenders = np.flatnonzero(~(scores[:, 0] >= bar))
    keys, run = rank_keys(scores[contenders]), members.run[contenders]
    better = keys < state.best_key[run]
    contenders, keys, run = contenders[better], keys[better], run[better]
    violation = total_violation(scores[contenders])
    state.evaluations += counts
    if len(arrays.config.record_at) > 1 or len(arrays.config.record_levels) > 1:
        evaluation = (state.evaluations - np.cumsum(counts))[run] + contenders + 1
        values = np.where(violation > 0, np.nan, scores[contenders, 0])
        _record_best_at(arrays, run, evaluation, values)
        _record_levels(arrays, run, evaluation, values)
    if not len(contenders):
        return

    order = np.lexsort((keys, run))
    firsts = order[run.searchsorted(run) == np.arange(len(run))]  # Each run's best.
    best, run = contenders[firsts], run[firsts]
    state.best_key[run] = keys[firsts]
    state.best_value[run] = scores[best, 0]
    state.best_violation[run] = violation[firsts]
    state.best_x[run] = arrays.config.box.from_logs(trials[best])
    state.best_member[run] = np.where(won[best], members.individual[best], state.best_member[run])
    state.last_gain[run] = state.generation[run]


def _record_best_at(arrays: PopulationArrays, run: Array, evaluation: Array, values: Array) -> None:
    state, record_at = arrays.state, arrays.config.record_at
    while (due := record_at[state.next_at] <= state.evaluations).any():
        best = feasible_best(state)
        in_time = evaluation <= record_at[state.next_at[run]]
        np.fmin.at(best, run[in_time], values[in_time])
        state.best_at[due, state.next_at[due]] = best[due]
        state.next_at += due


def _record_levels(arrays: PopulationArrays, run: Array, evaluation: Array, values: Array) -> None:
    state, levels = arrays.state, arrays.config.record_levels
    while (reached := values <= levels[state.next_level[run]]).any():
        due, firsts = np.unique(run[reached], return_index=True)
        state.evaluations_to[due, state.next_level[due]] = evaluation[reached][firsts]
        state.next_level[due] += 1
