"""The covariance of fitted parameters, from the sums at the minimum."""

import numpy as np

from gpude._base.typing import Array
from gpude._fit.job import Chunk, Job
from gpude._local.ldl import Factors

# With a unit diagonal, an inverse this large has lost too many digits of the sums.
_DOUBTFUL = {"float64": 1e9, "float32": 1e4}
# A singular value below this share of the largest is zero. Differences and ODEs are less exact.
_NULL_OF_EXACT_SLOPES, _NULL_OF_OTHERS = 1e-11, 2e-7
_SHARE_IN_A_NULL_SPACE = 1e-4  # Rounding alone gives a parameter less than this.
_NUMBERS_AT_ONCE = 1 << 20


def covariances(job: Job, chunk: Chunk, tasks: Array, used: Array | int, dof: Array) -> Array:
    """A fixed parameter has no variance, and one that the data cannot tell has an infinite one."""
    (count, dim), loss = tasks["x"].shape, job.loss
    is_free = np.broadcast_to(chunk.boxes.is_free, (count, dim)).T
    inverses, is_untold = _inverses(job, chunk, tasks, is_free)
    if job.absolute_sigma or loss.name == "poisson":
        scale, dof = np.full(count, loss.variance_under_unit_noise()), np.ones(count)
    elif loss.is_robust:  # Huber's formula.
        mean_slope = tasks["pull_slopes"] / used
        scale = np.where(mean_slope > 0, tasks["squared_pulls"] / dof / mean_slope**2, np.inf)
    else:
        scale = tasks["f"] / dof
    is_untold |= is_free & ~((dof > 0) & (scale < np.inf))
    found = np.where(is_untold | is_untold[:, None], np.inf, inverses * scale)
    return np.where(is_free & is_free[:, None], found, 0).transpose(2, 0, 1)


def _inverses(job: Job, chunk: Chunk, tasks: Array, is_free: Array) -> tuple[Array, Array]:
    """Gives the inverses of H, and which parameters lie in a null space. Data sets lie last."""
    dim, count = is_free.shape
    H, (j, k) = np.empty((dim, dim, count)), np.tril_indices(dim)
    H[j, k] = H[k, j] = tasks["H"].T
    diagonal, identity = H.diagonal().T, np.eye(dim)[..., None]
    has_effect = is_free & (diagonal > 0) & np.isfinite(H).all(axis=(0, 1))
    scales = np.where(has_effect, 1 / np.sqrt(diagonal), 0)
    scaled = np.where(has_effect & has_effect[:, None], H * scales * scales[:, None], identity)
    factors = Factors(scaled, 0, np.ones_like(has_effect))
    inverses, is_untold = factors.solved(identity + np.zeros_like(H)), is_free & ~has_effect
    is_sure = (factors.pivots > 0) & (_DOUBTFUL[job.real.name] > inverses.diagonal().T)
    doubtful = np.flatnonzero(~is_sure.all(axis=0))
    step = max(1, _NUMBERS_AT_ONCE // (chunk.y.shape[1] * (dim + 1)))
    for first in range(0, len(doubtful), step):
        some = doubtful[first : first + step]
        slopes = _slopes(job, chunk.take(some), tasks["x"][some]) * scales.T[some, :, None]
        found, is_null = _by_singular_values(job, slopes)
        inverses[..., some] = found.transpose(1, 2, 0)
        is_untold[:, some] |= is_null.T & is_free[:, some]
    return inverses * scales * scales[:, None], is_untold


def _slopes(job: Job, chunk: Chunk, x: Array) -> Array:
    """The rows whose products make H, in float64."""
    own = None if chunk.xdata is None else job.model.own_rows(chunk.xdata)
    found = job.model.with_slopes(x.astype(np.float64), own, chunk.boxes)
    weights = chunk.all_weights()
    if job.loss.name == "poisson":
        weights = weights / np.sqrt(found[:, 0])
    return np.asarray(np.nan_to_num(found[:, 1:] * weights[:, None], posinf=0, neginf=0))


def _by_singular_values(job: Job, slopes: Array) -> tuple[Array, Array]:
    """The same as `_inverses`, without forming H, which squares the condition number."""
    count, dim, _ = slopes.shape
    padded = np.concatenate([slopes, np.zeros((count, dim, dim))], axis=2)
    vectors, values, _ = np.linalg.svd(padded, full_matrices=False)
    is_exact = job.model.is_traced and not job.model.precision
    zero = _NULL_OF_EXACT_SLOPES if is_exact else _NULL_OF_OTHERS
    is_null = (values <= zero * values[:, :1])[:, None]
    weighted = np.where(is_null, 0, vectors / values[:, None])
    shares = np.linalg.norm(vectors * is_null, axis=2)
    return np.vecdot(weighted[:, :, None], weighted[:, None]), shares > _SHARE_IN_A_NULL_SPACE
