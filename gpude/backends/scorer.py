"""What turns points into scores: a value, then a violation for each constraint."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base.quiet import for_the_user
from gpude._base.typing import Array
from gpude._jit.agreement import Trace
from gpude._jit.consumers import cost
from gpude._jit.consumers.emit import Program, emit
from gpude._jit.graph import Graph
from gpude.algorithms.shared.batch import Proposal
from gpude.backends.constraint import Constraint
from gpude.backends.own_data import OwnData
from gpude.backends.python.functions import ON_HOST, Functions, Guard, Sheet, Transfer
from gpude.backends.python.ledger import Ledger, OutOfTime
from gpude.backends.python.part import PythonPart
from gpude.backends.python.workers import Workers

_DEAR = 10_000  # Operations for one point.

# A built-in problem brings the very same graph to every call.
_program, _operations = functools.lru_cache(1)(emit), functools.lru_cache(1)(cost.operations)


class TracedPart(NamedTuple):
    """A function that is in the graph, kept so that a call's answer can be checked against it."""

    label: str
    trace: Trace
    columns: slice
    constraint: Constraint | None = None


class Scorer:
    """The compiled columns of the score, and the Python functions that fill in the others."""

    def __init__(
        self,
        width: int,
        graph: Graph | None,
        user_code: Program | None = None,
        python_parts: Sequence[PythonPart] = (),
        traced_parts: Sequence[TracedPart] = (),
        guard: Guard | None = None,
        own: OwnData | None = None,
    ) -> None:
        self.width, self.graph, self.python_parts = width, graph, python_parts
        self.traced_parts = [part for part in traced_parts if part.trace.function]
        self.guard, self._functions = guard, Functions(python_parts, guard)
        self.own = own
        self.own_reals, self.own_bytes = (own.reals, own.bytes_for_python) if own else (0, 0)
        self.workers: Workers | None = None
        self.skipped = 0  # Points at which the guard has kept Python from calling the objective.
        self.user_code = user_code  # The graph's program together with a CudaObjective.
        self.noisy = graph is not None and graph.is_noisy

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs only the graph of a traced function, which itself may not pickle. It gets
        the runs' own data with their states."""
        return vars(self) | {"traced_parts": [], "workers": None, "own": None}

    @property
    def fused(self) -> bool:
        return not self.python_parts

    @property
    def vectorized(self) -> bool:
        return all(part.vectorized for part in self.python_parts)

    @functools.cached_property
    def operations(self) -> int:
        return _operations(self.graph) if self.graph else 0

    @property
    def may_be_dear(self) -> bool:
        """Whether a round's evaluations may be worth sharing among threads."""
        return bool(self.user_code or self.operations >= _DEAR)

    @functools.cached_property
    def program(self) -> Program:
        assert self.graph is not None
        return self.user_code or _program(self.graph)

    def complete(
        self,
        scores: Array | None,
        proposal: Proposal,
        ledger: Ledger | None = None,
        transfer: Transfer = ON_HOST,
    ) -> Array:
        """Adds the Python functions' columns to the compiled ones, if there are any."""
        points, _, owners = proposal
        if scores is None:
            scores = np.zeros((len(points), self.width), points.dtype)
        if self.fused:
            return scores
        known, deadline = np.zeros(len(points), np.bool_), math.inf
        sheet = Sheet(
            points, scores.astype(np.float64), known.copy(), owners if self.own_bytes else None
        )
        if ledger is not None and owners:
            rows, deadline = owners.columns["row"][owners.runs], ledger.deadline
            on_host = transfer.download(points)
            if len(ledger):
                sheet.done[:] = known = ledger.look_up(rows, on_host, scores)
            ledger.note(rows, on_host, scores, sheet.done)
        try:
            if not (known.all() or (ledger is not None and ledger.is_overdue)):
                self._fill(sheet, deadline, transfer)
        finally:
            self._finish(sheet, scores, slice(None) if not known.any() else ~known)
        if not sheet.done.all():
            raise OutOfTime
        return scores

    def _fill(self, sheet: Sheet, deadline: float, transfer: Transfer) -> None:
        if self.workers or not self.vectorized:
            sheet = sheet._replace(points=transfer.download(sheet.points))
        if self.workers:
            self.workers.fill(self._functions, sheet, deadline, self.vectorized)
        else:
            for_the_user(self._functions.fill, sheet, deadline, transfer)

    def _finish(self, sheet: Sheet, scores: Array, rows: Array | slice) -> None:
        values = sheet.values[rows]
        if self.guard:
            refused = ~self.guard.admits(values)
            values[refused, 0] = np.inf
            if not self.python_parts[0].columns.start:  # The objective is among them.
                self.skipped += int((refused & sheet.done[rows]).sum())
        for part in self.python_parts:
            if part.finish:
                values[:, part.columns] = part.finish(values[:, part.columns])
        with np.errstate(over="ignore", under="ignore"):  # A float32 score is infinite past 3e38.
            scores[rows] = values
