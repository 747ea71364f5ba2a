"""`polish=True` for a batch: all runs at once in a kernel, or else one by one in Python."""

import functools
import time
from collections.abc import Iterator

import numpy as np

from gpude._base.interrupts import uninterrupted
from gpude._base.status import Status
from gpude._base.typing import Array
from gpude._local.exact import ExactDescents
from gpude._local.ledger import Found, Ledger
from gpude._local.polish import EVALUATIONS_PER_DIM, Polisher
from gpude._problem.problem import box_of
from gpude._problem.verification import verify_trace
from gpude._result.records import RunRecords, Source
from gpude._search.spec import BatchSpec
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.algorithms.shared.ranking import best_place, rank_keys
from gpude.backends.choice import Hardware
from gpude.backends.lanes import Ending

_CHUNK_BYTES, _CHUNK_BYTES_A_THREAD = 8 << 20, 16 << 10  # Of the descents' states and their data.
_FLOAT64 = np.dtype(np.float64)


class BatchPolisher:
    """Polishes the best point of each run that is due that, until the deadline."""

    def __init__(
        self, spec: BatchSpec, records: RunRecords, hardware: Hardware, deadline: float
    ) -> None:
        self._spec, self._records = spec, records
        self._hardware, self._deadline = hardware, deadline
        self._box = box_of(spec.problem.problem)
        self._budget = EVALUATIONS_PER_DIM * spec.config.dim

    def run(self) -> Iterator[None]:
        """It yields now and then, so that the caller may save."""
        spec, records, exact = self._spec, self._records, None
        due, step = np.flatnonzero(records.awaits_polish()), spec.runs
        if len(due):
            exact = ExactDescents.for_problem(
                spec.scorer, self._box, self._hardware, "cupy" in records.backend
            )
        if exact:
            each = 8 * (spec.scorer.per_run_reals + (spec.config.dim + 6) ** 2 // 2)
            step = max(1, max(_CHUNK_BYTES, _CHUNK_BYTES_A_THREAD * exact.width) // each)
        for first in range(0, len(due), step):
            rows, begun = due[first : first + step], None
            if exact and not self._is_late:
                rows, begun = self._in_a_kernel(exact, rows)
                yield
            for row in rows.tolist():
                if self._is_late:
                    return
                self._in_python(row, begun.take(begun.rows == row) if begun else None)
                yield
        if not (records.awaits_polish().any() or (records.outcomes.status == Status.RUNNING).any()):
            records.drop_spare_populations()

    @property
    def _is_late(self) -> bool:
        return time.monotonic() >= self._deadline

    def _in_a_kernel(self, exact: ExactDescents, given: Array) -> tuple[Array, Evaluations | None]:
        """Gives the rows that slopes alone could not finish, and what it has found for those."""
        spec, records = self._spec, self._records
        rows = given[records.outcomes.best_violation[given] == 0]
        if not len(rows):
            return given, None
        tasks = exact.tasks(self._box.round_integers(self._inside(records.outcomes.best_x[rows])))
        own = None
        if spec.scorer.per_run and spec.data_sets is not None:
            own = spec.scorer.per_run.columns(spec.data_sets[rows], _FLOAT64).get("per_run_data")
        entries, entered = list[Evaluations](), np.zeros(len(rows))
        self._set_pauses(tasks, rows, np.arange(len(rows)))

        def enter(places: Array) -> None:
            some = tasks[places]
            values = np.where(some["least"] < np.inf, some["least"], np.nan)
            scores = np.column_stack([values, np.zeros(len(some))])
            costs = some["evaluations"] - entered[places]
            entries.append(
                Evaluations(rows[places], exact.points(some), scores, costs.astype(np.int64))
            )
            entered[places] = some["evaluations"]

        try:
            for moved in exact.launches(tasks, own, self._budget):
                is_due = tasks["evaluations"][moved] >= tasks["pause_at"][moved]
                is_due |= tasks["least"][moved] <= tasks["pause_below"][moved]
                with uninterrupted():
                    enter(moved[is_due])
                self._set_pauses(tasks, rows, moved[is_due])
                if self._is_late:
                    break
            enter(np.flatnonzero(tasks["evaluations"] > entered))
            is_done = np.isin(tasks["ending"], (Ending.AT_REST, Ending.GIVEN_UP))
            is_done[self._doubtful(exact, tasks, rows, np.flatnonzero(is_done))] = False
        except BaseException:
            enter(np.flatnonzero(tasks["evaluations"] > entered))
            records.record(Source.UNFINISHED_POLISH, Evaluations.joined(entries))
            raise
        found = Evaluations.joined(entries)
        is_whole = np.isin(found.rows, rows[is_done])
        with uninterrupted():
            records.record(Source.POLISH, found.take(is_whole))
            records.settled.update(rows[is_done & (tasks["ending"] == Ending.AT_REST)].tolist())
            if self._is_late:
                records.record(Source.UNFINISHED_POLISH, found.take(~is_whole))
        return np.setdiff1d(given, rows[is_done], assume_unique=True), found.take(~is_whole)

    def _inside(self, points: Array) -> Array:
        """A point in float32 may lie a rounding error outside."""
        return np.asarray(np.clip(points.astype(_FLOAT64), self._box.least, self._box.greatest))

    def _set_pauses(self, tasks: Array, rows: Array, places: Array) -> None:
        """A descent pauses wherever its run has a record to keep."""
        settings, before = self._spec.settings, self._records.outcomes.evaluations[rows[places]]
        counts = np.append(np.sort(settings["record_at"]), np.inf)
        levels = np.append(np.nan, np.sort(settings["record_levels"]))
        made = before + tasks["evaluations"][places]
        tasks["pause_at"][places] = counts[counts.searchsorted(made, side="right")] - before
        tasks["pause_below"][places] = levels[levels[1:].searchsorted(tasks["least"][places])]

    def _doubtful(
        self, exact: ExactDescents, tasks: Array, rows: Array, places: Array
    ) -> list[int]:
        """Gives the best of these places if the user's functions disagree with its value."""
        if not (len(places) and self._spec.scorer.traced_functions):
            return []
        k = int(places[best_place(tasks["least"][places], np.zeros(len(places)))])
        end = Found(exact.points(tasks[k : k + 1])[0], tasks["least"][k], 0.0, 1)
        scorer = self._spec.problem_of_run(rows[k]).scorer
        corrections = verify_trace(scorer, self._box, self._hardware, end.of_run(0))
        return [] if next(corrections, None) is None else [k]

    @functools.cached_property
    def _shared_polisher(self) -> Polisher:
        return Polisher(self._spec.problem, self._hardware)

    def _in_python(self, row: int, begun: Evaluations | None) -> None:
        """`begun` has what a kernel has found for this run."""
        spec, records = self._spec, self._records
        earlier = [begun] if begun and len(begun.rows) else []
        is_shared = spec.data_sets is None
        polisher = (
            self._shared_polisher
            if is_shared
            else Polisher(spec.problem_of_run(row), self._hardware)
        )
        seed = [spec.config.seed, int(spec.selection.numbers[row])]
        start = earlier[0].points[-1] if earlier else records.outcomes.best_x[row]
        budget = self._budget - sum(int(part.costs.sum()) for part in earlier)
        ledger = polisher.ledger(start, seed, self._deadline, budget)
        source, answer = Source.UNFINISHED_POLISH, None
        try:
            has_converged = polisher.polish(ledger)
            is_whole = not self._is_late
            answer = polisher.verified(ledger.found)
            if is_whole:
                source = Source.POLISH
                records.settled.update([row] * has_converged)
        finally:
            entries = _entries(row, earlier, ledger, answer or ledger.found)
            records.record(source, _those_that_matter(entries, spec, records))


def _entries(row: int, earlier: list[Evaluations], ledger: Ledger, answer: Found) -> Evaluations:
    """A polish's gains, which end with its answer, each at the evaluation that found it."""
    found = [*ledger.gains[:-1], answer._replace(evaluations=ledger.best.evaluations), answer]
    points, *score, counts = map(np.array, zip(*found))
    own = Evaluations(
        np.full(len(found), row), points, np.column_stack(score), np.diff(counts, prepend=0)
    )
    gains = Evaluations.joined([*earlier, own])
    # The last check may have put a worse point in the place of the best ones.
    keys = rank_keys(gains.scores)
    is_kept = (keys >= keys[-1]) | np.isnan(answer.value)
    is_kept[-2:] = True
    return gains.take(is_kept)._replace(costs=np.diff(np.cumsum(gains.costs)[is_kept], prepend=0))


def _those_that_matter(gains: Evaluations, spec: BatchSpec, records: RunRecords) -> Evaluations:
    """One run's last entry, the last before each record count, and the first at each level."""
    made = np.cumsum(gains.costs)
    settings, before = spec.settings, records.outcomes.evaluations[gains.rows[0]]
    counts_passed = (settings["record_at"] < (before + made)[:, None]).sum(axis=1)
    values = np.where(gains.scores[:, 1:] > 0, np.nan, gains.scores[:, :1])
    levels_reached = (values <= settings["record_levels"]).sum(axis=1)
    kept = np.diff(counts_passed, append=-1).astype(bool) | (np.diff(levels_reached, prepend=0) > 0)
    return gains.take(kept)._replace(costs=np.diff(made[kept], prepend=0))
