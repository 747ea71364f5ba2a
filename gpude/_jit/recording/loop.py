"""Loops that stay loops in the kernel: bounded, counted, and an integrator's."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.graph import TraceError, apply, constant
from gpude._jit.nodes import Carry, Counter, History, Iterate, Loop, Node, Ode, Outcome
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import holds_traced
from gpude._jit.recording.traced import Traced, common_kind, lift

_numbers = itertools.count()
_MOST_RETRACES = 4  # Of a body whose state widens, which it might otherwise do for ever.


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
    carries = [Node(Carry(loop, slot), (), node.shape) for slot, node in enumerate(starts)]
    state, finished = step(*map(Traced, carries[:-1]))
    successors = [
        apply("where", carries[-1], carry, lift(value).node)
        for carry, value in zip(carries, [*state, finished], strict=True)
    ]
    node = Node(Iterate(loop), [*starts, *carries, *successors], ())
    return [Traced(Node(Outcome(k), [node], starts[k].shape)) for k in range(len(start))]


def repeat(
    step: Callable[..., tuple[Sequence[Any], Sequence[Any]]], start: Sequence[Any], count: int
) -> tuple[list[Traced], list[Traced]]:
    """Runs `state, outputs = step(k, *state)` for each k below `count`.

    Returns the last state, and each output stacked. Where a round raises, the function does.
    """
    starts = [lift(value) for value in start]
    for _ in range(_MOST_RETRACES):
        loop = Loop(next(_numbers), count)
        carries = [_carry(loop, slot, value) for slot, value in enumerate(starts)]
        counter = Traced(Node(Counter(loop, len(carries)), (), ()), "i", python=True)
        with current().loop_body() as failures:
            state, outputs = step(counter, *(carry.__copy__() for carry in carries))
        successors = [lift(value) for value in state]
        # A state that starts as 0 and becomes an array of floats is such an array throughout.
        widened = [_widened(*pair) for pair in zip(starts, successors, strict=True)]
        if all(wide is value for wide, value in zip(widened, starts)):
            break
        starts = widened
    else:
        raise TraceError("The state changes its shape in every round. Give it one shape.")

    # The last carry says whether a point has failed, and the loop ends early once all have.
    stacked = [lift(output) for output in outputs]
    blanks = [lift(np.zeros(output.shape)) for output in stacked]
    more = [_carry(loop, len(carries) + 1 + k, v) for k, v in enumerate([*blanks, lift(False)])]
    parts = [
        *(*starts, lift(0), *blanks, lift(False)),
        *(*carries, counter, *more),
        *(np.broadcast_to(value, like.shape) for value, like in zip(successors, starts)),
        *(counter + 1, *stacked, any_of([more[-1], *failures])),
    ]
    node = Node(Iterate(loop), [lift(part).node for part in parts], ())
    if failures:
        last_slot = len(node.loop_parts().carries) - 1
        failed = Traced(Node(Outcome(last_slot), [node], ()), "b")
        current().may_raise(failed, FailedInLoop())
    lasts = [
        Traced(Node(Outcome(slot), [node], value.shape), value.kind, value.python)
        for slot, value in enumerate(starts)
    ]
    return lasts, [
        Traced(Node(History(slot), [node], (count, *value.shape)), value.kind)
        for slot, value in enumerate(stacked, start=len(starts) + 1)
    ]


class FailedInLoop(Exception):
    """Stands for whatever a loop's body raised, which is no longer known after the loop."""


def any_of(conditions: Sequence[Any]) -> Any:
    found = conditions[0]
    for condition in conditions[1:]:
        found = np.logical_or(found, condition)
    return found


def _carry(loop: Loop, slot: int, like: Traced) -> Traced:
    return Traced(Node(Carry(loop, slot), (), like.shape), like.kind, like.python)


def _widened(start: Traced, successor: Traced) -> Traced:
    shape = np.broadcast_shapes(start.shape, successor.shape)
    kind = common_kind(start, successor)
    python = False if shape else start.python if start.python == successor.python else None
    if (shape, kind, python) == (start.shape, start.kind, start.python):
        return start
    return lift(np.broadcast_to(start, shape)).retyped(kind, python)


def leaves(value: Any) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """Returns the real values in nested containers, and a function that puts others there."""
    build: Callable[[list[Any]], Any]
    if isinstance(value, dict):
        parts, build = list(value.values()), lambda items: dict(zip(value, items))
    elif isinstance(value, list | tuple):
        parts, build = list(value), getattr(value, "_make", type(value))
    elif Complex.claims(value):
        return [np.real(value), np.imag(value)], lambda items: Complex(*items)
    else:
        return ([], lambda items: None) if value is None else ([value], lambda items: items[0])
    inner = [leaves(part) for part in parts]
    ends = list(itertools.accumulate((len(found) for found, _ in inner), initial=0))
    return [leaf for found, _ in inner for leaf in found], lambda items: build(
        [rebuild(items[a:b]) for (_, rebuild), a, b in zip(inner, ends, ends[1:])]
    )


def integrate(
    slope: Callable[[Traced, Traced], Any], start: Traced, times: Traced, atol: Any, method: Array
) -> Traced:
    """Records the solution of y' = slope(t, y) at `times`, the first of which is the start's.

    It has one more row, which holds the status of cuda_kernels/ode.cuh. `method` is the array of
    numbers that that file describes.
    """
    loop = Loop(next(_numbers), 0)
    t, y = _carry(loop, 0, lift(np.float64(0))), _carry(loop, 1, start)
    carries = [t.node, y.node]  # The function may write into y.
    with current().loop_body() as failures:
        rates = lift(slope(t, y)).reshape(-1)
    if rates.shape != start.shape:
        raise ValueError(f"The derivative has {rates.size} values, and y0 has {start.size}.")
    if failures:
        rates = np.where(any_of(failures), np.nan, rates)
    given = [start, times, np.multiply(atol, np.ones(start.shape)), method]
    args = [*(lift(value).node for value in given), *carries, rates.node]
    return Traced(Node(Ode(loop), args, (len(times) + 1, start.size)))
