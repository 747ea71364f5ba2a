"""Local methods on a surface without constraints. What they find is in the surface's ledger."""

import math
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._local.bfgs import Descents, Landscape
from gpude._local.differences import slopes
from gpude._local.ledger import Ledger
from gpude._local.surface import Surface

SETTLED = 1e-9  # A gain, as a share of a surface's unit, that is not worth going on for.

# The simplex, in a surface's steps. Its first edges reach past where the slopes were measured, and
# it ends at about the square root of the precision, below which a minimum's values are all equal.
_SIMPLEX_EDGE, _SIMPLEX_TOLERANCE = 3, 1e-5
# Its evaluations for each variable: in all, and before it is given up if it has gained nothing.
_SIMPLEX_EVALUATIONS, _SIMPLEX_PATIENCE = 300, 25

_MOST_FOR_BFGS = 500  # Variables. Its dense matrix then costs more than L-BFGS-B's extra steps.
_ITERATIONS, _ITERATIONS_PER_DIM = 200, 20  # A quasi-Newton matrix needs dim to fill.
_ROUGH_ITERATIONS = 5  # For each variable, with forward differences.
# In so small a unit its first try crosses the box. A gentle start tends to slide onto a plateau.
_BOLD_UNIT = 1e-5
_FIRST_REACH = 3  # In steps.
_AT_REST = 1e-12  # The pace at which a descent ends, as a share of the surface's unit.
_NO_VALUE = 1e12  # Stands for NaN or infinity, which L-BFGS-B cannot step back from.
# It stops on the slope alone, at the level of the differences' errors, and keeps a long memory.
_LBFGSB_OPTIONS = {"ftol": 0, "gtol": 1e-8, "maxcor": 30}
# A descent is given up if, at the pace of so many evaluations a variable, it would need this many
# times as long to reach a rival's value.
_PACE_EVALUATIONS, _HOPELESS = 30, 50


def is_hopeless(ledger: Ledger, since: int, rival: float) -> bool:
    """Whether a descent that began at this count of evaluations will not catch up with a value."""
    window = _PACE_EVALUATIONS * (len(ledger.best.x) + 1)
    if ledger.evaluations - since < window or not ledger.best.value > rival:
        return False
    return _HOPELESS * ledger.gain_within(window) < ledger.best.value - rival


def follow_simplex(surface: Surface, rival: float) -> None:
    """Descends by Nelder and Mead's method."""
    from scipy.optimize import minimize

    ledger, lower, upper = surface.ledger, surface.lower, surface.upper
    first, since = ledger.best.value, ledger.evaluations
    edges = np.clip(np.where(upper >= -lower, upper, lower), -_SIMPLEX_EDGE, _SIMPLEX_EDGE)
    options = {
        "initial_simplex": np.vstack([np.zeros(surface.dim), np.diag(edges)]),
        "adaptive": surface.dim > 2,
        "xatol": _SIMPLEX_TOLERANCE,
        "fatol": math.inf,
        "maxfev": _SIMPLEX_EVALUATIONS * surface.dim,
    }

    def height(step: Array) -> float:
        return math.inf if math.isnan(found := surface.values(step[None])[0]) else float(found)

    def give_up_if_idle(intermediate_result: Any) -> None:
        is_idle = ledger.evaluations > since + _SIMPLEX_PATIENCE * surface.dim
        is_idle = is_idle and first - ledger.best.value < SETTLED * surface.unit
        if is_idle or is_hopeless(ledger, since, rival):
            raise StopIteration

    minimize(
        height,
        np.zeros(surface.dim),
        method="Nelder-Mead",
        callback=give_up_if_idle,
        bounds=surface.bounds,
        options=options,
    )


def follow_gradients(surface: Surface, rival: float) -> None:
    """Descends by a quasi-Newton method on finite differences."""
    if surface.dim > _MOST_FOR_BFGS:
        follow_with_limited_memory(surface, rival, is_central=True)
        return

    def slopes_at(steps: Array, values: Array) -> Array:
        return slopes(surface, surface.scores, steps[0], None).T

    ledger, since = surface.ledger, surface.ledger.evaluations
    landscape = Landscape(surface.values, slopes_at, slice(None), surface.lower, surface.upper)
    start = np.zeros((1, surface.dim)), np.array([surface.value])
    descent = Descents(landscape, *start, _FIRST_REACH)
    for _ in range(_ITERATIONS + _ITERATIONS_PER_DIM * surface.dim):
        before, gains = descent.values[0], descent.move()
        if before - descent.values[0] <= _AT_REST * surface.unit or is_hopeless(
            ledger, since, rival
        ):
            return
        descent.learn(gains)


def follow_with_limited_memory(surface: Surface, rival: float, is_central: bool) -> None:
    """Descends by L-BFGS-B. Far from a minimum it does well to forget old curvatures."""
    from scipy.optimize import minimize

    since, unit = surface.ledger.evaluations, surface.unit * (1 if is_central else _BOLD_UNIT)

    def height_and_slope(step: Array) -> tuple[float, Array]:
        """They are in the surface's unit, so that neither a constant nor a factor changes them."""
        value = surface.values(step[None])
        height = float(value[0] - surface.value) / unit
        if not math.isfinite(height) or is_hopeless(surface.ledger, since, rival):
            return height if math.isfinite(height) else _NO_VALUE, np.zeros(surface.dim)
        found = slopes(surface, surface.scores, step, None if is_central else value)
        return height, found[:, 0] / unit

    iterations = (
        _ITERATIONS + (_ITERATIONS_PER_DIM if is_central else _ROUGH_ITERATIONS) * surface.dim
    )
    how = {"method": "L-BFGS-B", "jac": True, "options": _LBFGSB_OPTIONS | {"maxiter": iterations}}
    minimize(height_and_slope, np.zeros(surface.dim), bounds=surface.bounds, **how)
