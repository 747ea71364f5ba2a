"""Descents on a compiled problem's exact gradients, for many runs in one kernel."""

import concurrent.futures
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.consumers.emit import emit_visitor
from gpude._jit.derivatives import along_a_direction
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph, gather
from gpude._local import quasi_newton
from gpude._local.quasi_newton import Axes
from gpude.algorithms.shared.box import Box
from gpude.backends import source
from gpude.backends.choice import Hardware
from gpude.backends.lanes import Ending, LaneDevice, open_lanes
from gpude.backends.scorer import Scorer

# Variables. Each lane holds a matrix of their square, and a card has room for every thread's.
_MOST_AXES, _MOST_AXES_ON_A_CARD = 100, 32
_FEWEST_FOR_A_THREAD = 16  # Runs.
_FLOAT64 = np.dtype(np.float64)


class ExactDescents:
    """Moves the real variables of points, in the user's units. Open it with `for_problem`."""

    def __init__(self, graph: Graph, box: Box, hardware: Hardware, suits_a_card: bool) -> None:
        self._moves = moves = _moving(box)
        widths = np.where(box.is_log, 0, box.random_upper - box.random_lower)
        self._axes = Axes(
            *(part[moves] for part in (box.least, box.greatest, widths, 1.0 * box.is_log))
        )
        self._columns = along_a_direction(graph, moves, np.array(0))
        self._graph = Graph(gather(self._columns, np.arange(graph.output.size + 1)))
        if moves.sum() > _MOST_AXES_ON_A_CARD and hardware.backend != "numpy":
            hardware, suits_a_card = Hardware(threads=hardware.threads), False
        self._lanes = open_lanes(hardware, suits_a_card, self._graph, int(moves.sum()))
        if self._lanes:
            self._program = emit_visitor("each_score", self._columns)

    @classmethod
    def for_problem(
        cls, scorer: Scorer, box: Box, hardware: Hardware, suits_a_card: bool = False
    ) -> "ExactDescents | None":
        """Gives None unless the whole problem is a graph, without noise and not too large."""
        if not (scorer.graph and scorer.has_exact_slopes and 0 < _moving(box).sum() <= _MOST_AXES):
            return None
        try:
            return cls(scorer.graph, box, hardware, suits_a_card)
        except TraceError:  # With its slopes, the graph is too large.
            return None

    @property
    def width(self) -> int:
        """How many runs it takes to keep the hardware busy."""
        return max(1, sum(lanes.threads for lanes in self._lanes))

    def tasks(self, starts: Array) -> Array:
        return quasi_newton.new_tasks(starts[:, self._moves], starts[:, ~self._moves])

    def points(self, tasks: Array) -> Array:
        """The best point of each task."""
        points = np.empty((len(tasks), len(self._moves)))
        points[:, self._moves], points[:, ~self._moves] = tasks["best"], tasks["fixed"]
        return points

    def launches(self, tasks: Array, own: Array | None, budget: int) -> Iterator[Array]:
        """Takes the tasks to their ends, and gives the places of those that each launch has moved.

        `own` has their `PerRun` data. A task is also given as soon as it has made `pause_at`
        evaluations, or reached the value `pause_below`.
        """
        due = np.arange(len(tasks))
        own = np.empty((len(tasks), 0)) if own is None else own
        steps = [self._opened(lanes, own, budget) for lanes in self._lanes]
        with concurrent.futures.ThreadPoolExecutor(max(1, len(steps))) as pool:
            while len(due):
                some, count = tasks[due], min(len(steps), -(-len(due) // _FEWEST_FOR_A_THREAD))
                if count > 1:
                    shares = zip(steps, np.array_split(some, count), np.array_split(due, count))
                    list(pool.map(lambda share: share[0](*share[1:]), shares))
                elif steps:
                    steps[0](some, due)
                else:
                    evaluate = functools.partial(self._in_numpy, some["fixed"], own[due])
                    quasi_newton.take_a_turn(some, self._axes, evaluate, budget)
                tasks[due] = some
                yield due
                due = due[some["ending"] == Ending.PAUSED]

    def _opened(self, lanes: LaneDevice, own: Array, budget: int) -> Any:
        """Gives a function that launches some tasks, given their places in `own`."""
        device, program, moving = lanes.device, self._program, int(self._moves.sum())
        constants = {"ROW": own.shape[1], "FIXED": len(self._moves) - moving}
        generated = {"generated/model.cuh": program.source}
        entry = "local/quasi_newton.cuh"
        text = source.local(entry, device.platform, moving, _FLOAT64, constants, generated)
        kernel, room = lanes.kernel(text, "gpude_polish"), lanes.room(own.shape[1], _FLOAT64)
        arrays = (
            own if own.size else np.zeros(1),
            np.array(self._axes),
            program.data,
            program.tables,
        )
        rows, limits, *captured = map(device.upload, arrays)

        def launch(tasks: Array, which: Array) -> None:
            first = [
                rows,
                device.upload(which.astype(np.int32)),
                np.int32(len(tasks)),
                limits,
                room,
            ]
            lanes.launch(
                kernel,
                tasks,
                lambda on_device, turns: [*first, on_device, *captured, turns, np.int32(budget)],
            )

        return launch

    @functools.cached_property
    def _batched(self) -> BatchedGraph:
        return BatchedGraph(self._graph, _FLOAT64)

    def _in_numpy(
        self, fixed: Array, own: Array, trial: Array, is_needed: Array
    ) -> tuple[Array, Array]:
        axis, run = np.nonzero(is_needed)
        points = np.hstack([trial.T[run], np.eye(len(trial))[axis], fixed[run]])
        found = self._batched(points, per_run=own, runs=run)
        values, slopes = np.empty(trial.shape[1]), np.zeros_like(trial)
        values[run] = np.where(found[:, 1:-1].any(axis=1), np.nan, found[:, 0])
        slopes[axis, run] = np.where(np.isfinite(found[:, -1]), found[:, -1], 0)
        return values, slopes


def _moving(box: Box) -> Array:
    return np.asarray(~box.is_integer & (box.lower < box.upper))
