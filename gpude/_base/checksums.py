"""Checksums that tell a change of floating-point data from a difference in its rounding."""

import enum
import functools
import hashlib

import numpy as np

from gpude._base.typing import Array

# Data that went through BLAS or a SIMD function differs between processors by a few units in the
# last place. This many, of a row's norm, still show one number in 20 that has moved by 1e-12.
_ROUNDING_ERRORS = 32
# The share of their size by which results differ once a subtraction or an ill-conditioned solve
# has amplified those units, as in the residuals of a least-squares fit.
AMPLIFIED_ROUNDING = 1e-9
_COLUMNS_AT_A_TIME = 1 << 16


class Agreement(enum.IntEnum):
    """How far two sets of numbers are apart, from the nearest on."""

    SAME = enum.auto()  # To a few rounding errors of float64.
    DOUBTFUL = enum.auto()  # Another processor may have made the difference, and so may an edit.
    DIFFERENT = enum.auto()


@functools.cache
def arithmetic_digest() -> str:
    """Differs between machines on which BLAS, LAPACK or NumPy's functions round differently."""
    digest = hashlib.sha256()
    for dtype in (np.float64, np.float32):
        table: Array = np.random.RandomState(0).uniform(0.1, 9, (67, 43)).astype(dtype)
        results = [table.T @ table, table @ table[0], np.linalg.lstsq(table, table[:, 0] ** 2)[0]]
        results += [table**table, *(f(table) for f in (np.exp, np.log, np.sin, np.tanh, np.sum))]
        digest.update(b"".join(result.tobytes() for result in results))
    return digest.hexdigest()


def looks_like_float32(numbers: Array) -> bool:
    """Whether they were rounded to float32, whatever their type is now. Round numbers were not."""
    with np.errstate(all="ignore"):
        single = np.real(numbers).astype(np.float32).reshape(-1)
        uses_last_bits = (single.view(np.uint32)[single % 1 > 0] & 0xF).any()
    return bool(uses_last_bits and np.array_equal(single, np.real(numbers).flat, equal_nan=True))


def checksums(rows: Array) -> Array:
    """A weighted sum of each row, beside the differences in it that are `SAME` and `DOUBTFUL`."""
    generator = np.random.RandomState(0)  # Unlike a Generator's, its stream never changes.
    sums, norms = np.zeros((2, len(rows)))
    for first in range(0, rows.shape[1], _COLUMNS_AT_A_TIME):
        block = np.asarray(rows[:, first : first + _COLUMNS_AT_A_TIME])
        for half in (block.real, block.imag) if block.dtype.kind == "c" else (block,):
            numbers = np.nan_to_num(half.astype(np.float64), nan=np.pi, posinf=np.e, neginf=-np.e)
            # Random signs keep rounding errors from adding up, and changes from cancelling.
            weights = generator.uniform(-1, 1, half.shape[1])
            sums += (numbers * (weights + np.sign(weights))).sum(axis=1)
            norms = np.hypot(norms, np.hypot.reduce(numbers, axis=1))
    same, single = (_ROUNDING_ERRORS * np.finfo(dtype).eps for dtype in (np.float64, np.float32))
    doubtful = single if looks_like_float32(rows) else AMPLIFIED_ROUNDING
    return np.column_stack([sums, same * norms, doubtful * norms])


def agreement_of(one: Array, other: Array) -> Agreement:
    """Compares two results of `checksums`."""
    if one.shape != other.shape:
        return Agreement.DIFFERENT
    is_same, is_doubtful = (np.abs(one - other)[:, :1] <= one[:, 1:]).all(axis=0)
    return Agreement.SAME if is_same else Agreement.DOUBTFUL if is_doubtful else Agreement.DIFFERENT
