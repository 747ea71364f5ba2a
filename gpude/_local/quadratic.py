"""Small quadratic programs, by Lawson and Hanson's reduction to non-negative least squares."""

import numpy as np

from gpude._base.typing import Array

_ITERATIONS_A_ROW = 10
_NO_ROOM = 1e-10  # A squared residual below this means that the rows contradict each other.


def shortest(rows: Array, least: Array) -> tuple[Array, Array] | None:
    """The shortest y with rows @ y >= least, with the rows' multipliers, if there is one."""
    from scipy.optimize import nnls

    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    norms[norms == 0] = np.inf
    distances = least / norms
    if (scale := distances.max()) <= 0:
        return np.zeros(rows.shape[1]), np.zeros(len(rows))
    system, wanted = np.vstack([rows.T / norms, distances / scale]), np.zeros(rows.shape[1] + 1)
    wanted[-1] = 1
    try:
        weights = nnls(system, wanted, maxiter=_ITERATIONS_A_ROW * len(rows))[0]
    except (RuntimeError, ValueError):  # It goes round in circles, or a number is not finite.
        return None
    residual = system @ weights - wanted
    if not -residual[-1] > _NO_ROOM:
        return None
    factor = scale / -residual[-1]
    return factor * residual[:-1], factor * weights / norms


def lowest(hessian: Array, slope: Array, rows: Array, least: Array) -> tuple[Array, Array] | None:
    """The same for the d that minimises slope @ d + d @ hessian @ d / 2."""
    try:
        undo = np.linalg.inv(np.linalg.cholesky(hessian))
    except np.linalg.LinAlgError:
        return None
    free = -undo.T @ (undo @ slope)
    if (found := shortest(rows @ undo.T, least - rows @ free)) is None:
        return None
    step, multipliers = free + undo.T @ found[0], found[1]
    if (is_active := multipliers > 0).any():  # The sum has lost digits, which this wins back.
        norms = np.linalg.norm(rows[is_active], axis=1)
        missed = (least - rows @ step)[is_active] / norms
        step += np.linalg.lstsq(rows[is_active] / norms[:, None], missed, 1e-10)[0]
    return step, multipliers
