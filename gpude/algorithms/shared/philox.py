"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), the twin of cuda_kernels/philox.cuh.

A draw is a function of the seed and its address: run, generation, individual, purpose and block.
"""

import enum
import functools
from typing import Any

import numpy as np

from gpude._base.typing import Array

ROUNDS = 10
_KEY_STEPS = np.array([0x9E3779B9, 0xBB67AE85], np.uint32)
_KEY_OFFSETS = np.arange(ROUNDS, dtype=np.uint32)[:, None] * _KEY_STEPS
# As arrays of no dimensions, which NumPy takes in faster than scalars.
_FIRST, _SECOND, _LOW = (np.array(n, np.uint64) for n in (0xD2511F53, 0xCD9E8D57, 2**32 - 1))
_BLOCKS_IN_CACHE = 32768


class Purpose(enum.IntEnum):
    """What draws are for. Renumbering these would change every result."""

    SAMPLING = 0
    PARENTS = 1
    CROSSOVER = 2
    CONTROL = 3
    REPAIRING = 4
    RESAMPLING = 5
    NOISE = 6
    BREAKING = 7
    UNIFORM_MUTATION = 8
    ARCHIVING = 9
    STRATIFYING = 10
    CUSTOM_UNIFORM = 11
    CUSTOM_RADIUS = 12
    CUSTOM_ANGLE = 13


@functools.lru_cache(maxsize=16)
def round_keys(seed: int) -> Array:
    """The keys of Philox's rounds, two words for each."""
    return np.array([seed & 0xFFFFFFFF, seed >> 32], np.uint32) + _KEY_OFFSETS


@functools.lru_cache(maxsize=16)
def _paired_keys(seed: int) -> list[list[Array]]:
    """A product's high half meets this round's key and its low half the next round's, so one
    pass over the product mixes in both."""
    keys = round_keys(seed).astype(np.uint64)
    return [[np.array(key) for key in pair] for pair in keys[::2] << 32 | keys[1::2]]


def philox(seed: int, counters: Array) -> Array:
    """Blocks as (n, 4) words, from (4, n) counters in "<u8", which this overwrites."""
    words, keys = np.empty((counters.shape[1], 4), "<u4"), _paired_keys(seed)
    for first in range(0, len(words), _BLOCKS_IN_CACHE):
        part = slice(first, first + _BLOCKS_IN_CACHE)
        # Views one word apart line up low halves with high halves, which saves a shift.
        halves = counters[:, part].view("<u4")
        whole, low, high = list(counters[:, part]), list(halves[:, :-1]), list(halves[:, 1:])
        a, b, c, d = range(4)
        for number in range(ROUNDS):
            whole[a] *= _FIRST
            whole[c] *= _SECOND
            if number % 2 == 0:
                whole[c] ^= keys[number // 2][0]
                whole[a] ^= keys[number // 2][1]
            low[b] ^= high[c]
            low[d] ^= high[a]
            whole[b] &= _LOW
            whole[d] &= _LOW
            a, b, c, d = b, c, d, a
        for k, row in enumerate((a, b, c, d)):
            words[part, k] = whole[row]  # This drops the high halves of the last products.
    return words


def draw_words(
    seed: int, run: Array, generation: Array, individual: Array, purpose: Purpose, blocks: Array
) -> Array:
    """The words of `blocks`, a row for each address. `blocks` is (k, 1), or (k, n) by address."""
    count = len(individual)
    counters = np.empty((4, len(blocks), count), "<i8")
    counters[0], counters[1] = run, generation
    counters[2] = individual | (generation >> 32 << 24)
    counters[3] = (purpose << 24) | blocks
    words = philox(seed, counters.reshape(4, -1).view("<u8"))
    by_block = words.view("V16").reshape(len(blocks), count)
    return np.ascontiguousarray(by_block.T).view("<u4").reshape(count, 4 * len(blocks))


def below(words: Array, count: Array | int) -> Array:
    """Integers from 0 up to but not including `count`."""
    scaled = words.astype(np.int64)
    scaled *= count
    scaled >>= 32
    return scaled


def unit(words: Array, dtype: np.dtype[Any]) -> Array:
    """Numbers in [0, 1)."""
    if dtype == np.float64:
        return words * 2.0**-32
    return (words >> 8).astype(dtype) * 2.0**-24


def standard_normal(first: Array, second: Array, dtype: np.dtype[Any]) -> Array:
    radius = np.sqrt(-2 * np.log(1 - unit(first, dtype)))
    normal: Array = radius * np.cos(2 * np.pi * unit(second, dtype))
    return normal


def coordinate_units(words: Array, dtype: np.dtype[Any]) -> Array:
    """Numbers in [0, 1) with a full mantissa, from two words each in float64."""
    bits = words.view(f"<u{dtype.itemsize}")
    mantissa = np.finfo(dtype).nmant
    units: Array = (bits >> (8 * dtype.itemsize - mantissa)).astype(dtype) * 2.0**-mantissa
    return units


def threshold(probability: Any) -> Array:
    """The word below which a draw has this probability, to within 2^-32."""
    return np.asarray(np.minimum(np.rint(np.multiply(probability, 2.0**32)), 2**32 - 1), np.uint32)
