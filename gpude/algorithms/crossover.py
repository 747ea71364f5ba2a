"""Which coordinates a trial takes from its mutant, the twin of cuda_kernels/crossover.cuh."""

import numpy as np

from gpude._typing import Array
from gpude.algorithms.batch import Batch, Members
from gpude.algorithms.philox import Purpose, below


def cross(
    batch: Batch, members: Members, mutants: Array, start_words: Array, CR: Array, exponential: bool
) -> Array:
    """Turns `mutants` into trials, in place. `CR` is a column or one number."""
    dim = batch.dim
    draws = batch.words(members, Purpose.CROSSOVER, -(-dim // 2)).view("<u2")
    # The threshold runs from 0 to 65536, so that CR = 0 and CR = 1 are exact.
    threshold = (CR * 65536 + 0.5).astype(np.int32)
    if threshold.max() < 65536:  # Then the draws need not be widened to compare with it.
        threshold = threshold.astype(np.uint16)
    refused = np.ascontiguousarray((draws >= threshold)[:, :dim])
    start = below(start_words, dim)
    if exponential:
        refused[:, -1] = True
        keeps = (np.arange(dim) - start[:, None]) % dim > refused.argmax(axis=1)[:, None]
    else:
        keeps = refused
        keeps.reshape(-1)[np.arange(0, keeps.size, dim) + start] = False

    kept = np.flatnonzero(keeps)
    mutants.reshape(-1)[kept] = batch.population.take(members.flat, axis=0).take(kept)
    return mutants
