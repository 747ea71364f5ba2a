"""Classic trials: mutation, crossover and repair. The twin of cuda_kernels/trial.cuh."""

from typing import Any

import numpy as np

from gpude._typing import Array
from gpude.algorithms.batch import Batch, Members
from gpude.algorithms.crossover import cross
from gpude.algorithms.method import Method
from gpude.algorithms.mutation import donor_count, donors, mutate
from gpude.algorithms.philox import Purpose
from gpude.algorithms.repair import repair


def classic_trials(
    method: Method[Any],
    batch: Batch,
    members: Members,
    F: Array,
    CR: Array,
    stride: int = 1,
    earlier: Array | None = None,
) -> Array:
    """A trial for each member, with its own F and CR.

    Donors that come after their target are read from `earlier`, if there is such a population.
    """
    count = donor_count(method.base, method.differences)

    def mutants(targets: Members, words: Array, F: Array) -> Array:
        rows = []
        for donor in donors(batch, targets, words, count, stride):
            rows.append(batch.population.take(donor, axis=0))
            if earlier is not None:
                later = np.flatnonzero(donor > targets.flat)
                rows[-1][later] = earlier.take(donor[later], axis=0)
        return mutate(batch, targets, method.base, rows, column(F))

    def mutate_again(rows: Array, attempt: int) -> Array:
        blocks = np.array([[2 * attempt], [2 * attempt + 1]])
        targets = members.take(rows)
        return mutants(targets, batch.blocks(targets, Purpose.RESAMPLING, blocks), F[rows])

    words = batch.words(members, Purpose.PARENTS, 1 + count)
    trials = mutants(members, words, F)
    cross(batch, members, trials, words[:, 0], column(CR), method.exponential)
    return repair(batch, members, trials, method.repair, mutate_again)


def column(values: Array) -> Array:
    """`values` as a column, or as one number if they are all equal, which is much faster."""
    shaped: Array = values[0] if (values == values[0]).all() else values[:, None]
    return shaped
