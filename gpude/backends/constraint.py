"""A constraint in the one form that scoring knows: lower <= function(x) <= upper."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array

_FEW_VALUES = 48  # Up to here, Python's own arithmetic is quicker than calls of NumPy.


class Constraint(NamedTuple):
    """A function with the limits of its values."""

    label: str
    function: Callable[..., Any]
    lower: Array
    upper: Array
    explicit_bounds: bool = True  # As opposed to a function that means g(x) <= 0.

    def check(self, values: Any) -> None:
        """Refuses what the function gave for one point, traced or not, if it is not usable."""
        if values.dtype == np.bool_ and not self.explicit_bounds:
            raise TypeError(
                f"{self.label} gives True or False, and True would count as a violation. Give a "
                "number that is at most 0 where the constraint is met: for a >= b, that is b - a."
            )
        if self.lower.size not in (1, values.size):
            raise ValueError(
                f"{self.label} gives {values.size} values but has {self.lower.size} bounds. "
                "Give one pair of bounds for all values, or one for each."
            )

    def violations(self, values: Any) -> Any:
        """How far traced values, rows of real ones, or a list of floats lie outside the limits.

        NaN is infinitely far.
        """
        if type(values) is list:
            return self._violations_of_floats(values)
        with np.errstate(invalid="ignore", over="ignore"):
            violation = np.where(values > self.upper, values - self.upper, 0.0)
            if np.isfinite(self.lower).any():
                violation = np.where(values < self.lower, self.lower - values, violation)
        return np.where(values != values, np.inf, violation)

    def _violations_of_floats(self, values: list[float]) -> list[float]:
        if len(values) > _FEW_VALUES:
            return list(self.violations(np.array(values)).tolist())
        repeats = len(values) // self.lower.size
        lows, highs = self.lower.ravel().tolist() * repeats, self.upper.ravel().tolist() * repeats
        return [
            0.0 if low <= v <= high else v - high if v > high else low - v if v < low else math.inf
            for v, low, high in zip(values, lows, highs)
        ]
