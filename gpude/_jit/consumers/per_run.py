"""Splits off the part of a graph that depends on per-run data and not on x.

That part is computed once for each run, on the host and as NumPy would, and not in every
evaluation. A run then meets the same numbers as it would if its data were ordinary arguments.
"""

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph, Values
from gpude._jit.graph import Graph
from gpude._jit.nodes import WITH_INPUT, WITH_RUN, Node, Op, PerRunInput, Reduce


def _is_prepared(node: Node) -> bool:
    is_value = not node.loops and node.op is not Op.ITERATE
    return is_value and node.varies & (WITH_INPUT | WITH_RUN) == WITH_RUN


class _LikeNumpy(BatchedGraph):
    """A batched graph whose sums round as NumPy's do in the plain function."""

    def _compute(self, node: Node, values: Values, width: int) -> Array:
        if isinstance(node.detail, Reduce):
            # With each run's terms side by side, NumPy sums them pairwise.
            by_run = np.ascontiguousarray(np.moveaxis(values[node.args[0]], -1, 0))
            name, axes = node.detail.name, node.detail.axes
            total = getattr(np, name).reduce(by_run, axis=tuple(axis + 1 for axis in axes))
            return np.moveaxis(total, 0, -1)
        if node.op is Op.DOT and not node.shape:
            a, b = (np.ascontiguousarray(values[arg].T) for arg in node.args)
            return np.asarray(np.vecdot(a, b))
        return super()._compute(node, values, width)


class Preparation:
    """A graph split in two: what is computed once for each run, and `graph`, which reads that."""

    def __init__(self, whole: Graph) -> None:
        needed, parts = {whole.output}, list[Node]()
        for node in reversed(whole.nodes):
            if node in needed and _is_prepared(node):
                parts.append(node)
            elif node in needed:
                needed.update(node.args)
        made = {part: Node(PerRunInput(k), (), part.shape) for k, part in enumerate(parts)}
        for node in whole.nodes:
            if node in needed and node not in made:
                made[node] = Node(node.detail, [made[arg] for arg in node.args], node.shape)
        self.graph, self._parts = Graph(made[whole.output]), [Graph(part) for part in parts]
        self.size = sum(part.size for part in parts)

    def __call__(self, given: list[Array]) -> list[Array]:
        """Computes `graph`'s per-run inputs from the whole graph's. All have a row for each run."""
        prepared = []
        for part in self._parts:
            numbers = [node.detail_as(PerRunInput).number for node in part.per_run_inputs]
            rows = [given[number].reshape(len(given[0]), -1) for number in numbers]
            if part.output.op is Op.PER_RUN_INPUT:
                prepared.append(rows[0])
            else:
                evaluate = _LikeNumpy(part, np.dtype(np.float64))
                values = evaluate(np.empty((len(given[0]), 0)), per_run=np.hstack(rows))
                prepared.append(values.reshape(len(values), -1))
        return prepared
