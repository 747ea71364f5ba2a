"""ESA's analytic ephemerides and planetary constants, in km, s and radians."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.problems.typing import Numeric

SUN = 1.32712428e11  # Gravitational parameter.
_AU = 149597870.691


class Planet(NamedTuple):
    """A planet's gravitational parameter, radius and orbit."""

    mu: float
    radius: float
    axis: float  # In AU.
    # Cubics in centuries since 1900: the eccentricity; then in degrees the inclination, the
    # ascending node, the argument of periapsis and the mean anomaly.
    elements: tuple[tuple[float, float, float, float], ...]


MERCURY = Planet(
    22321,
    2440,
    0.3870986,
    (
        (0.20561421, 2.046e-5, -3e-8, 0),
        (7.0028805555555556, 1.8608333333333333e-3, -1.8333333333333333e-5, 0),
        (47.145944444444444, 1.1852083333333333, 1.7388888888888889e-4, 0),
        (28.753752777777778, 0.37028055555555556, 1.2083333333333333e-4, 0),
        (102.27938055555556, 149472.51528888889, 6.3888888888888889e-6, 0),
    ),
)
VENUS = Planet(
    324860,
    6052,
    0.7233316,
    (
        (0.00682069, -4.774e-5, 9.1e-8, 0),
        (3.3936305555555556, 1.0058333333333333e-3, -9.7222222222222222e-7, 0),
        (75.779647222222222, 0.89985, 4.1e-4, 0),
        (54.384186111111111, 0.50818611111111111, -1.3863888888888889e-3, 0),
        (212.60321944444444, 58517.803875, 1.2860555555555556e-3, 0),
    ),
)
EARTH = Planet(
    398601.19,
    6378,
    1.00000023,
    (
        (0.01675104, -4.18e-5, -1.26e-7, 0),
        (0, 0, 0, 0),
        (0, 0, 0, 0),
        (101.22083333333333, 1.719175, 4.5277777777777778e-4, 3.3333333333333333e-6),
        (358.47584444444444, 35999.04975, -1.5027777777777778e-4, -3.3333333333333333e-6),
    ),
)
JUPITER = Planet(
    126.7e6,
    71492,
    5.202561,
    (
        (0.04833475, 1.6418e-4, -4.676e-7, -1.7e-9),
        (1.3087361111111111, -5.6961111111111111e-3, 3.8888888888888889e-6, 0),
        (99.443386111111111, 1.01053, 3.5222222222222222e-4, -8.5111111111111111e-6),
        (273.27754166666667, 0.59943166666666667, 7.0405e-4, 5.0777777777777778e-6),
        (225.32832777777778, 3034.6920238888889, -7.2158888888888889e-4, 1.7844444444444444e-6),
    ),
)
# Saturn is never flown by, so its size does not matter.
SATURN = Planet(
    1,
    1,
    9.554747,
    (
        (0.05589232, -3.455e-4, -7.28e-7, 7.4e-10),
        (2.4925194444444444, -3.9188888888888889e-3, -1.5488888888888889e-5, 4.4444444444444444e-8),
        (112.79038888888889, 0.87319513888888889, -1.5218055555555556e-4, -5.3055555555555556e-6),
        (338.30777222222222, 1.0852206944444444, 9.7854166666666667e-4, 9.9166666666666667e-6),
        (175.46621666666667, 1221.5514677777778, -5.0181944444444444e-4, -5.1944444444444444e-6),
    ),
)


def states(planets: Sequence[Planet], epochs: Array) -> tuple[Numeric, Numeric]:
    """Each planet's position and velocity, as rows, at its epoch in days from 2000."""
    cubics = np.array([planet.elements for planet in planets]).T
    elements = np.polyval(cubics[::-1], (epochs + 36525) / 36525)
    e, a = elements[0], _AU * np.array([planet.axis for planet in planets])
    tilt, node, periapsis = np.radians(elements[1:4])
    mean = np.radians(elements[4] - 360 * np.rint(elements[4] / 360))

    # From this start Newton's method reaches full precision in three steps, for e up to 0.21.
    anomaly = mean + e * np.sin(mean)
    for _ in range(3):
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))

    cos_n, sin_n, cos_p, sin_p = np.cos(node), np.sin(node), np.cos(periapsis), np.sin(periapsis)
    cos_t, sin_t = np.cos(tilt), np.sin(tilt)
    p = np.stack(
        [
            cos_n * cos_p - sin_n * sin_p * cos_t,
            sin_n * cos_p + cos_n * sin_p * cos_t,
            sin_p * sin_t,
        ]
    )
    q = np.stack(
        [
            -cos_n * sin_p - sin_n * cos_p * cos_t,
            -sin_n * sin_p + cos_n * cos_p * cos_t,
            cos_p * sin_t,
        ]
    )
    b, cosine, sine = a * np.sqrt(1 - e**2), np.cos(anomaly), np.sin(anomaly)
    position = a * (cosine - e) * p + b * sine * q
    velocity = np.sqrt(SUN / a**3) / (1 - e * cosine) * (b * cosine * q - a * sine * p)
    return position.T, velocity.T
