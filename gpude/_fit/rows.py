"""Reads some data sets of an argument that has one for each fit, and may lie in a file."""

import math
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.per_run import PerRun
from gpude._base.typing import Array

_LONGEST_GAP = 4  # Unwanted data sets that are read from a file, to save a request.


def array_like(name: str, value: Any, kinds: str = "biuf") -> Any:
    """Checks that `value` holds numbers. What is indexed like an array is not read yet."""
    array = value.array if isinstance(value, PerRun) else value
    if hasattr(array, "to_numpy"):  # A frame's own [k] would be a column.
        array = array.to_numpy()
    if isinstance(array, np.matrix) or not isinstance(getattr(array, "dtype", None), np.dtype):
        try:
            has_masks = isinstance(array, list | tuple) and any(map(np.ma.isMaskedArray, array))
            array = np.ma.stack(list(array)) if has_masks else np.asarray(array)
        except ValueError:
            raise ValueError(
                f"{name}={checks.shown(value)} has rows of unequal length: give an array. In "
                "ydata, pad the short rows with NaN, which counts as a missing point."
            ) from None
    if array.dtype.kind == "O":
        return checks.real_array(name, array)
    if array.dtype.kind not in kinds:
        advice = " Put real and imaginary parts end to end." * (array.dtype.kind == "c")
        raise TypeError(f"{name} holds {array.dtype}: give real numbers.{advice}")
    return array


def refuse_per_run_parts(name: str, value: Any) -> None:
    if isinstance(value, list | tuple | dict):
        for part in value.values() if isinstance(value, dict) else value:
            if isinstance(part, PerRun):
                raise TypeError(
                    f"{name} holds a PerRun, which has to be around all of it: make one array "
                    f"with each data set's whole {name} along its first axis, and wrap that."
                )
            refuse_per_run_parts(name, part)


class Rows:
    """An array whose first axes are those of the batch. Data sets are numbered in C's order."""

    def __init__(self, array: Any, batch: tuple[int, ...]) -> None:
        self._array, self._batch = (array, batch) if batch else (array[...][None], (1,))
        self.shape: tuple[int, ...] = tuple(array.shape[len(batch) :])  # Of one data set's entry.

    @classmethod
    def per_run(cls, name: str, given: PerRun, batch: tuple[int, ...]) -> "Rows":
        """Its first axes may be the batch's, or one with an entry for each data set."""
        array, count = (
            array_like(name, given, "biufc" if name == "xdata" else "biuf"),
            math.prod(batch),
        )
        if batch and tuple(array.shape[: len(batch)]) == batch:
            return cls(array, batch)
        if array.shape[0] != count:
            raise ValueError(
                f"{name}={given!r}, and ydata is a batch of shape {batch}: give an entry for each "
                "data set."
            )
        return cls(array, (count,))

    def take(self, which: Array) -> Array:
        """The entries with these rising numbers, in double precision, and NaN where masked."""
        places, array = np.unravel_index(which, self._batch), self._array
        if isinstance(array, np.ndarray):
            found = checks.unmasked(array[places])
        else:  # An HDF5 data set, for one, takes only slices.
            lines, columns = np.divmod(which, self._batch[-1])
            parts = []
            for line in np.unique(lines).tolist():
                wanted, head = columns[lines == line], np.unravel_index(line, self._batch[:-1] or 1)
                head = tuple(map(int, head))[: len(self._batch) - 1]
                for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > _LONGEST_GAP) + 1):
                    block = checks.unmasked(array[(*head, slice(int(run[0]), int(run[-1]) + 1))])
                    parts.append(block[run - run[0]])
            found = np.concatenate(parts)
        real = np.complex128 if found.dtype.kind == "c" else np.float64
        return np.ascontiguousarray(found, real)
