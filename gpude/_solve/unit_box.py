"""A problem's box as the unit cube, in which the searches of `solve` need no scales."""

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.box import Box

NEAR = 1e-3  # Places this close in every coordinate, as a share of the box, are likely one minimum.
# Two places are the same if they agree to six digits, or near 0 to this share of the box.
_PLACE_SHARE, _PLACE_SHARE_OF_BOX = 1e-6, 1e-12


class UnitBox:
    """Coordinates from 0 to 1 over where random points are drawn. Infinite bounds lie beyond."""

    def __init__(self, box: Box) -> None:
        self.box, self._origin = box, box.random_lower
        self.is_free = box.lower < box.upper
        self.is_real = self.is_free & ~box.is_integer
        self.widths = np.where(self.is_free, box.random_upper - box.random_lower, 1)
        self.lower, self.upper = (np.array([box.lower, box.upper]) - self._origin) / self.widths
        self._is_plain = not (box.is_log.any() or box.is_integer.any())

    @property
    def dim(self) -> int:
        return len(self.widths)

    def points(self, units: Array) -> Array:
        """The points in the user's units."""
        points = self._origin + units * self.widths
        points = np.fmin(np.fmax(points, self.box.lower), self.box.upper)
        return points if self._is_plain else self.box.decode(points)

    def units(self, points: Array) -> Array:
        return np.asarray((self.box.to_logs(points) - self._origin) / self.widths)

    def are_near(self, a: Array, b: Array, share: float = NEAR) -> bool:
        """Whether two points have the same integers, and differ by at most a share of the box."""
        return bool((np.abs(self.units(a) - self.units(b)) <= share * self.is_real).all())

    def are_same(self, a: Array, b: Array, share: float = _PLACE_SHARE) -> bool:
        """Whether two points differ by at most a share of their own coordinates."""
        near = share * np.maximum(np.abs(a), np.abs(b))
        near += _PLACE_SHARE_OF_BOX * self.widths * ~self.box.is_log
        return bool((np.abs(a - b) <= near * self.is_real).all())

    def folded(self, units: Array) -> Array:
        """Mirrors at the bounds what lies beyond them."""
        folded = np.maximum(units, 2 * self.lower - units)
        return np.asarray(np.maximum(np.minimum(folded, 2 * self.upper - folded), self.lower))
