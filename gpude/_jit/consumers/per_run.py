"""Splits off the part of a graph that depends on a run's own data and not on x.

That part is computed once for each run, on the host and as NumPy would, and not in every
evaluation. A run then meets the same numbers as it would if its data were ordinary arguments.
"""

from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.graph import WITH_INPUT, WITH_RUN, Graph, Node


def _is_prepared(node: Node) -> bool:
    is_value = not node.loops and node.op != "loop"
    return is_value and node.varies & (WITH_INPUT | WITH_RUN) == WITH_RUN


class _LikeNumpy(BatchedGraph):
    def _compute(self, node: Node, values: dict[Node, Any], width: int) -> Any:
        if node.op == "reduce":  # With each run's terms side by side, NumPy sums them pairwise.
            by_run = np.ascontiguousarray(np.moveaxis(values[node.args[0]], -1, 0))
            name, axes = node.detail
            total = getattr(np, name).reduce(by_run, axis=tuple(axis + 1 for axis in axes))
            return np.moveaxis(total, 0, -1)
        if node.op == "dot" and not node.shape:
            a, b = (np.ascontiguousarray(values[arg].T) for arg in node.args)
            return np.vecdot(a, b)
        return super()._compute(node, values, width)


class Preparation:
    """`graph` takes the prepared values as its own inputs. A call computes them for some runs."""

    def __init__(self, whole: Graph) -> None:
        needed, parts = {whole.output}, list[Node]()
        for node in reversed(whole.nodes):
            if node in needed and _is_prepared(node):
                parts.append(node)
            elif node in needed:
                needed.update(node.args)
        made = {part: Node("input", (), part.shape, k) for k, part in enumerate(parts)}
        for node in whole.nodes:
            if node in needed and node not in made:
                made[node] = Node(
                    node.op, [made[arg] for arg in node.args], node.shape, node.detail
                )
        self.graph, self._parts = Graph(made[whole.output]), [Graph(part) for part in parts]
        self.size = sum(part.size for part in parts)

    def __call__(self, given: list[Array]) -> list[Array]:
        """From the whole graph's own inputs by number. All have a row for each run."""
        prepared = []
        for part in self._parts:
            rows = [given[node.detail].reshape(len(given[0]), -1) for node in part.per_run_inputs]
            if part.output.op == "input":
                prepared.append(rows[0])
            else:
                evaluate = _LikeNumpy(part, np.dtype(np.float64))
                values = evaluate(np.empty((len(given[0]), 0)), own=np.hstack(rows))
                prepared.append(values.reshape(len(values), -1))
        return prepared
