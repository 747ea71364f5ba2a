"""The covariance of fitted parameters, from the sums at the minimum."""

import numpy as np

from gpude._base.typing import Array
from gpude._local.ldl import Factors
from gpude._local.losses import Loss

# With a unit diagonal, an eigenvalue of so many rounding errors is zero.
_ROUNDING_ERRORS = {"float64": 200, "float32": 8}
_DOUBTFUL = 1e4  # An inverse within this factor of that limit gets its eigenvalues looked at.


def covariances(
    tasks: Array, is_free: Array, used: Array | int, dof: Array, loss: Loss, absolute_sigma: bool
) -> Array:
    """A fixed parameter has no variance, and one that the data cannot tell has an infinite one."""
    count, dim = tasks["x"].shape
    H, (j, k) = np.empty((dim, dim, count)), np.tril_indices(dim)
    H[j, k] = H[k, j] = tasks["H"].T
    is_free = np.broadcast_to(is_free, (count, dim)).T
    inverses, is_untold = _inverses(H, is_free, tasks["x"].dtype)
    if loss.is_robust:  # Huber's formula.
        mean_slope = tasks["pull_slopes"] / used
        scale = np.where(mean_slope > 0, tasks["squared_pulls"] / dof / mean_slope**2, np.inf)
    elif absolute_sigma or loss.name == "poisson":
        scale, dof = np.ones(count), np.ones(count)
    else:
        scale = tasks["f"] / dof
    is_untold |= is_free & ~((dof > 0) & (scale < np.inf))
    found = np.where(is_untold | is_untold[:, None], np.inf, inverses * scale)
    return np.where(is_free & is_free[:, None], found, 0).transpose(2, 0, 1)


def _inverses(H: Array, is_free: Array, real: np.dtype[np.floating]) -> tuple[Array, Array]:
    """Gives the inverses, and which parameters lie in a null space."""
    diagonal, identity = H.diagonal().T, np.eye(len(H))[..., None]
    has_effect = is_free & (diagonal > 0) & np.isfinite(H).all(axis=(0, 1))
    scales = np.where(has_effect, 1 / np.sqrt(diagonal), 0)
    scaled = np.where(has_effect & has_effect[:, None], H * scales * scales[:, None], identity)
    factors = Factors(scaled, 0, np.ones_like(has_effect))
    inverses, is_untold = factors.solved(identity + np.zeros_like(H)), is_free & ~has_effect
    zero = _ROUNDING_ERRORS[real.name] * float(np.finfo(real).eps)
    is_sure = (factors.pivots > 0) & (inverses.diagonal().T * zero * _DOUBTFUL < 1)
    if len(doubtful := np.flatnonzero(~is_sure.all(axis=0))):
        values, vectors = np.linalg.eigh(scaled[..., doubtful].transpose(2, 0, 1))
        is_null = (values <= zero * values[:, -1:])[:, None]
        weighted = np.where(is_null, 0, vectors / values[:, None])
        inverses[..., doubtful] = np.vecdot(weighted[:, :, None], vectors[:, None]).transpose(
            1, 2, 0
        )
        # Rounding alone gives the other parameters a share in the null space, of about `zero`.
        is_untold[:, doubtful] |= np.sqrt(zero) / 10 < ((vectors * is_null) ** 2).sum(axis=2).T
    return inverses * scales * scales[:, None], is_untold
