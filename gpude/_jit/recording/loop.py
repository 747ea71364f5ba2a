"""A bounded loop, for the built-in problems that iterate until they converge."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

from gpude._jit.graph import Loop, Node, apply, constant
from gpude._jit.recording.traced import Traced, holds_traced, lift

_numbers = itertools.count()


def iterate(
    step: Callable[..., tuple[Sequence[Any], Any]], start: Sequence[Any], limit: int
) -> list[Any]:
    """Repeats `state, finished = step(*state)` until `finished`, at most `limit` times.

    A point that has finished keeps its state while its neighbours in a batch go on.
    """
    if not holds_traced(start):
        for _ in range(limit):
            start, finished = step(*start)
            if finished:
                break
        return list(start)

    loop = Loop(next(_numbers), limit)
    starts = [*(lift(value).node for value in start), constant(0)]
    carries = [Node("carry", (), node.shape, (loop, slot)) for slot, node in enumerate(starts)]
    state, finished = step(*map(Traced, carries[:-1]))
    successors = [
        apply("where", carries[-1], carry, lift(value).node)
        for carry, value in zip(carries, [*state, finished], strict=True)
    ]
    node = Node("loop", [*starts, *carries, *successors], (), loop)
    return [Traced(Node("outcome", [node], starts[k].shape, k)) for k in range(len(start))]
