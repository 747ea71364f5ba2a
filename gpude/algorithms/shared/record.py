"""Enters a round's trials in their runs' records, the twin of cuda_kernels/record.cuh."""

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays


def record(
    arrays: PopulationArrays, members: Members, trials: Array, scores: Array, won: Array
) -> None:
    """Enters scored trials. `won` says which have taken their targets' places in the population."""
    state, config = arrays.state, arrays.config
    best = arrays.tally.enter(config.milestones, members.run, trials, scores)
    if not len(best):
        return
    run = members.run[best]
    state.best_x[run] = config.box.from_logs(trials[best])
    state.best_member[run] = np.where(won[best], members.individual[best], state.best_member[run])
    state.last_gain[run] = state.generation[run]
