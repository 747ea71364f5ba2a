"""Whether a run stops after a generation, the twin of cuda_kernels/stopping.cuh."""

import numpy as np

from gpude._base.status import Status
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import PopulationArrays
from gpude.algorithms.shared.limits import COLLAPSED, PAUSED
from gpude.algorithms.shared.ranking import total_violation

# By precision, the spread of a population that has collapsed. Its values agree to 4,096 rounding
# errors, as a sum of many terms does, or to 8 in float32, which has few digits to spare. Near a
# smooth minimum of 0 the values never agree, but the points do, to that share to the power 2/3.
COLLAPSED_VALUES = {"float64": 2.0**-40, "float32": 2.0**-20}
COLLAPSED_POINTS = {"float64": 9.4e-9, "float32": 9.7e-5}
# Equal values in a run that has never gained are a plateau on which it found nothing, unless its
# points lie within this share of the box, as they do around a start that was already the minimum.
_NO_PLATEAU = 2.0**-7
LIMIT_STATUSES = (Status.MAX_EVALUATIONS, Status.MAX_GENERATIONS, Status.PATIENCE)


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
    is_at_limit = (
        running & (min(LIMIT_STATUSES) <= state.status) & (state.status <= max(LIMIT_STATUSES))
    )
    if is_at_limit.any():
        state.status[is_at_limit & _has_collapsed(arrays)] += COLLAPSED


def _is_due_to_pause(arrays: PopulationArrays) -> Array:
    state, limits = arrays.state, arrays.config.limits
    due: Array = state.evaluations >= limits.pause_evaluations
    due |= state.generation >= limits.pause_generations
    if limits.pause_every:
        due |= (state.generation > 0) & (state.generation % limits.pause_every == 0)
    return due


def _spans(arrays: PopulationArrays) -> tuple[Array, Array]:
    """How far each run's values spread, and its points in each variable.

    The first is NaN unless all values are finite and feasible, and both until all are scored.
    """
    state, box = arrays.state, arrays.config.box
    counts = np.isfinite(state.scores[..., 0]) & ~(total_violation(state.scores) > 0)
    values = np.where(counts, state.scores[..., 0], np.nan)
    points = np.where(box.is_integer & ~box.is_log, np.rint(state.population), state.population)
    numbers, members = np.dstack([values, points]), arrays.first(state.size)[:, :, None]
    spans = numbers.max(axis=1, where=members, initial=-np.inf)
    spans -= numbers.min(axis=1, where=members, initial=np.inf)
    spans[state.evaluations < state.size] = np.nan
    return spans[:, 0], spans[:, 1:]


def _has_converged(arrays: PopulationArrays) -> Array:
    limits, box, (values, points) = arrays.config.limits, arrays.config.box, _spans(arrays)
    is_close = points <= limits.xtol * (box.random_upper - box.random_lower)
    return np.asarray((values <= limits.ftol) | is_close.all(axis=1))


def _has_collapsed(arrays: PopulationArrays) -> Array:
    box, precision, (values, points) = arrays.config.box, arrays.config.dtype.name, _spans(arrays)
    widths = np.where(box.is_log, 1, box.first_upper - box.first_lower)
    is_level = values <= COLLAPSED_VALUES[precision] * np.abs(arrays.state.best_value)
    share = np.where(is_level, _NO_PLATEAU, COLLAPSED_POINTS[precision]).astype(points.dtype)
    is_point = (points <= share[:, None] * widths).all(axis=1) & ~np.isnan(values)
    return np.asarray(is_point | (is_level & (arrays.state.last_gain > 0)))
