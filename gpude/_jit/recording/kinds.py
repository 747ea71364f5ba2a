"""The kinds of real arrays: "b", "i" or "f" as in a NumPy dtype, and two that say more."""

import functools
from typing import Any

import numpy as np

_SIGNING = {np.negative, np.multiply, np.power, np.reciprocal}
_SIGNING |= {np.remainder, np.fmod, np.floor_divide}
_WIDENING = {np.add, np.subtract, np.square, np.absolute, np.matmul}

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


@functools.lru_cache(maxsize=None, typed=True)
def kind_of_result(ufunc: np.ufunc, *operands: np.dtype[Any] | type) -> str:
    """Returns the kind of a ufunc's result, or raises what NumPy would for these operands."""
    with np.errstate(all="ignore"):
        examples = (of(1) if isinstance(of, type) else np.ones(1, of) for of in operands)
        return kind_of(np.asarray(ufunc(*examples)).dtype)


def needs_wrapping(ufunc: np.ufunc, kind: str) -> bool:
    """Whether a kernel's integer result can be a negative zero, or pass its type's range."""
    return kind == "i" and (ufunc in _SIGNING or (type(kind) is Narrow and ufunc in _WIDENING))
