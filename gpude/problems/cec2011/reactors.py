"""CEC 2011's T03 and T04: two reactors, and the integrator that is part of their definition."""

from collections.abc import Sequence

import numpy as np

from gpude._base.typing import Array
from gpude._jit.recording.loop import iterate
from gpude.problems.typing import Formula, Numeric

_END = 0.78
# The tolerances of ode45. They decide its steps, and so are part of the problems' definition.
_TOLERANCE, _ABSOLUTE_TOLERANCE = 0.1, 1e-6
_LOG_GUARD = 1e-30  # Keeps the logarithm finite for a step with no error, in float32 too.
_SMALLEST_SCALE, _LONGEST_STEP = _ABSOLUTE_TOLERANCE / _TOLERANCE, 0.1 * _END
_MOST_ATTEMPTS = 200

# The Dormand-Prince 5(4) pair: stage weights, error weights and the interpolant's coefficients.
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_INTERPOLANT = np.array(
    [
        (1, -183 / 64, 37 / 12, -145 / 128),
        (0, 0, 0, 0),
        (0, 1500 / 371, -1000 / 159, 1000 / 371),
        (0, -125 / 32, 125 / 12, -375 / 64),
        (0, 9477 / 3392, -729 / 106, 25515 / 6784),
        (0, -11 / 7, 11 / 3, -55 / 28),
        (0, 3 / 2, -4, 5 / 2),
    ]
)
_QUARTERS = [_INTERPOLANT @ share ** np.arange(1, 5) for share in (0.25, 0.5, 0.75)]

# Each of the catalyst's ten rates is a cubic in u.
_RATES = np.array(
    [
        (0.002918487, -0.008045787, 0.006749947, -0.001416647),
        (9.509977, -35.00994, 42.83329, -17.33333),
        (26.82093, -95.56079, 113.0398, -44.29997),
        (208.7241, -719.8052, 827.7466, -316.6655),
        (1.350005, -6.850027, 12.16671, -6.666689),
        (0.01921995, -0.0794532, 0.110566, -0.05033333),
        (0.1323596, -0.469255, 0.5539323, -0.2166664),
        (7.339981, -25.27328, 29.93329, -11.99999),
        (-0.3950534, 1.679353, -1.777829, 0.4974987),
        (-2.504665e-5, 0.01005854, -0.01986696, 0.00983347),
    ]
)


def _weighted(weights: Numeric, slopes: Sequence[Numeric]) -> Numeric:
    first, *rest = (weight * slope for weight, slope in zip(weights, slopes) if weight)
    return sum(rest, first)


def _integrate(slope: Formula, start: Array, cost: Formula) -> tuple[Numeric, Numeric]:
    """Integrates as MATLAB's ode45. Returns the last state, and `cost` summed over its outputs.

    Both are NaN if a stage overflows or the attempts run out.
    """

    def attempt(
        t: Numeric, h: Numeric, y: Array, k1: Numeric, total: Numeric, rejected: Numeric
    ) -> Numeric:
        retrying = rejected > 0
        h = np.where(retrying, h, np.minimum(h, _LONGEST_STEP))
        is_final = ~retrying & (1.1 * h >= _END - t)
        h = np.where(is_final, _END - t, h)

        slopes = [k1]
        for weights in _STAGES:
            new = y + h * _weighted(weights, slopes)
            slopes.append(slope(new))
        scale = np.maximum(np.maximum(abs(y), abs(new)), _SMALLEST_SCALE)
        error = h * np.max(abs(_weighted(_ERROR, slopes)) / scale)
        outputs = [*(y + h * _weighted(weights, slopes) for weights in _QUARTERS), new]

        accepted, failed = error <= _TOLERANCE, ~np.isfinite(error)
        ratio = np.exp(0.2 * np.log(error / _TOLERANCE + _LOG_GUARD))
        grown = np.where(retrying, h, h / np.maximum(0.2, 1.25 * ratio))
        shrunk = h * np.where(retrying, 0.5, np.maximum(0.1, 0.8 / ratio))
        state = (
            np.where(accepted, np.where(is_final, np.inf, t + h), t),
            np.where(accepted, grown, shrunk),
            np.where(accepted, new, y),
            np.where(accepted, slopes[-1], k1),
            np.where(accepted, total + sum(map(cost, outputs)), total),
            np.where(accepted, 0.0, 1.0),
        )
        return state, (accepted & is_final) | failed

    k1 = slope(start)
    steepest = np.max(abs(k1) / np.maximum(abs(start), _SMALLEST_SCALE))
    h = np.minimum(_LONGEST_STEP, 0.8 * _TOLERANCE**0.2 / steepest)
    first = (0.0, h, start, k1, cost(start), np.float64(0))
    t, _, y, _, total, _ = iterate(attempt, first, _MOST_ATTEMPTS)
    return np.where(t == np.inf, y, np.nan), np.where(t == np.inf, total, np.nan)


def catalyst(x: Array) -> Numeric:
    """The benzene that the reactor yields with the catalyst blend x[0], times 1000 (T03)."""
    k1, k2, k3, k4, k5, k6, k7, k8, k9, k10 = (np.polyval(row[::-1], x[0]) for row in _RATES)

    def slope(y: Array) -> Numeric:
        y1, y2, _, y4, y5, y6, y7 = y
        return np.stack(
            [
                -k1 * y1,
                k1 * y1 - (k2 + k3) * y2 + k4 * y5,
                k2 * y2,
                k5 * y5 - k6 * y4,
                k3 * y2 + k6 * y4 - (k4 + k5 + k8 + k9) * y5 + k7 * y6 + k10 * y7,
                k8 * y5 - k7 * y6,
                k9 * y5 - k10 * y7,
            ]
        )

    return 1000 * _integrate(slope, np.eye(7)[0], lambda y: 0.0)[0][6]


def stirred_tank(x: Array) -> Numeric:
    """The cost of running the stirred tank reactor with the constant control x[0] (T04)."""
    u = x[0]

    def slope(y: Array) -> Numeric:
        reaction = (y[1] + 0.5) * np.exp(25 * y[0] / (y[0] + 2))
        return np.stack([reaction - (2 + u) * (y[0] + 0.25), 0.5 - y[1] - reaction])

    return _integrate(slope, np.full(2, 0.09), lambda y: np.sum(y**2) + 0.1 * u**2)[1]
