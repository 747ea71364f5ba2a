"""One of the user's plain functions, and the checks of what it returns."""

from collections.abc import Callable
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
    finish: Callable[[Any], Any] | None = None  # Turns a constraint's values into violations.

    @property
    def width(self) -> int:
        return int(self.columns.stop - self.columns.start)

    @property
    def is_objective(self) -> bool:
        return self.finish is None

    def scored(self, value: Any) -> list[float]:
        """Its columns of the score, from what it returned for one point."""
        if isinstance(value, float) and self.width == 1:
            numbers = [float(value)]
        elif (row := self._numbers(value)).size == self.width:
            numbers = row.astype(np.float64, copy=False).ravel().tolist()
        else:
            raise wrong_shape(self.label, row.shape, () if self.width == 1 else (self.width,))
        return self.finish(numbers) if self.finish else numbers

    def scored_rows(self, returned: Any, shape: tuple[int, ...]) -> Array:
        """The same, from what a vectorised function returned for points of this shape."""
        count, width, values = shape[0], self.width, self._numbers(returned)
        wanted = (count,) if width == 1 else (count, width)
        if values.shape not in (wanted, (count, width)):
            raise ShapeError(
                f"{self.label} was given points of shape {tuple(shape)} and returned "
                f"shape {values.shape}, not {wanted}. With vectorized=True each row is a "
                "point, so reduce along axis=1."
            )
        rows = values.astype(np.float64, copy=False).reshape(count, width)
        return self.finish(rows) if self.finish else rows

    def _numbers(self, value: Any) -> Array:
        array = unmasked(value)
        if array.dtype.kind in "biuf":
            return array
        if array.dtype == object and all(hasattr(item, "__float__") for item in array.flat):
            return array.astype(np.float64)
        raise TypeError(f"{self.label} returned {shown(value)}. Return real numbers.")
