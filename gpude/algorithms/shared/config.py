"""What all runs of a batch have in common, apart from the algorithm and the objective."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array

UNLIMITED = 2**62
# The status of a run that has stopped only for the driver to look at it. No result shows it.
PAUSED = -1
# A coordinate near 0 came from differences of larger ones, so it counts as this share of its box.
_LEAST_MAGNITUDE = 1e-3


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

    def decode(self, points: Array) -> Array:
        """What the objective is given for these members of a population."""
        return self.round_integers(self.from_logs(points))

    def round_integers(self, points: Array) -> Array:
        if not self.is_integer.any():
            return points
        return np.where(self.is_integer, np.rint(points) + 0, points)

    def from_logs(self, points: Array) -> Array:
        if not self.is_log.any():
            return points
        with np.errstate(all="ignore"):
            powers = np.minimum(np.maximum(_power_of_two(points), self.least), self.greatest)
        return np.where(self.is_log, powers, points)

    def magnitudes(self, point: Array) -> Array:
        """The size of each coordinate, of which its rounding error is a share; 0 for integers."""
        floors = _LEAST_MAGNITUDE * (self.first_upper - self.first_lower) * ~self.is_log
        return np.asarray(np.maximum(np.abs(point), floors) * ~self.is_integer)

    def to_logs(self, points: Array) -> Array:
        if not self.is_log.any():
            return points
        return np.where(self.is_log, np.log2(np.where(self.is_log, points, 1)), points)


def _power_of_two(exponents: Array) -> Array:
    """In plain arithmetic, as in cuda_kernels/decode.cuh, because libraries round differently."""
    whole = np.rint(exponents)
    rest, series = (exponents - whole) * math.log(2), np.ones_like(exponents)
    for k in range(13, 0, -1):
        series = 1 + series * rest * (1 / k)
    powers: Array = series * np.exp2(whole)
    return powers


class Limits(NamedTuple):
    """When a run stops. A real number is NaN, which nothing reaches, if there is no such limit."""

    max_evaluations: int
    max_generations: int
    patience: int
    target: float
    xtol: float = math.nan
    ftol: float = math.nan
    # A run pauses after every so many generations, and after each from either of these counts on.
    pause_every: int = 0
    pause_evaluations: int = UNLIMITED
    pause_generations: int = UNLIMITED

    @property
    def has_tolerance(self) -> bool:
        return self.xtol >= 0 or self.ftol >= 0

    @property
    def has_pauses(self) -> bool:
        return self.pause_every > 0 or self.pause_evaluations < UNLIMITED


class RunConfig(NamedTuple):
    box: Box
    limits: Limits
    seed: int
    record_at: Array  # Rising, and ending with a count that is never reached.
    record_levels: Array  # Falling, and ending with NaN.
    constraints: int
    noisy: bool
    given: int  # How many rows of the first population the caller supplies.
    per_run_reals: int = 0  # How much data of its own each run gives the kernel.

    @property
    def dim(self) -> int:
        return len(self.box.lower)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.box.lower.dtype
