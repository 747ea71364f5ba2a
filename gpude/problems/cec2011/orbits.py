"""Two-body motion about the Sun: Kepler's problem and Lambert's."""

import numpy as np

from gpude._base.typing import Array
from gpude._jit.recording.loop import iterate
from gpude.problems.cec2011.planets import SUN
from gpude.problems.typing import Numeric

_MOST_STEPS = 60
# Each iteration ends at a step this small. Both converge faster than linearly, so the error that
# is left is far smaller than the last step.
_KEPLER_TOLERANCE = 1e-9
_LAMBERT_TOLERANCE = 1e-11
_LOG_GUARD = 1e-300  # Keeps the logarithm finite at a mean anomaly of 0.
_NEAR_PARABOLA = 0.01  # Within this of x = 1, the closed form of the time of flight cancels.
_FIRST_GUESS = 0.5233  # The secant method starts from x at minus and plus this.


def length(vector: Array) -> Numeric:
    """The Euclidean length of a vector."""
    return np.sqrt(np.sum(vector**2))


def unit(vector: Array) -> Numeric:
    """The unit vector in the direction of a vector."""
    return vector / length(vector)


def _sine_and_cosine(angle: Numeric, is_ellipse: Numeric) -> tuple[Numeric, Numeric]:
    """The sine and cosine of an anomaly: circular on an ellipse, hyperbolic on a hyperbola."""
    rising = np.exp(angle)
    sine = np.where(is_ellipse, np.sin(angle), (rising - 1 / rising) / 2)
    return sine, np.where(is_ellipse, np.cos(angle), (rising + 1 / rising) / 2)


def _asinh(value: Numeric) -> Numeric:
    return np.copysign(np.log(abs(value) + np.sqrt(value**2 + 1)), value)


def propagate(position: Array, velocity: Array, seconds: Numeric) -> tuple[Numeric, Numeric]:
    """Solves Kepler's problem: the position and velocity after coasting for this long."""
    distance = length(position)
    a = 1 / (2 / distance - np.sum(velocity**2) / SUN)
    is_ellipse, side = a > 0, np.sign(a)
    rate, momentum = np.sqrt(SUN / abs(a) ** 3), np.sqrt(SUN * abs(a))
    c0, s0 = 1 - distance / a, np.sum(position * velocity) / momentum
    e = np.sqrt(c0**2 + side * s0**2)
    first = np.where(is_ellipse, np.arctan2(s0, c0), _asinh(s0 / e))
    mean = side * (first - s0) + rate * seconds
    turns = np.where(is_ellipse, 2 * np.pi * np.floor(mean / (2 * np.pi)), 0)
    mean = mean - turns

    def newton(anomaly: Numeric) -> Numeric:
        sine, cosine = _sine_and_cosine(anomaly, is_ellipse)
        step = (anomaly - e * sine - side * mean) / (1 - e * cosine)
        return [anomaly - step], ~(abs(step) > _KEPLER_TOLERANCE)

    # From these starts Newton's method converges even as e nears 1.
    cube_root = np.exp(np.log(6 * abs(mean) + _LOG_GUARD) / 3)
    hyperbolic_start = np.copysign(np.minimum(_asinh(abs(mean / (e - 1))), cube_root), mean)
    (last,) = iterate(newton, [np.where(is_ellipse, np.pi, hyperbolic_start)], _MOST_STEPS)

    swept = last + turns - first
    sine, cosine = _sine_and_cosine(swept, is_ellipse)
    drop = a * (1 - cosine)
    reached = (1 - drop / distance) * position + (seconds - side * (swept - sine) / rate) * velocity
    reach = length(reached)
    return reached, -momentum * sine / (reach * distance) * position + (1 - drop / reach) * velocity


def _flight_time(x: Numeric, lam: Numeric) -> Numeric:
    """Lancaster's time of flight, without dimensions."""
    gap = 1 - x**2
    y, root = np.sqrt(1 - lam**2 * gap), np.sqrt(abs(gap))
    kappa = y - lam * x
    angle = np.where(x < 1, np.arctan2(kappa * root, x * y + lam * gap), _asinh(kappa * root))
    # Near a parabola that form cancels, and Battin's series takes over.
    z, series = (1 - lam - x * kappa) / 2, 1.0
    for j in reversed(range(11)):
        series = 1 + series * (z * ((3 + j) / (2.5 + j)))
    near_parabola = (kappa**3 * (4 / 3) * series + 4 * lam * kappa) / 2
    return np.where(abs(x - 1) < _NEAR_PARABOLA, near_parabola, (angle / root - x + lam * y) / gap)


def lambert(start: Array, end: Array, seconds: Numeric) -> tuple[Numeric, Numeric]:
    """Solves Lambert's problem: the velocities at both ends of the prograde arc between two
    positions that takes this long, with no full revolution.
    """
    r1, r2, chord = length(start), length(end), length(end - start)
    from_start, from_end = start / r1, end / r2
    normal = np.cross(from_start, from_end)
    way = np.where(normal[2] > 0, 1, -1)
    half_perimeter, mean_radius = (r1 + r2 + chord) / 2, np.sqrt(r1 * r2)
    # The sum and the difference of two unit vectors give the cosine and sine of half their angle.
    lam = way * mean_radius * length(from_start + from_end) / (2 * half_perimeter)
    sigma = mean_radius * length(from_start - from_end) / chord
    wanted = seconds * np.sqrt(2 * SUN / half_perimeter**3)

    # The secant method in log(1 + x), in which the logarithm of the time is nearly linear.
    def secant(before: Numeric, miss_before: Numeric, now: Numeric) -> Numeric:
        miss = np.log(_flight_time(np.exp(now) - 1, lam) / wanted)
        step = np.where(miss == miss_before, 0, miss * (now - before) / (miss - miss_before))
        return [now, miss, now - step], ~(abs(step) > _LAMBERT_TOLERANCE)

    first_miss = np.log(_flight_time(-_FIRST_GUESS, lam) / wanted)
    guesses = [np.log(1 - _FIRST_GUESS), first_miss, np.log(1 + _FIRST_GUESS)]
    x = np.exp(iterate(secant, guesses, _MOST_STEPS)[2]) - 1

    y, rho = np.sqrt(1 - lam**2 * (1 - x**2)), (r1 - r2) / chord
    speed, across = np.sqrt(SUN * half_perimeter / 2), way * sigma * (y + lam * x) * unit(normal)
    leaving = ((lam * y - x) - rho * (lam * y + x)) * from_start + np.cross(across, from_start)
    arriving = np.cross(across, from_end) - ((lam * y - x) + rho * (lam * y + x)) * from_end
    return speed / r1 * leaving, speed / r2 * arriving
