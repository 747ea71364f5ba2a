"""Which coordinates a trial takes from its mutant, the twin of cuda_kernels/crossover.cuh."""

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Members, PopulationArrays, simplest
from gpude.algorithms.shared.philox import Purpose, below


def kept_coordinates(
    arrays: PopulationArrays, members: Members, start_words: Array, CR: Array, exponential: bool
) -> Array:
    """A mask of the coordinates that each trial keeps from its parent."""
    dim = arrays.dim
    draws = arrays.words(members, Purpose.CROSSOVER, -(-dim // 2)).view("<u2")
    # The threshold runs from 0 to 65536, so that CR = 0 and CR = 1 are exact.
    threshold = (simplest(CR[:, None]) * 65536 + 0.5).astype(np.int32)
    if threshold.max() < 65536:  # Then the draws need not be widened to compare with it.
        threshold = threshold.astype(np.uint16)
    refused = np.ascontiguousarray((draws >= threshold)[:, :dim])
    start = below(start_words, dim)
    if exponential:
        refused[:, -1] = True
        keeps: Array = (np.arange(dim) - start[:, None]) % dim > refused.argmax(axis=1)[:, None]
        return keeps
    refused.reshape(-1)[np.arange(0, refused.size, dim) + start] = False
    return refused


def cross(mutants: Array, parents: Array, keeps: Array) -> None:
    """Turns `mutants` into trials by their bits, which is several times as fast as np.where."""
    bits = mutants.view(f"u{mutants.itemsize}")
    changes = bits ^ parents.view(bits.dtype)
    changes *= keeps
    bits ^= changes
