"""Fits a chunk: one descent after another from screened starts, until enough of them agree."""

import numpy as np

from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude._fit.engines import Engine
from gpude._fit.job import Chunk, Job
from gpude._fit.screening import SAMPLES_BY_PASSES
from gpude._fit.uncertainty import covariances
from gpude._local.levenberg import AGREEMENT, Ending, new_tasks

# So many descents have to agree for each parameter that is sampled, and for one more. Each descent
# that ends elsewhere adds one, up to as many again, for as long as there are starts left.
_AGREEING = 2
_FEWEST = 4  # When the starts have run out, half the usual number will do, if it is at least this.
_ROUNDING_ERRORS = 45  # Of a model's value, which leave a loss even for exact data.
_EVEN_WEIGHTS = 30  # If a data set's differ by less than this factor, its starts can ignore them.


def fit_chunk(job: Job, engine: Engine, chunk: Chunk) -> Columns:
    """Gives the columns of `Fits` for the chunk that the engine has prepared."""
    count, floors = len(chunk.y), floors_of(job, chunk)
    has_bases = _can_use_bases(job, chunk)
    agreed, is_settled, which = (
        np.zeros(count, np.int32),
        np.zeros(count, np.bool_),
        np.arange(count),
    )
    least = np.full(count, np.inf, job.real)
    enough = _AGREEING * (int(job.structure.is_sampled.sum()) + 1)
    for made in range(1, job.max_starts + 1):
        if made == 1 and chunk.p0 is not None:
            starts = chunk.p0.astype(job.real)
        else:
            starts = _screened(job, engine, chunk, which, has_bases[which], made - 1)
        before = least[which]
        tasks = new_tasks(starts, before, floors[which])
        engine.descend(which, tasks)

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
        which = which[tally < np.minimum(enough + made - tally, min(2 * enough, job.max_starts))]
        if not len(which):
            break
    is_settled[which] &= agreed[which] >= min(max(enough // 2, _FEWEST), job.max_starts)
    if job.structure.is_stepped and job.max_starts > 1:  # Descents never move along a step.
        is_settled[:] = False
    return _outcome(job, engine, chunk, best, is_settled) | {"agreed": agreed}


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


def _can_use_bases(job: Job, chunk: Chunk) -> Array:
    """It goes by each data set alone, so that a fit does not depend on its batch."""
    if not job.has_bases or chunk.weights is None:
        return np.full(len(chunk.y), job.has_bases)
    return np.asarray(chunk.weights.max(axis=1) < _EVEN_WEIGHTS * chunk.weights.min(axis=1))


def _screened(
    job: Job, engine: Engine, chunk: Chunk, which: Array, has_bases: Array, block: int
) -> Array:
    if has_bases.all():
        return engine.screen_by_bases(which, block)
    starts, others = np.empty((len(which), chunk.boxes.low.shape[1]), job.real), which[~has_bases]
    if has_bases.any():
        starts[has_bases] = engine.screen_by_bases(which[has_bases], block)
    samples = job.samples.points(block, chunk.boxes.take(others), SAMPLES_BY_PASSES)
    starts[~has_bases] = engine.screen_by_passes(others, samples.astype(job.real))
    return starts


def _outcome(job: Job, engine: Engine, chunk: Chunk, best: Array, is_settled: Array) -> Columns:
    boxes, has_value = chunk.boxes, np.isfinite(best["f"])
    if job.loss.is_robust:
        engine.descend(np.arange(len(best)), best, is_for_errors=True)
    used = chunk.y.shape[1] if chunk.weights is None else np.count_nonzero(chunk.weights, axis=1)
    dof = np.broadcast_to(used - boxes.is_free.sum(axis=1), len(best))
    covariance = covariances(best, boxes.is_free, used, dof, job.loss, job.absolute_sigma)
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
