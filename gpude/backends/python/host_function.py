"""One of the user's plain functions, and the checks of what it returns."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base.checks import shown, unmasked
from gpude._base.typing import Array


class ShapeError(ValueError):
    """A function returned too many values, or too few."""


def wrong_shape(label: str, found: tuple[int, ...], wanted: tuple[int, ...]) -> ShapeError:
    return ShapeError(
        f"{label} returned shape {found} for one point, not shape {wanted}. "
        "Reduce the terms to what is wanted, with np.sum for instance."
    )


class HostFunction(NamedTuple):
    """A function that only Python can call, and the columns of the score that it gives."""

    label: str
    function: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    columns: slice
    finish: Callable[[Array], Array] | None = None  # Turns a constraint's values into violations.

    @property
    def width(self) -> int:
        return int(self.columns.stop - self.columns.start)

    def row(self, value: Any) -> Array:
        """What the function returned for one point."""
        row = self._numbers(value)
        if row.size != self.width:
            raise wrong_shape(self.label, row.shape, () if self.width == 1 else (self.width,))
        return row.reshape(-1)

    def rows(self, points: Any, args: Sequence[Any], to_host: Callable[[Any], Any]) -> Array:
        """Calls a vectorised function. It gets a copy, which it may keep or overwrite."""
        count, width = len(points), self.width
        values = self._numbers(to_host(self.function(points.copy(), *args)))
        wanted = (count,) if width == 1 else (count, width)
        if values.shape not in (wanted, (count, width)):
            raise ShapeError(
                f"{self.label} was given points of shape {tuple(points.shape)} and returned "
                f"shape {values.shape}, not {wanted}. With vectorized=True each row is a "
                "point, so reduce along axis=1."
            )
        return values.reshape(count, width)

    def _numbers(self, value: Any) -> Array:
        array = unmasked(value)
        if array.dtype.kind in "biuf":
            return array
        if array.dtype == object and all(hasattr(item, "__float__") for item in array.flat):
            return array.astype(np.float64)
        raise TypeError(f"{self.label} returned {shown(value)}. Return real numbers.")
