"""A constraint in the one form that scoring knows: lower <= function(x) <= upper."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array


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
        """How far traced values, or rows of real ones, lie outside the limits.

        NaN is infinitely far.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            violation = np.where(values > self.upper, values - self.upper, 0.0)
            if np.isfinite(self.lower).any():
                violation = np.where(values < self.lower, self.lower - values, violation)
        return np.where(values != values, np.inf, violation)
