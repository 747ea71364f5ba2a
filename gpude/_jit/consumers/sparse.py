"""Divides a constant matrix with many zeros into small dense blocks, for cuda_kernels/sparse.cuh.

A block is some outputs of a product, with all the inputs on which any of them depends. The blocks
are data, so a function of one matrix needs no new kernel when that has other zeros.
"""

import functools
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.materialize import MAX_MATERIALIZED
from gpude._jit.graph import Graph
from gpude._jit.nodes import Constant, Dot, Node

_WIDEST = 10  # Outputs of a block, whose sums stay in registers. The kernel has no wider one.
# Costs, in multiply-adds: of reading an input, of beginning and ending a block, and of the call.
_COST_OF_AN_INPUT, _COST_OF_A_BLOCK, _COST_OF_A_CALL = 3, 16, 40
_WORTHWHILE = 0.75  # Of the cost of the dense product.


class Blocks(NamedTuple):
    """`plan` is as the kernel reads it, and `places` says where its weights are in the matrix."""

    plan: Array
    places: Array


class Zeros(NamedTuple):
    """Where a matrix has its zeros, in a form that can be hashed."""

    shape: tuple[int, ...]
    nonzero: bytes  # A bit for each entry.


def factors_of(product: Node) -> tuple[Node, Node]:
    """The vector and the matrix."""
    vector, matrix = sorted(product.args, key=lambda arg: arg.size)
    return vector, matrix


def sparse_products(graph: Graph) -> dict[Node, Zeros]:
    """The products of a vector and a constant matrix in which leaving out the zeros pays."""
    found = {}
    for node in graph.nodes:
        if type(node.detail) is not Dot or len(node.shape) != 1:
            continue
        vector, matrix = factors_of(node)
        if max(matrix.shape) > MAX_MATERIALIZED:  # The kernel needs both vectors as arrays.
            continue
        if type(matrix.detail) is Constant and vector.size * node.size == matrix.size > vector.size:
            is_nonzero = matrix.detail.value != 0
            zeros = Zeros(matrix.shape, np.packbits(is_nonzero).tobytes())
            if np.count_nonzero(is_nonzero) < _WORTHWHILE * matrix.size and blocks_of(zeros):
                found[node] = zeros
    return found


@functools.lru_cache(maxsize=64)
def blocks_of(zeros: Zeros) -> Blocks | None:
    """Gives None unless the blocks are much cheaper than the whole matrix."""
    length, width = zeros.shape
    bits = np.unpackbits(np.frombuffer(zeros.nonzero, np.uint8), count=length * width)
    needs = bits.reshape(length, width).T > 0
    needs[0] |= ~needs.any(axis=0)  # The kernel has to see every input, in case one is infinite.

    # Sorted, outputs with like needs are neighbours. Each such kind joins the block before it,
    # if that saves work.
    kinds, kind_of = np.unique(needs, axis=0, return_inverse=True)
    blocks: list[tuple[list[int], Array]] = []
    for number, inputs in enumerate(kinds):
        alike = np.flatnonzero(kind_of == number).tolist()
        for first in range(0, len(alike), _WIDEST):
            block = alike[first : first + _WIDEST], inputs
            if blocks and len(blocks[-1][0]) + len(block[0]) <= _WIDEST:
                joined = blocks[-1][0] + block[0], blocks[-1][1] | inputs
                if _cost(*joined) <= _cost(*blocks[-1]) + _cost(*block):
                    block, _ = joined, blocks.pop()
            blocks.append(block)
    dense = length * (width + -(-width // _WIDEST))
    if _COST_OF_A_CALL + sum(_cost(*block) for block in blocks) > _WORTHWHILE * dense:
        return None

    plan, places = list[int](), list[Array]()
    for outputs, is_needed in blocks:
        even, inputs = outputs + outputs[: len(outputs) % 2], np.flatnonzero(is_needed)
        plan += [len(even), len(inputs), *even, *inputs]
        places.append(width * inputs[:, None] + even)
    return Blocks(np.array([*plan, 0]), np.concatenate(places, axis=None))


def _cost(outputs: list[int], is_needed: Array) -> int:
    width = len(outputs) + len(outputs) % 2
    return int(_COST_OF_A_BLOCK + np.count_nonzero(is_needed) * (width + _COST_OF_AN_INPUT))
