"""Brings `PerRun` data into the form that a chunk carries it in."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpude._base.per_run import PerRun, rows_of
from gpude._base.typing import Array, Columns
from gpude._jit.consumers.per_run import Preparation

_BYTES_AT_A_TIME = 16 << 20


def column_name(number: int) -> str:
    return f"data_{number}"


def is_data(column: str) -> bool:
    return column.startswith("data_")


class PerRunData:
    """The `PerRun` data of a problem.

    Plain functions get a column for each of `in_args`. A kernel gets the field "per_run_data": what
    `preparation` makes of them for the graph, and then `in_cuda`, the data of a CudaObjective.
    """

    def __init__(
        self,
        in_args: Sequence[PerRun],
        in_cuda: Sequence[PerRun],
        preparation: Preparation | None,
        is_for_python: bool,
    ) -> None:
        self._in_args, self._in_cuda, self._preparation = in_args, in_cuda, preparation
        self.arrays, self._is_for_python = [*in_args, *in_cuda], is_for_python
        self.reals = sum(map(_size, in_cuda)) + (preparation.size if preparation else 0)
        self.bytes_for_python = is_for_python * sum(max(1, _bytes(data)) for data in in_args)

    def __len__(self) -> int:
        """The number of data sets."""
        return len(self.arrays[0])

    def columns(self, which: Array, dtype: np.dtype[Any]) -> Columns:
        """The columns of a chunk whose runs have these data sets."""
        given = [rows_of(data, which) for data in self._in_args]
        found = {column_name(k): rows for k, rows in enumerate(given) if self._is_for_python}
        if self.reals:
            # Input 2k of a graph is the real part of array k, and 2k + 1 its imaginary part.
            halves = [
                half
                for rows in given
                for half in (rows.real, rows.imag if rows.dtype.kind == "c" else rows)
            ]
            parts = self._preparation(halves) if self._preparation else []
            parts += [rows_of(data, which).reshape(len(which), -1) for data in self._in_cuda]
            with np.errstate(over="ignore", under="ignore"):
                found["per_run_data"] = np.concatenate(parts, axis=1, dtype=dtype, casting="unsafe")
        return found

    def blocks(self, which: Array) -> Iterator[Array]:
        """These data sets of each array in turn, in blocks that fit in memory."""
        for data in self.arrays:
            step = max(1, _BYTES_AT_A_TIME // max(1, _bytes(data)))
            for first in range(0, len(which), step):
                yield rows_of(data, which[first : first + step])


def _size(data: PerRun) -> int:
    return math.prod(data.array.shape[1:])


def _bytes(data: PerRun) -> int:
    return int(_size(data) * data.array.dtype.itemsize)
