"""The box that a search works in, and the way from its coordinates to the user's."""

import math
from typing import NamedTuple

import numpy as np

from gpude._base.columns import has_true
from gpude._base.typing import Array

# A coordinate near 0 came from differences of larger ones, so it counts as this share of its box.
_LEAST_MAGNITUDE = 1e-3
_SERIES_TERMS = 13  # Of exp, which is enough for float64 up to ln(2) / 2.


class Box(NamedTuple):
    """Bounds in the working precision. The fields are those of the kernel's Box, in order.

    A variable on a log scale is searched as its logarithm to base 2, and its bounds are those of
    the logarithm.
    """

    lower: Array
    upper: Array
    first_lower: Array  # Where the first population is drawn.
    first_upper: Array
    random_lower: Array  # Where later random points are drawn: the bounds, if they are finite.
    random_upper: Array
    is_integer: Array
    is_log: Array
    least: Array  # The bounds in the user's units.
    greatest: Array

    @property
    def has_integers(self) -> bool:
        return has_true(self.is_integer)

    @property
    def has_logs(self) -> bool:
        return has_true(self.is_log)

    def decode(self, points: Array) -> Array:
        """What the objective is given for these members of a population."""
        return self.round_integers(self.from_logs(points))

    def round_integers(self, points: Array) -> Array:
        if not self.has_integers:
            return points
        return np.where(self.is_integer, np.rint(points) + 0, points)

    def from_logs(self, points: Array) -> Array:
        if not self.has_logs:
            return points
        with np.errstate(all="ignore"):
            powers = np.minimum(np.maximum(_power_of_two(points), self.least), self.greatest)
        return np.where(self.is_log, powers, points)

    def magnitudes(self, point: Array) -> Array:
        """The size of each coordinate, of which its rounding error is a share; 0 for integers."""
        floors = _LEAST_MAGNITUDE * (self.first_upper - self.first_lower) * ~self.is_log
        return np.asarray(np.maximum(np.abs(point), floors) * ~self.is_integer)

    def to_logs(self, points: Array) -> Array:
        if not self.has_logs:
            return points
        return np.where(self.is_log, np.log2(np.where(self.is_log, points, 1)), points)


def _power_of_two(exponents: Array) -> Array:
    """2**x in plain arithmetic, as in cuda_kernels/decode.cuh: libraries round differently."""
    whole = np.rint(exponents)
    rest, series = (exponents - whole) * math.log(2), np.ones_like(exponents)
    for k in range(_SERIES_TERMS, 0, -1):
        series = 1 + series * rest * (1 / k)
    powers: Array = series * np.exp2(whole)
    return powers
