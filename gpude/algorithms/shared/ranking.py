"""How scores compare, the twin of cuda_kernels/ranking.cuh.

A score is a row: the point's value, then its violation of each constraint.
"""

import numpy as np

from gpude._base.typing import Array

NO_KEY = np.uint64(2**64 - 1)
NAN_KEY = np.uint64(2**64 - 2)
# Sums of gains must not overflow, and a step down from infinity or NaN still has to count.
_MAX_GAIN = {"float64": 1e290, "float32": 1e29}


def total_violation(scores: Array) -> Array:
    total = np.zeros(scores.shape[:-1], scores.dtype)
    for column in range(1, scores.shape[-1]):  # In the kernel's order, which np.sum may not keep.
        total += scores[..., column]
    return total


def rank_keys(scores: Array) -> Array:
    """Integers that order scores: feasible ones by value, then the rest by violation, then NaN."""
    values, unsigned = scores[..., 0], f"u{scores.itemsize}"
    infinity = np.uint64(np.array(np.inf, scores.dtype).view(unsigned))
    magnitudes = np.abs(values).view(unsigned).astype(np.uint64, copy=False)
    keys = np.where(values < 0, infinity - magnitudes, infinity + magnitudes)
    if scores.shape[-1] > 1:
        violation = total_violation(scores)
        bits = violation.view(unsigned).astype(np.uint64) >> (11 if scores.itemsize == 8 else 0)
        keys = np.where(violation > 0, 2 * infinity + 1 + bits, keys)
    keys[np.isnan(values)] = NAN_KEY
    return keys


def trial_wins(trials: Array, targets: Array) -> Array:
    """Which trials win by Lampinen's rule: no violation is larger, nor the value if feasible."""
    no_worse = trials[:, 0] <= targets[:, 0]
    if trials.shape[1] > 1:
        no_worse |= (total_violation(targets) > 0) & ~np.isnan(trials[:, 0])
        no_worse &= (trials[:, 1:] <= targets[:, 1:]).all(axis=1)
    wins: Array = no_worse | np.isnan(targets[:, 0])
    return wins


def gains(parents: Array, trials: Array) -> Array:
    """What strictly better trials gained. Between infeasible points, the fall in violation."""
    violation, most = total_violation(parents), _MAX_GAIN[parents.dtype.name]
    found = np.where(violation > 0, violation - total_violation(trials), (parents - trials)[:, 0])
    return np.where((found > 0) & (found < most), found, most)


def best_place(values: Array, violations: Array) -> int:
    """The place of the best of some scores. Of equal ones, that of the first."""
    if len(values) == 1:
        return 0
    return int(np.argmin(rank_keys(np.column_stack([values, violations]))))
