"""What all runs of a batch have in common, apart from the algorithm and the objective."""

from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array

UNLIMITED = 2**62


class Box(NamedTuple):
    """Bounds in the working precision. The fields are those of the kernel's Box, in order."""

    lower: Array
    upper: Array
    first_lower: Array  # Where the first population is drawn.
    first_upper: Array
    random_lower: Array  # Where later random points are drawn: the bounds, if they are finite.
    random_upper: Array
    is_integer: Array

    def round_integers(self, points: Array) -> Array:
        if not self.is_integer.any():
            return points
        return np.where(self.is_integer, np.rint(points) + 0, points)


class Limits(NamedTuple):
    max_evaluations: int
    max_generations: int
    patience: int
    target: float  # NaN, which nothing reaches, if there is none.


class Rules(NamedTuple):
    box: Box
    limits: Limits
    seed: int
    record_at: Array  # Rising, and ending with a count that is never reached.
    record_levels: Array  # Falling, and ending with NaN.
    constraints: int
    noisy: bool
    given: int  # How many rows of the first population the caller supplies.

    @property
    def dim(self) -> int:
        return len(self.box.lower)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.box.lower.dtype
