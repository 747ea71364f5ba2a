"""A problem's constraints in the coordinates of a surface, as SciPy's SLSQP takes them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._local.differences import DIFFERENCE_STEP, slopes
from gpude._local.surface import Surface
from gpude._problem.calls import FunctionCalls
from gpude._problem.constraints import UserConstraint

# SLSQP's own stopping rule, set so low that it goes on for as long as the differences have digits.
SLSQP_TOLERANCE = 1e-12
NO_VALUE = 1e12  # Stands for NaN or infinity, which SLSQP cannot step back from.
# A band this narrow, in steps, is given as an equality: as two sides it would be degenerate.
_THIN_BAND = 1e-4
_PROJECTION_ITERATIONS = 30  # It takes one for linear constraints, and a few for curved ones.


class SurfaceConstraints:
    """A problem's constraints on a surface.

    A `margin` is a distance to keep from them, in steps.
    """

    def __init__(
        self, surface: Surface, constraints: Sequence[UserConstraint], calls: FunctionCalls
    ) -> None:
        """The equalities among `constraints` have been widened by their tolerance."""
        self._surface, self._constraints, self._calls = surface, constraints, calls
        sizes = [calls.values(one, surface.best.x).size for one in constraints]
        parts = [
            [np.broadcast_to(part, size) for part in (one.lb, one.ub, one.keep_feasible)]
            for one, size in zip(constraints, sizes)
        ]
        self._lower, self._upper, self._is_kept = map(np.concatenate, zip(*parts))

    def _values(self, steps: Array) -> Array:
        rows = [
            np.concatenate([self._calls.values(one, x).reshape(-1) for one in self._constraints])
            for x in self._surface.points(steps)
        ]
        return np.array(rows, float)

    def _gradients(self, step: Array) -> Array:
        return slopes(self._surface, self._values, step).T

    def for_scipy(
        self, margin: float, which: Array | bool = True, at: Array | None = None
    ) -> list[dict[str, Any]]:
        """The constraints in `which`, each scaled to a slope of 1 at `at`, or at the centre."""
        at = np.zeros(self._surface.dim) if at is None else at
        norms = np.linalg.norm(self._gradients(at), axis=1)
        which = which & (norms > 0)  # The others cannot be changed from here.
        # A band has to leave room for the margin on both sides, twice over.
        is_thin = which & (self._upper - self._lower <= norms * (_THIN_BAND + 4 * margin))
        sides = [
            ("eq", is_thin, 1, (self._lower + self._upper) / 2, 0),
            ("ineq", which & ~is_thin & np.isfinite(self._lower), 1, self._lower, margin),
            ("ineq", which & ~is_thin & np.isfinite(self._upper), -1, self._upper, margin),
        ]

        def side(kind: str, rows: Array, sign: int, limit: Array, gap: float) -> dict[str, Any]:
            factors = sign / norms[rows]
            return {
                "type": kind,
                "fun": lambda step: np.nan_to_num(
                    factors * (self._values(step[None])[0] - limit)[rows] - gap, nan=-NO_VALUE
                ),
                "jac": lambda step: factors[:, None] * self._gradients(step)[rows],
            }

        return [side(*parts) for parts in sides if parts[1].any()]

    def projected(self, step: Array, margin: float, which: Array | bool = True) -> Array:
        """The nearest point that meets the constraints. It takes no call of the objective."""
        from scipy.optimize import minimize

        step = np.clip(np.nan_to_num(step), *self._surface.bounds.T)
        nearest: Array = minimize(
            lambda other: (0.5 * np.sum((other - step) ** 2), other - step),
            step,
            jac=True,
            method="SLSQP",
            bounds=self._surface.bounds,
            constraints=self.for_scipy(margin, which, step),
            options={"ftol": SLSQP_TOLERANCE, "maxiter": _PROJECTION_ITERATIONS},
        ).x
        return nearest

    def admitted(self, step: Array, margin: float) -> Array:
        """The nearest point at which, and a margin around which, the objective may be called."""
        if not self._is_kept.any():
            return step
        is_wide = margin > DIFFERENCE_STEP
        values = self._values(self._surface.both_ways(step, margin / 2) if is_wide else step[None])
        if ((values >= self._lower) & (values <= self._upper))[:, self._is_kept].all():
            return step
        return self.projected(step, margin, self._is_kept)
