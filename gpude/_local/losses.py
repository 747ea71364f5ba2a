"""The losses of a fit, and the sums of one pass. The twin is cuda_kernels/local/passes.cuh."""

from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array

LOSSES = ("linear", "soft_l1", "huber", "cauchy", "arctan", "poisson")  # In the kernel's order.


class Sums(NamedTuple):
    """Near a point, the loss after a move d is about f + 2 g.d + d.H.d. Data sets lie last."""

    f: Array
    g: Array
    H: Array
    squared_pulls: Array  # These two are of a robust loss, for Huber's covariance.
    pull_slopes: Array


class Loss(NamedTuple):
    """A loss, and the size of a residual at which a robust one stops being its square."""

    name: str = "linear"
    scale: float = 1.0

    @property
    def is_robust(self) -> bool:
        return self.name not in ("linear", "poisson")

    def terms(self, model: Any, y: Any, weights: Any) -> Any:
        """Each point's share of the loss. The arguments may be traced."""
        if self.name == "poisson":
            deviance = model - y + np.where(y > 0, y * np.log(y / model), 0)
            return _weighed(np.where(model >= 0, 2 * deviance, np.nan), weights)
        squares = _weighed(model - y, weights) ** 2
        return self.scale**2 * self._rho(squares / self.scale**2)[0] if self.is_robust else squares

    def variance_under_unit_noise(self) -> float:
        """Huber's factor of the covariance, for residuals that are standard normal."""
        if not self.is_robust:
            return 1.0
        # By parts, the mean slope of the pull is the mean of the pull times the residual.
        residuals = np.geomspace(1e-4 * min(self.scale, 1), 10, 4000)
        chances = np.exp(-(residuals**2) / 2) * residuals  # Of steps that are even in logarithms.
        pulls = residuals * self._rho((residuals / self.scale) ** 2)[1]
        return float(chances @ pulls**2 * chances.sum() / (chances @ (pulls * residuals)) ** 2)

    def _rho(self, z: Any) -> tuple[Any, Any, Any]:
        """SciPy's rho(z), its slope, and rho' + 2 z rho''."""
        if self.name == "soft_l1":
            root = np.sqrt(1 + z)
            return 2 * z / (root + 1), 1 / root, root**-3
        if self.name == "huber":
            return (
                np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
                np.where(z <= 1, 1, 1 / np.sqrt(z)),
                z <= 1,
            )
        if self.name == "cauchy":
            return np.log1p(z), 1 / (1 + z), (1 - z) / (1 + z) ** 2
        return np.arctan(z), 1 / (1 + z * z), (1 - 3 * z * z) / (1 + z * z) ** 2

    def sums(self, found: Array, y: Array, weights: Array, is_for_errors: bool = False) -> Sums:
        """`found` has for each data set the model's values, and then a row for each derivative.

        With `is_for_errors`, a robust loss leaves H unweighted.
        """
        model, slopes = found[:, 0], found[:, 1:]
        slopes = _weighed(np.where(np.isfinite(slopes), slopes, 0), weights[:, None])
        pulls, bent, zeros = _weighed(model - y, weights), slopes, np.zeros(len(y), y.dtype)
        extras = zeros, zeros
        if self.name == "poisson":
            inverses = np.where(model > 0, 1 / model, 0)
            pulls, bent = _weighed(1 - y * inverses, weights), slopes * inverses[:, None]
        elif self.is_robust:
            _, rho_slopes, pull_slopes = self._rho((pulls / self.scale) ** 2)
            pulls = pulls * rho_slopes
            bent = slopes if is_for_errors else slopes * rho_slopes[:, None]
            extras = np.vecdot(pulls, pulls), (pull_slopes * (weights > 0)).sum(1, y.dtype)
        g, H = np.vecdot(slopes, pulls[:, None]), np.vecdot(bent[:, :, None], slopes[:, None])
        return Sums(self.terms(model, y, weights).sum(axis=1), g.T, H.T, *extras)


def _weighed(values: Any, weights: Any) -> Any:
    """A missing point has a weight of zero. It is selected away, since it may be NaN."""
    return np.where(weights > 0, values * weights, 0)
