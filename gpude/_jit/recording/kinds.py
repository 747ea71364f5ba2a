"""The kinds of real arrays: "b", "i" or "f" as in a NumPy dtype, and two that say more."""

import functools
from typing import Any

import numpy as np

_DTYPES = {"b": np.dtype(np.bool_), "i": np.dtype(np.int64), "f": np.dtype(np.float64)}


class Narrow(str):
    """The kind "i" of integers that wrap around sooner than int64 does, such as uint8."""

    dtype: np.dtype[Any]


class _Mixed(str):
    """The kind "f" of a value that is an integer for some x."""


MIXED = _Mixed("f")


@functools.cache
def kind_of(dtype: np.dtype[Any]) -> str:
    if dtype.kind not in "iu" or dtype == _DTYPES["i"]:
        return dtype.kind
    kind = Narrow("i")
    kind.dtype = dtype
    return kind


def dtype_of(kind: str) -> np.dtype[Any]:
    return kind.dtype if type(kind) is Narrow else _DTYPES[kind]
