"""`PerRun`: data that differs from run to run."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpude._base.columns import as_slice
from gpude._base.public import public
from gpude._base.typing import Array


@public
class PerRun:
    """Marks data that differs from run to run, or from fit to fit: number k gets `array[k]`.

    Give it in `args`, in a `CudaObjective`'s data, or as `x0`, `guesses` or `init`. `fit` takes it
    as `xdata`, `bounds`, `p0` and `sigma`.

    Parameters
    ----------
    array : array_like
        An entry for each run along its first axis. Data is not copied, and is read a chunk at a
        time, so it may be memory-mapped.

    Examples
    --------
    >>> centres = gpude.PerRun([1.0, 2.0, 3.0])
    >>> result = gpude.minimize(lambda x, c: (x[0] - c) ** 2, [(0, 5)], args=centres, xtol=1e-6)
    >>> result.runs.x.round(3).tolist()
    [[1.0], [2.0], [3.0]]
    """

    def __init__(self, array: ArrayLike) -> None:
        label = f"PerRun({type(array).__name__})"
        if isinstance(array, np.ma.MaskedArray):
            raise TypeError(f"{label}: give the data with its gaps filled, and zero weights there.")
        data: Any = array  # Anything that is indexed like an array will do, such as a file's.
        if hasattr(data, "to_numpy"):  # A frame's own [k] would be a column.
            data = data.to_numpy()
        elif not isinstance(getattr(data, "dtype", None), np.dtype):
            try:
                data = np.asarray(data)
            except ValueError:
                raise ValueError(
                    f"{label}: give data sets of one shape. Pad the short ones, and give the "
                    "padding zero weights."
                ) from None
        if not data.shape or not data.shape[0]:
            raise ValueError(f"{label} has shape {data.shape}: give an entry for each run.")
        self.array: Array = np.asarray(data) if isinstance(data, np.matrix) else data

    def __len__(self) -> int:
        return int(self.array.shape[0])

    def __repr__(self) -> str:
        return f"PerRun(shape {self.array.shape})"

    def __array__(self, *args: Any, **options: Any) -> Array:
        raise TypeError(
            f"{self!r} was used as an array. It has to be an entry of args, or of a "
            "CudaObjective's data, and not a part of one."
        )


def rows_of(data: PerRun, which: Array) -> Array:
    """Copies the data sets with these numbers."""
    place = as_slice(which) if len(which) else slice(0)
    if isinstance(place, slice) or isinstance(data.array, np.ndarray):
        return np.array(data.array[place])
    return np.array([data.array[k] for k in which.tolist()])  # An HDF5 data set, for one.


class PerRunColumn(NamedTuple):
    """Stands in a plain function's args for the run's entry in this column of its chunk."""

    column: str
