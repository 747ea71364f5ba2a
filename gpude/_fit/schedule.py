"""Fits a chunk: one descent after another from screened starts, until enough of them agree."""

import numpy as np

from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude._fit.boxes import Boxes
from gpude._fit.engines import Engine
from gpude._fit.job import Chunk, Job
from gpude._fit.starts import Starts
from gpude._fit.uncertainty import covariances
from gpude._local.levenberg import AGREEMENT, new_tasks
from gpude.backends.lanes import Ending

# So many descents have to agree for each parameter that is sampled, and for one more. Each descent
# that ends elsewhere adds one, up to as many again, for as long as there are starts left.
_AGREEING = 2
_USUAL_STARTS = 64  # With more, the number that have to agree grows as their square root.
_ON_A_PLATEAU = 6  # Times as many have to agree there, since it takes in any number of starts.
_IDLE = 1e-8  # As a share of the loss, the change by which a plateau is known.
_FEWEST = 4  # When the starts have run out, half the usual number will do, if it is at least this.
_ROUNDING_ERRORS = 45  # Of a model's value, which leave a loss even for exact data.


def fit_chunk(job: Job, engine: Engine, chunk: Chunk) -> Columns:
    """Gives the columns of `Fits` for the chunk that the engine has prepared."""
    count, floors = len(chunk.y), floors_of(job, chunk)
    starts = Starts(job, engine, chunk)
    agreed, is_settled = np.zeros(count, np.int32), np.zeros(count, np.bool_)
    which, least = np.arange(count), np.full(count, np.inf, job.real)
    enough = _AGREEING * (starts.sampled + 1) * (1 + starts.is_rugged)
    enough = np.ceil(enough * max(1, job.max_starts / _USUAL_STARTS) ** 0.5)
    for made in range(1, job.max_starts + 1):
        before = least[which]
        tasks = new_tasks(starts.numbered(made - 1, which), before, floors[which])
        engine.descend(which, tasks)
        # Screening goes by least squares, and may choose a model that is negative for counts.
        if job.max_starts > 1 and (is_lost := ~np.isfinite(tasks["f"])).any():
            lost = which[is_lost]
            again = new_tasks(
                starts.unscreened(job.max_starts + made, lost), least[lost], floors[lost]
            )
            engine.descend(lost, again)
            tasks[is_lost] = again

        f = tasks["f"]
        agrees = are_level(f, before, tasks["floor"])
        leads, is_lower = (f < before) & ~agrees, np.flatnonzero(f < before)
        agreed[which] = tally = np.where(leads, 1, agreed[which] + agrees)
        is_settled[which] = (is_settled[which] & ~leads) | (
            (agrees | leads) & (tasks["ending"] == Ending.AT_REST)
        )
        if made == 1:
            best = tasks
        else:
            best[which[is_lower]] = tasks[is_lower]
        least[which] = np.minimum(f, before)
        wanted = enough[which] + np.minimum(made - tally, enough[which])  # More for each miss.
        if len(due := np.flatnonzero(tally >= wanted)):
            is_flat = _is_on_a_plateau(job, best, which[due], chunk.boxes)
            wanted[due[is_flat]] *= _ON_A_PLATEAU
        which = which[tally < np.minimum(wanted, job.max_starts)]
        if not len(which):
            break
    is_settled[which] &= agreed[which] >= (enough[which] // 2).clip(_FEWEST, job.max_starts)
    if job.structure.may_have_steps and job.max_starts > 1:  # Descents never move along a step.
        is_settled &= ~(chunk.boxes.is_free & (_diagonals(best) == 0)).any(axis=1)
    return _outcome(job, engine, chunk, best, is_settled) | {"agreed": agreed}


def _diagonals(tasks: Array) -> Array:
    """Of H, whose lower triangle a task holds."""
    return np.asarray(tasks["H"][:, np.cumsum(np.arange(1, tasks["x"].shape[1] + 1)) - 1])


def _is_on_a_plateau(job: Job, best: Array, which: Array, boxes: Boxes) -> Array:
    """Whether doubling some sampled parameter would leave the loss as it is."""
    tasks = best if len(which) == len(best) else best[which]
    is_idle = _diagonals(tasks) * tasks["x"] ** 2 < _IDLE * tasks["f"][:, None]
    is_idle &= (tasks["x"] != 0) & boxes.take(which).is_free
    return np.asarray(is_idle @ job.structure.is_sampled)


def floors_of(job: Job, chunk: Chunk) -> Array:
    """The loss that the model's own errors leave."""
    error = max(_ROUNDING_ERRORS * float(np.finfo(job.real).eps), job.model.precision)
    y = chunk.y if chunk.weights is None else chunk.y * chunk.weights
    if job.loss.name == "poisson":  # Its terms cancel.
        return np.asarray(max(_ROUNDING_ERRORS * np.finfo(job.real).eps, error**2) * y.sum(axis=1))
    return np.asarray(error**2 * np.vecdot(y, y))


def are_level(a: Array, b: Array, floors: Array) -> Array:
    """Whether two losses are those of one minimum. Rounding moves one by about the root's term."""
    lower = np.abs(np.minimum(a, b))
    return np.asarray(np.abs(a - b) <= AGREEMENT * lower + 4 * floors + np.sqrt(lower * floors) / 4)


def _outcome(job: Job, engine: Engine, chunk: Chunk, best: Array, is_settled: Array) -> Columns:
    boxes, has_value = chunk.boxes, np.isfinite(best["f"])
    if job.loss.is_robust:
        engine.descend(np.arange(len(best)), best, is_for_errors=True)
    used = chunk.y.shape[1] if chunk.weights is None else np.count_nonzero(chunk.weights, axis=1)
    dof = np.broadcast_to(used - boxes.is_free.sum(axis=1), len(best))
    covariance = covariances(job, chunk, best, used, dof)
    x, limits = best["x"], boxes.limits(job.real)
    at_bound = boxes.is_free & ((x <= limits.lower) | (x >= limits.upper)) & has_value[:, None]
    # A bound in float32 may lie on either side of the given one.
    x = np.where(x <= limits.lower, boxes.lower, np.where(x >= limits.upper, boxes.upper, x))
    x[~has_value], covariance[~has_value] = np.nan, np.nan
    status = np.where(is_settled, Status.CONVERGED.value, Status.UNCONFIRMED.value)
    return {
        "x": x,
        "covariance": covariance,
        "chi2": np.where(has_value, best["f"], np.nan),
        "dof": dof,
        "status": np.where(has_value, status, Status.ALL_NAN.value),
        "at_bound": at_bound,
    }
