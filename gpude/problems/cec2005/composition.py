"""CEC 2005's compositions: ten stretched and rotated blocks, mixed by nearness to their centres."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._moved import formerly
from gpude.problems.blocks import elliptic, griewank_of_rosenbrock, schaffer, snap, weierstrass
from gpude.problems.small import ackley, griewank, rastrigin, sphere
from gpude.problems.typing import Formula, Numeric

_UNDERFLOW = -745.1332191019412  # Below this the official code's exp gives 0.


class Family(NamedTuple):
    """The ten blocks of a composition, with each one's width (sigma) and stretch (lambda)."""

    blocks: Sequence[Formula]
    widths: Sequence[float]
    stretches: Sequence[float]


def _twice(*blocks: Formula) -> list[Formula]:
    return [block for block in blocks for _ in range(2)]


# By the first function that uses each.
FAMILIES = {
    15: Family(
        _twice(rastrigin, weierstrass, griewank, ackley, sphere),
        (1,) * 10,
        (1, 1, 10, 10, 1 / 12, 1 / 12, 5 / 32, 5 / 32, 1 / 20, 1 / 20),
    ),
    18: Family(
        _twice(ackley, rastrigin, sphere, weierstrass, griewank),
        (1, 2, 1.5, 1.5, 1, 1, 1.5, 1.5, 2, 2),
        (5 / 16, 5 / 32, 2, 1, 1 / 10, 1 / 20, 20, 10, 1 / 6, 1 / 12),
    ),
    21: Family(
        _twice(schaffer, rastrigin, griewank_of_rosenbrock, weierstrass, griewank),
        (1, 1, 1, 1, 1, 2, 2, 2, 2, 2),
        (1 / 4, 1 / 20, 5, 1, 5, 1, 50, 10, 1 / 8, 1 / 40),
    ),
    24: Family(
        (
            *(weierstrass, schaffer, griewank_of_rosenbrock, ackley, rastrigin, griewank),
            *(lambda z: schaffer(snap(z)), lambda z: rastrigin(snap(z)), elliptic, sphere),
        ),
        (2,) * 10,
        (10, 1 / 4, 1, 5 / 32, 1, 1 / 20, 1 / 10, 1, 1 / 20, 1 / 20),
    ),
}


@formerly("Composition")
class CompositionFunction:
    """A family's blocks at their centres, as one function of a point."""

    def __init__(self, family: Family, centres: Array, matrices: Array | None) -> None:
        self._blocks, self._centres = family.blocks, centres
        dim = centres.shape[1]
        self._decays = -1 / (2 * dim * np.square(family.widths))
        # The stretch is folded into the matrix.
        shrinks = 1 / np.array(family.stretches)
        self._maps = shrinks if matrices is None else matrices * shrinks[:, None, None]
        self._scales = 2000 / np.array([self._component(k, np.full(dim, 5.0)) for k in range(10)])

    def _component(self, k: int, offset: Array) -> Numeric:
        return self._blocks[k](np.dot(offset, self._maps[k]))

    def __call__(self, x: Numeric, noise_on_last: Numeric = 1.0) -> Numeric:
        # Weights relative to the largest, which float32 can hold however far off x is.
        exponents = np.sum((x - self._centres) ** 2, axis=1) * self._decays
        largest = np.max(exponents)
        damping = 1 - np.exp(10 * largest)
        weights = np.where(exponents == largest, 1, np.exp(exponents - largest) * damping)
        weights = np.where(largest < _UNDERFLOW, 1, weights)

        values = [self._component(k, x - centre) for k, centre in enumerate(self._centres)]
        values[-1] = values[-1] * noise_on_last
        heights = np.stack(values) * self._scales + 100 * np.arange(10)
        return np.sum(weights * heights) / np.sum(weights)
