"""Classic trials: mutation, crossover and repair. The twin of cuda_kernels/trial.cuh."""

from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays, simplest
from gpude.algorithms.shared.crossover import cross, kept_coordinates
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.mutation import donors, mutate, mutate_by
from gpude.algorithms.shared.philox import Purpose
from gpude.algorithms.shared.repair import repair

_COORDINATES_IN_CACHE = 1 << 15


def classic_trials(
    method: Method[Any],
    arrays: PopulationArrays,
    members: Members,
    F: Array,
    CR: Array,
    stride: int = 1,
    earlier: Array | None = None,
) -> Array:
    """A trial for each member, with its own F and CR.

    Donors that come after their target are read from `earlier`, if there is such a population.
    """
    count = method.donors
    words = arrays.words(members, Purpose.PARENTS, 1 + count)
    picks = donors(arrays, members, words, count, stride)
    keeps = kept_coordinates(arrays, members, words[:, 0], CR, method.exponential)

    def mutants(targets: Members, picks: list[Array], F: Array) -> Array:
        rows = []
        for donor in picks:
            rows.append(arrays.population.take(donor, axis=0))
            if earlier is not None:
                later = np.flatnonzero(donor > targets.flat)
                rows[-1][later] = earlier.take(donor[later], axis=0)
        if method.formula:
            return mutate_by(method.formula, arrays, targets, rows, F[:, None])
        return mutate(arrays, targets, method.base, rows, simplest(F[:, None]))

    def build(part: slice) -> Array:
        targets = members.take(part)

        def mutate_again(rows: Array, attempt: int) -> Array:
            again, blocks = targets.take(rows), np.array([[2 * attempt], [2 * attempt + 1]])
            words = arrays.blocks(again, Purpose.RESAMPLING, blocks)
            return mutants(again, donors(arrays, again, words, count, stride), F[part][rows])

        trials = mutants(targets, [donor[part] for donor in picks], F[part])
        cross(trials, arrays.rows(targets), keeps[part])
        return repair(arrays, targets, trials, method.repair, mutate_again)

    trials = np.empty(keeps.shape, arrays.config.dtype)
    step = max(1, _COORDINATES_IN_CACHE // arrays.dim)
    for first in range(0, len(trials), step):
        trials[first : first + step] = build(slice(first, first + step))
    return trials
