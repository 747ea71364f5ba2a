"""CEC 2011's T12 and T13: ESA's model of fly-bys with one deep-space manoeuvre a leg."""

from collections.abc import Sequence

import numpy as np

from gpude._base.typing import Array
from gpude._jit.recording.loop import iterate
from gpude.problems.cec2011.orbits import lambert, length, propagate, unit
from gpude.problems.cec2011.planets import EARTH, JUPITER, MERCURY, SATURN, VENUS, Planet, states
from gpude.problems.typing import Numeric

_DAY = 86400

# Launch date, speed and direction; each leg's days; where in each the manoeuvre falls; each
# fly-by's height in planet radii; and each fly-by's angle.
MESSENGER_BOUNDS: list[tuple[float, float]] = [
    *[(1900, 2300), (2.5, 4.05), (0, 1), (0, 1)],
    *[(100, 500)] * 5,
    (100, 600),
    *[(0.01, 0.99)] * 6,
    *[(1.1, 6)] * 2,
    *[(1.05, 6)] * 3,
    *[(-np.pi, np.pi)] * 5,
]
CASSINI_BOUNDS: list[tuple[float, float]] = [
    *[(-1000, 0), (3, 5), (0, 1), (0, 1)],
    *[(100, 400), (100, 500), (30, 300), (400, 1600), (800, 2200)],
    *[(0.01, 0.9)] * 5,
    *[(1.05, 6), (1.05, 6), (1.15, 6.5), (1.7, 291)],
    *[(-np.pi, np.pi)] * 4,
]


def _launch(x: Array, position: Array, velocity: Array) -> Numeric:
    forward, up = unit(velocity), unit(np.cross(position, velocity))
    longitude, rise = 2 * np.pi * x[2], 1 - 2 * x[3]
    level = np.cos(longitude) * forward + np.sin(longitude) * np.cross(up, forward)
    return velocity + x[1] * (np.sqrt(1 - rise**2) * level + rise * up)


def _fly_by(
    relative: Array, planet_velocity: Array, height_over_mu: Numeric, angle: Numeric
) -> Numeric:
    speed = length(relative)
    half_turn_sine = 1 / (1 + height_over_mu * speed**2)
    along = relative / speed
    sideways = unit(np.cross(along, planet_velocity))
    across = np.cos(angle) * sideways + np.sin(angle) * np.cross(along, sideways)
    sine, cosine = 2 * half_turn_sine * np.sqrt(1 - half_turn_sine**2), 1 - 2 * half_turn_sine**2
    return planet_velocity + speed * (cosine * along + sine * across)


def _journey(x: Array, planets: Sequence[Planet]) -> tuple[Numeric, Numeric]:
    """The sum of the manoeuvres, and the speed of arrival at the last planet."""
    legs = len(planets) - 1
    days, shares, heights, angles = np.split(x[4:], [legs, 2 * legs, 3 * legs - 1])
    positions, velocities = states(planets, np.cumsum(np.concatenate([x[:1], days])))
    # The last planet gets a fly-by too, which is not used, so that all legs are alike.
    sizes = np.array([planet.radius / planet.mu for planet in planets[1:]])
    fly_bys = [np.append(heights, 1) * sizes, np.append(angles, 0)]
    schedule = np.column_stack([positions[1:], velocities[1:], days * _DAY, shares, *fly_bys])

    # A loop that takes the next row each time compiles one leg, where Python's would compile six.
    def leg(
        rows: Array, position: Array, velocity: Array, cost: Numeric, arrival: Numeric
    ) -> Numeric:
        planet, planet_velocity, (seconds, share, height, angle) = np.split(rows[0], [3, 6])
        midway, coasting = propagate(position, velocity, share * seconds)
        boosted, arriving = lambert(midway, planet, (1 - share) * seconds)
        relative = arriving - planet_velocity
        onward = _fly_by(relative, planet_velocity, height, angle)
        cost = cost + length(boosted - coasting)
        return [np.roll(rows, -1, axis=0), planet, onward, cost, length(relative)], False

    start = [schedule, positions[0], _launch(x, positions[0], velocities[0]), 0.0, 0.0]
    *_, cost, arrival = iterate(leg, start, legs)
    return cost, arrival


def messenger(x: Array) -> Numeric:
    """The total change of velocity, in km/s, of a mission into orbit about Mercury (T12)."""
    cost, arrival = _journey(x, [EARTH, VENUS, VENUS, *[MERCURY] * 4])
    periapsis, eccentricity = 2640, 0.704  # Of the orbit about Mercury to be entered.
    passing = np.sqrt(arrival**2 + 2 * MERCURY.mu / periapsis)
    return cost + abs(passing - np.sqrt(MERCURY.mu * (1 + eccentricity) / periapsis))


def cassini(x: Array) -> Numeric:
    """The total change of velocity, in km/s, of a mission to meet Saturn (T13)."""
    cost, arrival = _journey(x, [EARTH, VENUS, VENUS, EARTH, JUPITER, SATURN])
    return x[1] + cost + arrival
