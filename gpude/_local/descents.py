"""SciPy's local methods on a surface. Each leaves what it found in the surface's best point."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._local.constraints import NO_VALUE, SLSQP_TOLERANCE, SurfaceConstraints
from gpude._local.differences import DIFFERENCE_STEP, slopes
from gpude._local.surface import Surface

SETTLED = 1e-9  # A gain, as a share of a surface's unit, that is not worth going on for.

# The simplex, in a surface's steps. Its first edges reach past where the slopes were measured, and
# it ends at about the square root of the precision, below which a minimum's values are all equal.
_SIMPLEX_EDGE, _SIMPLEX_TOLERANCE = 3, 1e-5
# Its evaluations for each variable: in all, and before it is given up if it has gained nothing.
_SIMPLEX_EVALUATIONS, _SIMPLEX_PATIENCE = 300, 40

_MOST_FOR_SLSQP = 60  # Variables. Its dense matrices then cost more than L-BFGS-B's extra steps.
_SLSQP_ITERATIONS, _SLSQP_ITERATIONS_PER_DIM = 200, 20  # A quasi-Newton matrix needs dim to fill.
# It stops on the slope alone, at the level of the differences' errors, and keeps a long memory.
_LBFGSB_OPTIONS = {"ftol": 0, "gtol": 1e-8, "maxcor": 30}
# Margins from the constraints. The first is just above rounding. SLSQP ends on them, to within its
# tolerance, so the others are tried until the point is feasible.
_MARGINS = (1e-9, 1e-6, 1e-3)


def _heights(surface: Surface) -> Callable[[Array], Array]:
    """Values in the surface's unit, so that neither a constant nor a factor changes them."""
    value, unit = surface.best.value, surface.unit or 1
    return lambda steps: (surface.values(steps) - value) / unit


def follow_simplex(surface: Surface) -> None:
    """Descends by Nelder and Mead's method."""
    from scipy.optimize import minimize

    heights, (lower, upper) = _heights(surface), surface.bounds.T
    edges = np.clip(np.where(upper >= -lower, upper, lower), -_SIMPLEX_EDGE, _SIMPLEX_EDGE)
    options = {
        "initial_simplex": np.vstack([np.zeros(surface.dim), np.diag(edges)]),
        "adaptive": surface.dim > 2,
        "xatol": _SIMPLEX_TOLERANCE,
        "fatol": math.inf,
        "maxfev": _SIMPLEX_EVALUATIONS * surface.dim,
    }
    patience = surface.evaluations + _SIMPLEX_PATIENCE * surface.dim

    def height(step: Array) -> float:
        return math.inf if math.isnan(found := heights(step[None])[0]) else float(found)

    def give_up_if_idle(intermediate_result: Any) -> None:
        if surface.evaluations > patience and intermediate_result.fun > -SETTLED:
            raise StopIteration

    minimize(
        height,
        np.zeros(surface.dim),
        method="Nelder-Mead",
        callback=give_up_if_idle,
        bounds=surface.bounds,
        options=options,
    )


def follow_gradients(surface: Surface, constraints: SurfaceConstraints | None) -> None:
    """Descends by a quasi-Newton method on finite differences."""
    from scipy.optimize import minimize

    heights, start, last_slope = _heights(surface), np.zeros(surface.dim), np.zeros(surface.dim)

    def slope(step: Array) -> Array:
        # Far enough inside the constraints that are kept for the differences to stay there.
        centre = constraints.admitted(step, 2 * DIFFERENCE_STEP) if constraints else step
        last_slope[:] = slopes(surface, heights, centre)[:, 0]
        return last_slope.copy()

    def height(step: Array) -> float:
        # The method steps outside the constraints. Where the objective may not be called, it is
        # continued in a straight line from the nearest point where it may.
        near = constraints.admitted(step, _MARGINS[0]) if constraints else step
        found = heights(near[None])[0] + (0 if near is step else last_slope @ (step - near))
        return float(found) if np.isfinite(found) else NO_VALUE

    how: dict[str, Any] = {"method": "L-BFGS-B", "options": dict(_LBFGSB_OPTIONS)}
    if constraints or surface.dim <= _MOST_FOR_SLSQP:
        iterations = _SLSQP_ITERATIONS + _SLSQP_ITERATIONS_PER_DIM * surface.dim
        how = {
            "method": "SLSQP",
            "options": {"ftol": SLSQP_TOLERANCE, "maxiter": iterations},
            "constraints": constraints.for_scipy(_MARGINS[0]) if constraints else (),
        }
    end = minimize(height, start, jac=slope, bounds=surface.bounds, **how).x
    if constraints:
        for margin in _MARGINS:
            if not surface.scores(constraints.projected(end, margin)[None])[0, 1:].any():
                break
