"""What becomes of a coordinate outside its bounds, the twin of cuda_kernels/repair.cuh."""

import enum
from collections.abc import Callable

import numpy as np

from gpude._base.checks import one_of
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays
from gpude.algorithms.shared.philox import Purpose

RESAMPLE_TRIES = 10


class Repair(enum.IntEnum):
    """What becomes of a coordinate that leaves the box."""

    REFLECT = 0
    RANDOM = 1
    RESAMPLE = 2
    PERIODIC = 3
    MIDPOINT = 4
    CLIP = 5
    NONE = 6

    @classmethod
    def named(cls, name: str) -> "Repair":
        return cls[one_of("repair", name, _NAMES).upper()]


_NAMES = [rule.name.lower() for rule in Repair]


def repair(
    arrays: PopulationArrays,
    members: Members,
    trials: Array,
    rule: Repair,
    mutate_again: Callable[[Array, int], Array] | None = None,
) -> Array:
    """Repairs `trials` in place. `mutate_again(rows, attempt)` gives new mutants for those rows."""
    box = arrays.config.box
    if rule == Repair.NONE:
        return trials
    lower, upper = arrays.bounds
    if rule == Repair.REFLECT and lower.ndim == upper.ndim == 0:
        return _reflect(trials, lower, upper)  # Quicker than finding those that are outside.
    outside = np.flatnonzero((trials < lower) | (trials > upper))
    if not len(outside):
        return trials
    row = outside // arrays.dim
    j = outside - row * arrays.dim
    u, lower, upper = trials.take(outside), box.lower[j], box.upper[j]

    if rule == Repair.REFLECT:
        _reflect(u, lower, upper)
    elif rule == Repair.MIDPOINT:
        u = (arrays.population[members.flat[row], j] + np.clip(u, lower, upper)) * 0.5
    elif rule == Repair.PERIODIC:
        width, excess = upper - lower, np.maximum(lower - u, u - upper)
        rest = excess - width * np.floor(excess / width)
        u = np.where(u < lower, upper - rest, lower + rest)
    elif rule in (Repair.RESAMPLE, Repair.RANDOM):
        left = np.arange(len(u))
        for attempt in range(RESAMPLE_TRIES if rule == Repair.RESAMPLE else 0):
            if mutate_again and len(left):
                rows, place = np.unique(row[left], return_inverse=True)
                u[left] = mutate_again(rows, attempt)[place, j[left]]
                left = np.flatnonzero((u < lower) | (u > upper))
        u[left] = arrays.random_coordinates(members.take(row[left]), Purpose.REPAIRING, j[left])

    trials.reshape(-1)[outside] = np.minimum(np.maximum(u, lower), upper)
    return trials


def _reflect(u: Array, lower: Array, upper: Array) -> Array:
    for _ in range(3):  # With F up to 2, a mutant lies at most four widths outside.
        image = 2 * lower - u
        np.maximum(u, image, out=u)
        np.minimum(u, np.subtract(2 * upper, u, out=image), out=u)
        if not (u < lower).any():
            return u
    np.maximum(u, lower, out=u)
    return u
