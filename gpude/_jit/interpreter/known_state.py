"""The part of a loop's state that does not depend on x, such as a clock that rounds advance."""

from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers import rounds
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.graph import Graph, constant, gather, rebuilt
from gpude._jit.interpreter.loop_state import Unsuited
from gpude._jit.interpreter.paths import PathCondition
from gpude._jit.nodes import CARRIED, Apply, Constant, Node, Op
from gpude._jit.recording.kernel_loop import KernelLoop
from gpude._jit.recording.traced import lift
from gpude._jit.recording.whole_numbers import LARGEST_EXACT

Recurrence = tuple[Node, Node, Node]  # A known start, its carry, and that one's successor.
_Key = TypeVar("_Key", bound=Hashable)

_ROUNDS_AHEAD = 20_000  # How far the end of a `while` loop is looked for.
_RUNNING = {"add": np.add, "subtract": np.subtract, "multiply": np.multiply, "divide": np.divide}


def _simplified(node: Node) -> Graph:
    """Leaves out choices between equal values, as when both sides of a branch add to a clock."""
    graph = Graph(node)
    while len((simpler := Graph(rebuilt(graph, {}))).nodes) < len(graph.nodes):
        graph = simpler
    return graph


def _leaves(graph: Graph) -> set[object]:
    given = (*CARRIED, Op.INPUT, Op.PER_RUN_INPUT)
    return {node.detail for node in graph.nodes if node.op in given}


def without_x(recurrences: Mapping[_Key, Recurrence], loop: KernelLoop) -> dict[_Key, Recurrence]:
    """Returns those that depend only on each other and on the round."""
    graphs = {key: _simplified(successor) for key, (_, _, successor) in recurrences.items()}
    needs = {key: _leaves(graph) for key, graph in graphs.items()}
    while True:
        free = {loop.counter.detail, *(recurrences[key][1].detail for key in needs)}
        if not (bound := [key for key, leaves in needs.items() if not leaves <= free]):
            return {key: (*recurrences[key][:2], graphs[key].output) for key in needs}
        for key in bound:
            del needs[key]


def histories(free: Mapping[_Key, Recurrence], loop: KernelLoop, count: int) -> dict[_Key, Array]:
    """Returns single numbers as they are before each of `count` rounds, and after the last."""
    if count > rounds.MOST_ROUNDS:
        return {}
    running = {key: _running(*recurrence, count) for key, recurrence in free.items()}
    if all(found is not None for found in running.values()):
        return {key: found for key, found in running.items() if found is not None}
    after = _run(free, loop, count, keeps_all=True)
    return {
        key: np.append(start.detail_as(Constant).value, after[key])
        for key, (start, *_) in free.items()
    }


def _running(start: Node, carry: Node, successor: Node, count: int) -> Array | None:
    """Works out `a = a + c` and the like at once, where going round by round would be slow."""
    values = np.full(count + 1, start.detail_as(Constant).value)
    if successor.detail == carry.detail:
        return values
    if not (isinstance(successor.detail, Apply) and successor.detail.name in _RUNNING):
        return None
    first, second = successor.args
    if first.detail != carry.detail or not isinstance(second.detail, Constant):
        return None
    values[1:] = second.detail.value
    return _RUNNING[successor.detail.name].accumulate(values)


def lasts(free: Mapping[_Key, Recurrence], loop: KernelLoop) -> dict[_Key, Array]:
    """Returns the values after the last round."""
    return _run(free, loop, loop.loop.limit, keeps_all=False) if free else {}


def _run(
    free: Mapping[_Key, Recurrence], outer: KernelLoop, count: int, keeps_all: bool
) -> dict[_Key, Array]:
    loop = KernelLoop(count)
    carries = {carry.detail: loop.carry(start) for start, carry, _ in free.values()}
    given = carries | {outer.counter.detail: loop.counter}
    for _, carry, successor in free.values():
        graph = Graph(successor)
        made = {node: given[node.detail] for node in graph.nodes if node.op in CARRIED}
        loop.successors[carries[carry.detail]] = rebuilt(graph, made)
    loop.close(constant(0), constant(0))
    parts = list(map(loop.history if keeps_all else loop.outcome, carries.values()))
    ends = np.cumsum([part.size for part in parts])
    whole = BatchedGraph(Graph(gather(parts, np.arange(ends[-1]))), np.dtype(np.float64))
    values = np.split(whole(np.zeros((1, 1)))[0], ends)
    return {key: found.reshape(part.shape) for key, found, part in zip(free, values, parts)}


def rounds_before_the_last(
    free: Mapping[_Key, Recurrence], going_on: list[PathCondition], loop: KernelLoop
) -> int | None:
    """Returns the number of the round that ends a `while` loop whatever x is, if there is one."""
    known = {loop.counter.detail, *(carry.detail for _, carry, _ in free.values())}
    tests = [[t for t in _tests(condition) if _leaves(t) <= known] for condition in going_on]
    if not all(tests):
        return None
    tables = histories(free, loop, _ROUNDS_AHEAD)
    given: dict[object, Array] = {free[key][1].detail: table[:-1] for key, table in tables.items()}
    given[loop.counter.detail] = np.arange(float(_ROUNDS_AHEAD))
    may_go_on = np.any(
        [
            np.all([rounds.over_rounds(t.output, given, _ROUNDS_AHEAD) for t in some], 0)
            for some in tests
        ],
        axis=0,
    )
    return None if may_go_on.all() else int(may_go_on.argmin())


def _tests(condition: PathCondition) -> list[Graph]:
    found = []
    while condition.before:
        found.append(_simplified(lift(condition.literal()).node))
        condition = condition.before
    return found


def require_exact(whole_numbers: Array) -> None:
    if not (np.abs(whole_numbers) <= LARGEST_EXACT).all():
        raise Unsuited("A whole number in it passes 2**53. Make that a float.")
