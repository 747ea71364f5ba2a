"""Loops that stay loops in the kernel: bounded, counted, and an integrator's."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph, apply, constant
from gpude._jit.nodes import Carry, Counter, History, Iterate, Loop, Node, Ode, Outcome, Quad
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.kinds import dtype_of
from gpude._jit.recording.session import Failure, current
from gpude._jit.recording.symbolic import holds_traced
from gpude._jit.recording.traced import Traced, common_kind, lift

_numbers = itertools.count()
_MOST_RETRACES = 4  # Of a body whose state widens, which it might otherwise do for ever.
MOST_ROUNDS = 100_000  # Of a Python loop whose count depends on x.


def new_loop(limit: int, is_open: bool = False) -> Loop:
    return Loop(next(_numbers), limit, is_open)


class OutOfRounds(Exception):
    """The failure of a point at which a loop has passed its limit."""


def iterate(
    step: Callable[..., tuple[Sequence[Any], Any]],
    start: Sequence[Any],
    limit: int,
    is_open: bool = False,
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

    loop = new_loop(limit, is_open)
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
        loop = new_loop(count)
        carries = [_carry(loop, slot, value) for slot, value in enumerate(starts)]
        counter = Traced(Node(Counter(loop, len(carries)), (), ()), "i", python=True)
        (successors, stacked), failures = current().loop_body(
            functools.partial(_one_round, step, counter, carries)
        )
        # A state that starts as 0 and becomes an array of floats is such an array throughout.
        widened = [_widened(*pair) for pair in zip(starts, successors, strict=True)]
        if all(wide is value for wide, value in zip(widened, starts)):
            break
        starts = widened
    else:
        raise TraceError("The state changes its shape in every round. Give it one shape.")

    # The last carry says whether a point has failed, and the loop ends early once all have.
    blanks = [lift(np.zeros(output.shape)) for output in stacked]
    more = [_carry(loop, len(carries) + 1 + k, v) for k, v in enumerate([*blanks, lift(False)])]
    parts = [
        *(*starts, lift(0), *blanks, lift(False)),
        *(*carries, counter, *more),
        *(np.broadcast_to(value, like.shape) for value, like in zip(successors, starts)),
        *(counter + 1, *stacked, any_of([more[-1], *(at for at, _ in failures)])),
    ]
    node = Node(Iterate(loop), [lift(part).node for part in parts], ())
    if failures:
        last_slot = len(node.loop_parts().carries) - 1
        failed = Traced(Node(Outcome(last_slot), [node], ()), "b")
        current().may_raise(failed, FailedInLoop(failures))
    lasts = [
        Traced(Node(Outcome(slot), [node], value.shape), value.kind, value.python)
        for slot, value in enumerate(starts)
    ]
    return lasts, [
        Traced(Node(History(slot), [node], (count, *value.shape)), value.kind)
        for slot, value in enumerate(stacked, start=len(starts) + 1)
    ]


def _one_round(step: Any, counter: Traced, carries: list[Traced]) -> tuple[list[Traced], ...]:
    parts = step(counter, *(carry.__copy__() for carry in carries))
    return tuple([lift(value).__copy__() for value in part] for part in parts)


class FailedInLoop(Exception):
    """Stands for whatever a loop's body raised. Afterwards only its possible kinds are known."""

    def __init__(self, failures: Sequence[Failure]) -> None:
        self.kinds = set[type]()
        for _, error in failures:
            self.kinds |= error.kinds if isinstance(error, FailedInLoop) else {type(error)}


def is_instance(error: Any, kinds: Any) -> bool:
    """Whether an `except` clause for `kinds` catches the error."""
    if not isinstance(error, FailedInLoop):
        return isinstance(error, kinds)
    answer, *others = {issubclass(kind, kinds) for kind in error.kinds}
    if others:
        raise TraceError(
            "A scan, a slope or an integrand may raise several kinds of exception, of which this "
            "catches only some. Catch them inside that function, or catch all of them here."
        )
    return answer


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
    if (shape, dtype_of(kind), python) == (start.shape, start.dtype, start.python):
        return start
    return lift(np.broadcast_to(start, shape)).retyped(kind, python)


def form_of(value: Any) -> Any:
    """Returns what two values share only if the same rebuilding of `leaves` serves for both."""
    if isinstance(value, dict):
        return type(value), [(key, form_of(part)) for key, part in value.items()]
    if isinstance(value, list | tuple):
        return type(value), list(map(form_of, value))
    if isinstance(
        value, Traced | Complex | np.ndarray | np.number | np.bool_ | float | int | complex
    ):
        is_plain = not isinstance(value, np.ndarray) or type(value) is np.ndarray
        if is_plain and np.dtype(getattr(value, "dtype", float)).kind in "biufc":
            return Complex.claims(value), np.shape(value)
    return None if value is None else id(value)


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
    slope: Callable[[Traced, Traced], Any],
    start: Traced,
    times: Traced,
    atol: Any,
    method: Array,
    **settings: Any,
) -> tuple[Traced, list[Failure]]:
    """Records the solution of y' = slope(t, y) at `times`, the first of which is the start's.

    It has one more row, which holds the status of cuda_kernels/ode.cuh. `method` is the array of
    numbers that that file describes, and `settings` are those of `Ode`. The slope is NaN where it
    fails, in the ways also returned.
    """
    loop = new_loop(0)
    t, y = _carry(loop, 0, lift(np.float64(0))), _carry(loop, 1, start)
    rates, failures = _unless_failed(lambda: lift(slope(t, y.__copy__())).flatten())
    if rates.shape != start.shape:
        raise ValueError(
            f"The derivative has {rates.size} values, and y0 has {start.size}. Return one for each."
        )
    given = [start, times, np.multiply(atol, np.ones(start.shape)), method]
    args = [*(lift(value).node for value in given), t.node, y.node, rates.node]
    detail = Ode(loop, is_forced=t.node in Graph(rates.node).nodes, **settings)
    return Traced(Node(detail, args, (len(times) + 1, start.size))), failures


def quadrature(
    height: Callable[[Traced], Any], method: Array, limit: int
) -> tuple[Traced, list[Failure]]:
    """Records the integral over [0, 1] and its error. It is NaN where the integrand fails."""
    loop = new_loop(0)
    place = _carry(loop, 0, lift(np.float64(0)))
    heights, failures = _unless_failed(lambda: lift(height(place)))
    return Traced(
        Node(Quad(loop, limit), [constant(method), place.node, heights.node], (2,))
    ), failures


def _unless_failed(body: Callable[[], Traced]) -> tuple[Traced, list[Failure]]:
    value, failures = current().loop_body(body)
    if failures:
        value = lift(np.where(any_of([at for at, _ in failures]), np.nan, value))
    return value, failures
