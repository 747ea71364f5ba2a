"""Checksums that tell a change of floating-point data from a difference in its rounding."""

import numpy as np

from gpude._base.typing import Array

# Data that went through BLAS or a SIMD function differs between processors by a few units in the
# last place. This many, of a row's norm, still show one number in 20 that has moved by 1e-12.
_ROUNDING_ERRORS = 32
_COLUMNS_AT_A_TIME = 1 << 16


def looks_like_float32(numbers: Array) -> bool:
    """Whether they were rounded to float32, whatever their type is now. Round numbers were not."""
    with np.errstate(all="ignore"):
        single = np.real(numbers).astype(np.float32).reshape(-1)
    uses_last_bits = (single.view(np.uint32) & 0xF).any()
    return bool(uses_last_bits and np.array_equal(single, np.real(numbers).flat, equal_nan=True))


def checksums(rows: Array) -> Array:
    """A weighted sum of each row, beside the difference in it that rounding may make."""
    precision = np.finfo(np.float32 if looks_like_float32(rows) else np.float64).eps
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
    return np.column_stack([sums, _ROUNDING_ERRORS * precision * norms])


def checksums_agree(one: Array, other: Array) -> bool:
    return one.shape == other.shape and bool((np.abs(one - other)[:, 0] <= one[:, 1]).all())
