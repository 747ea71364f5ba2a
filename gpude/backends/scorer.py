"""What turns points into scores: a value, then a violation for each constraint."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base.numpy_errors import for_the_user
from gpude._base.typing import Array
from gpude._jit.agreement import Trace
from gpude._jit.consumers import cost
from gpude._jit.consumers.emit import Program, emit
from gpude._jit.graph import Graph
from gpude.algorithms.shared.arrays import Proposal
from gpude.backends.constraint import Constraint
from gpude.backends.per_run_data import PerRunData
from gpude.backends.python.deadline import Deadline, OutOfTime
from gpude.backends.python.errors import ErrorLog
from gpude.backends.python.functions import (
    ON_HOST,
    EvaluationBuffer,
    Functions,
    Transfer,
)
from gpude.backends.python.host_function import HostFunction
from gpude.backends.python.score_cache import ScoreCache
from gpude.backends.python.workers import Workers

_EXPENSIVE_OPERATIONS = 10_000  # Operations for one point.

# A built-in problem brings the very same graph to every call.
_program, _operations = functools.lru_cache(1)(emit), functools.lru_cache(1)(cost.operations)


class TracedFunction(NamedTuple):
    """A function that is in the graph, kept so that a call's answer can be checked against it."""

    label: str
    trace: Trace
    columns: slice
    constraint: Constraint | None = None


class Scorer:
    """The compiled columns of the score, and the Python functions that fill in the others.

    guard: the columns of the constraints that must be met for the objective to be called.
    errors: with one, an exception in a Python function leaves its point without a value.
    """

    def __init__(
        self,
        width: int,
        graph: Graph | None,
        user_code: Program | None = None,
        host_functions: Sequence[HostFunction] = (),
        traced_functions: Sequence[TracedFunction] = (),
        guard: Sequence[int] = (),
        per_run: PerRunData | None = None,
        errors: ErrorLog | None = None,
    ) -> None:
        self.width, self.graph, self.host_functions = width, graph, host_functions
        self.traced_functions = [part for part in traced_functions if part.trace.function]
        self.constraint_graphs = [part.trace.graph for part in traced_functions if part.constraint]
        self.guard, self.functions = list(guard), Functions(host_functions, guard, width)
        self.per_run, self.errors = per_run, errors
        self.per_run_reals, self.per_run_bytes = (
            (per_run.reals, per_run.bytes_for_python) if per_run else (0, 0)
        )
        self.workers: Workers | None = None
        self.skipped = 0  # Points at which the guard has kept Python from calling the objective.
        self.user_code = user_code  # The graph's program together with a CudaObjective.
        self.noisy = graph is not None and graph.is_noisy

    def __getstate__(self) -> dict[str, Any]:
        """What a worker needs: a traced function's graph, and not the function, which may not
        pickle. The PerRun data comes with the runs' states."""
        return vars(self) | {
            "traced_functions": [],
            "constraint_graphs": [],
            "workers": None,
            "per_run": None,
        }

    @property
    def fused(self) -> bool:
        return not self.host_functions

    @property
    def vectorized(self) -> bool:
        return all(part.vectorized for part in self.host_functions)

    @property
    def is_point_by_point(self) -> bool:
        """Whether this process calls the Python functions itself, with a point and fixed args."""
        return not (self.vectorized or self.workers or self.per_run)

    @functools.cached_property
    def operations(self) -> int:
        return _operations(self.graph) if self.graph else 0

    @property
    def has_unknown_cost(self) -> bool:
        """Whether only a run shows how long an evaluation takes."""
        return bool(self.user_code or (self.graph and cost.has_unknown_rounds(self.graph)))

    @property
    def has_exact_slopes(self) -> bool:
        """Whether the graph is the whole problem, and has no noise."""
        return self.fused and not (self.user_code or self.noisy)

    @property
    def may_be_expensive(self) -> bool:
        """Whether a round's evaluations may be worth sharing among threads."""
        return bool(self.user_code or self.operations >= _EXPENSIVE_OPERATIONS)

    @functools.cached_property
    def program(self) -> Program:
        assert self.graph is not None
        return self.user_code or _program(self.graph)

    def complete(
        self,
        scores: Array | None,
        proposal: Proposal,
        score_cache: ScoreCache | None = None,
        deadline: Deadline | None = None,
        transfer: Transfer = ON_HOST,
    ) -> Array:
        """Adds the Python functions' columns to the compiled ones, if there are any."""
        points, _, owners = proposal
        if scores is None:
            scores = np.zeros((len(points), self.width), points.dtype)
        if self.fused:
            return scores
        known = np.zeros(len(points), np.bool_)
        with_data = owners if self.per_run_bytes else None
        values = scores.astype(np.float64)
        buffer = EvaluationBuffer(points, values, known.copy(), with_data, self.errors)
        if score_cache is not None and owners:
            rows = owners.columns["row"][owners.runs]
            on_host = transfer.download(points)
            if len(score_cache):
                buffer.done[:] = known = score_cache.look_up(rows, on_host, scores)
            score_cache.note(rows, on_host, scores, buffer.done)
        try:
            if not known.all() and (deadline is None or deadline.admits_round()):
                self._fill(buffer, deadline.at if deadline else math.inf, transfer)
        finally:
            self._finish(buffer, scores, slice(None) if not known.any() else ~known)
        if not buffer.done.all():
            raise OutOfTime
        return scores

    def _fill(self, buffer: EvaluationBuffer, deadline: float, transfer: Transfer) -> None:
        if self.workers or not self.vectorized:
            buffer = buffer._replace(points=transfer.download(buffer.points))
        if self.workers:
            self.workers.fill(self.functions, buffer, deadline, self.vectorized)
        else:
            for_the_user(self.functions.fill, buffer, deadline, transfer)

    def _finish(self, buffer: EvaluationBuffer, scores: Array, rows: Array | slice) -> None:
        values = buffer.values[rows]
        if self.guard:
            self.count_skipped(values[buffer.done[rows]])
        with np.errstate(over="ignore", under="ignore"):  # A float32 score is infinite past 3e38.
            scores[rows] = values

    def count_skipped(self, scores: Array) -> None:
        """Notes for which of some new scores a plain objective was not called."""
        if self.guard and self.host_functions[0].is_objective:
            self.skipped += int(self.functions.is_refused(scores).sum())
