"""The boxes of data sets: where samples are drawn, and what a descent may reach."""

from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._local.levenberg import Limits

_WIDE = 1e3  # The ratio of positive bounds from which a parameter is on a log scale.
_REACH = 10  # Times the size of a start. Samples go so far towards a bound that is infinite.


class Boxes(NamedTuple):
    """Bounds, with a row for each data set or one for all. Samples lie from `low` to `high`."""

    lower: Array
    upper: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, bounds: Array, starts: Array | None) -> "Boxes":
        lower, upper = bounds[..., 0], bounds[..., 1]
        if starts is None or np.isfinite(bounds).all():
            return cls(lower, upper, lower, upper)
        reach = _REACH * np.where(starts == 0, 1, np.abs(starts))
        low = np.where(np.isfinite(lower), lower, starts - reach)
        high = np.where(np.isfinite(upper), upper, starts + reach)
        return cls(*np.broadcast_arrays(lower, upper, low, high))

    @property
    def dim(self) -> int:
        return int(self.lower.shape[1])

    @property
    def is_log(self) -> Array:
        return np.asarray((self.lower > 0) & (self.high >= _WIDE * self.lower))

    @property
    def is_free(self) -> Array:
        return np.asarray(self.lower < self.upper)

    def take(self, which: Array | slice) -> "Boxes":
        return self if len(self.lower) == 1 else Boxes(*(part[which] for part in self))

    def envelope(self) -> "Boxes":
        """The one box that holds all of these."""
        ends = np.min, np.max, np.min, np.max
        return Boxes(*(end(part, axis=0, keepdims=True) for end, part in zip(ends, self)))

    def limits(self, real: np.dtype[Any]) -> Limits:
        width = np.where(self.is_log, 0, self.high - self.low)
        log_width = np.where(self.is_log, np.log(self.high / self.low), 0)
        return Limits(*(part.astype(real) for part in (self.lower, self.upper, width, log_width)))

    def places(self, units: Array) -> Array:
        """The points at these rows of the unit cube, for each box."""
        return np.asarray(
            place(units, *(part[:, None] for part in (self.low, self.high, self.is_log)))
        )


def place(units: Any, low: Any, high: Any, is_log: Any) -> Any:
    """The arguments may be traced."""
    spread = np.where(is_log, low * np.exp(units * np.log(high / low)), low + units * (high - low))
    return np.minimum(np.maximum(spread, low), high)
