"""Whether a run stops after a generation, the twin of cuda_kernels/stopping.cuh."""

import numpy as np

from gpude._base.status import Status
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import PopulationArrays
from gpude.algorithms.shared.limits import PAUSED
from gpude.algorithms.shared.ranking import total_violation


def stop(arrays: PopulationArrays, running: Array) -> None:
    state, limits = arrays.state, arrays.config.limits
    # Of several reasons to stop, the last here is the one reported.
    for status, applies in (
        (PAUSED, limits.has_pauses and _is_due_to_pause(arrays)),
        (Status.PATIENCE, state.generation - state.last_gain >= limits.patience),
        (Status.MAX_GENERATIONS, state.generation >= limits.max_generations),
        (Status.MAX_EVALUATIONS, state.evaluations >= limits.max_evaluations),
        (Status.CONVERGED, limits.has_tolerance and _has_converged(arrays)),
        (Status.TARGET, arrays.tally.feasible_best <= limits.target),
    ):
        if applies is not False:
            state.status[running & applies] = int(status)


def _is_due_to_pause(arrays: PopulationArrays) -> Array:
    state, limits = arrays.state, arrays.config.limits
    due: Array = state.evaluations >= limits.pause_evaluations
    due |= state.generation >= limits.pause_generations
    if limits.pause_every:
        due |= (state.generation > 0) & (state.generation % limits.pause_every == 0)
    return due


def _has_converged(arrays: PopulationArrays) -> Array:
    state, limits, box = arrays.state, arrays.config.limits, arrays.config.box
    members = arrays.first(state.size)[:, :, None]

    def spans(numbers: Array) -> Array:
        highest: Array = numbers.max(axis=1, where=members, initial=-np.inf)
        highest -= numbers.min(axis=1, where=members, initial=np.inf)
        return highest

    values = np.where(total_violation(state.scores)[..., None] > 0, np.nan, state.scores[..., :1])
    points = np.where(box.is_integer & ~box.is_log, np.rint(state.population), state.population)
    converged: Array = spans(values)[:, 0] <= limits.ftol
    converged |= (spans(points) <= limits.xtol * (box.random_upper - box.random_lower)).all(axis=1)
    converged &= state.evaluations >= state.size
    return converged
