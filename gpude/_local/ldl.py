"""Solves many small symmetric systems, which lie along the last axis."""

import numpy as np

from gpude._base.typing import Array


def dot(a: Array, b: Array) -> Array:
    """Sums over the first axis in order, which NumPy's own sum does not do for one system."""
    total: Array = a[0] * b[0]
    for first, second in zip(a[1:], b[1:]):
        total = total + first * second
    return total


class Factors:
    """The LDL' decomposition of H + diag(added), without the rows that are not free."""

    def __init__(self, H: Array, added: Array | float, is_free: Array) -> None:
        self._ratios, axes = H.copy(), np.arange(len(H))
        self._ratios[axes, axes] += added
        self.pivots, self._inverses = np.empty_like(H[0]), np.empty_like(H[0])
        for j in axes:
            rest, pivot = self._ratios[j + 1 :, j], self._ratios[j, j]
            self.pivots[j], self._inverses[j] = (
                pivot,
                np.where(is_free[j] & (pivot > 0), 1 / pivot, 0),
            )
            ratios = rest * self._inverses[j]
            self._ratios[j + 1 :, j + 1 :] -= ratios[:, None] * rest
            rest[...] = ratios

    def solved(self, right: Array) -> Array:
        """The solution is 0 in the rows that are not free. `right` may have a middle axis."""
        found, middle = right.copy(), (slice(None), *[None] * (right.ndim - 2))
        for j in range(len(found)):
            found[j + 1 :] -= self._ratios[j + 1 :, j][middle] * found[j]
        found *= self._inverses[middle]
        for j in reversed(range(len(found))):
            found[:j] -= self._ratios[j, :j][middle] * found[j]
        return found
