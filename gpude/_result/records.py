"""`RunRecords`: what the runs of a batch have found so far, from which every result is made."""

import copy
import dataclasses
import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpude._base.columns import has_true
from gpude._base.result_settings import ResultSettings
from gpude._base.status import Status
from gpude._base.typing import Array
from gpude._result.parts import Details, Population, Runs
from gpude._result.result import Result
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.algorithms.shared.limits import COLLAPSED
from gpude.algorithms.shared.ranking import NO_KEY, best_place, rank_keys
from gpude.algorithms.shared.tally import Milestones, Tally
from gpude.backends.python.errors import ErrorLog


class Outcomes(NamedTuple):
    """The fields of the runs' states that a result is made from, with a row for each run."""

    status: Array
    evaluations: Array
    generation: Array
    best_x: Array
    best_value: Array
    best_violation: Array
    best_at: Array
    evaluations_to: Array

    def bests(self, rows: Array) -> Evaluations:
        """The best evaluation of each of these runs that has started."""
        rows = rows[self.evaluations[rows] > 0]
        scores = np.column_stack([self.best_value[rows], self.best_violation[rows]])
        return Evaluations(rows, self.best_x[rows], scores, self.evaluations[rows])


class Source(enum.Enum):
    """Who evaluated outside a run's whole generations. They are entered in this order."""

    CHECK = enum.auto()  # Its point takes the place of a best one at which the trace was wrong.
    CUT_SHORT = enum.auto()  # A generation that an exception or the deadline ended.
    POLISH = enum.auto()
    UNFINISHED_POLISH = enum.auto()  # No checkpoint holds it, so that a resume makes it in full.


@dataclasses.dataclass(eq=False)
class RunRecords:
    """An engine enters the evaluations of whole generations in `outcomes`, and `record` takes all
    others. Both go through `Tally.enter`, or its twin in the kernel.

    The others are kept apart until a result is made, because a run that goes on makes a cut-short
    generation again, and one that gets a larger budget is polished anew.
    """

    settings: ResultSettings
    outcomes: Outcomes
    groups: Sequence[range]  # The rows that each make a result of their own.
    backend: str = "none"
    populations: dict[int, Population] = dataclasses.field(default_factory=dict)  # By row.
    settled: set[int] = dataclasses.field(default_factory=set)  # Rows whose polish has converged.
    caveat: str | None = None  # What the last check has to say about the whole batch.
    errors: ErrorLog | None = None
    _recorded: dict[Source, list[Evaluations]] = dataclasses.field(default_factory=dict)

    def record(self, source: Source, evaluations: Evaluations) -> None:
        if len(evaluations.rows):
            self._recorded.setdefault(source, []).append(evaluations)

    def recorded(self, source: Source) -> Evaluations | None:
        """All that a source has recorded, in that order."""
        if parts := self._recorded.get(source):
            parts[:] = [Evaluations.joined(parts)]
        return parts[0] if parts else None

    def forget(self, source: Source, rows: Array | None = None) -> None:
        """Drops what a source has recorded of these runs, or of all."""
        if not self._recorded:
            return
        found = self.recorded(source)
        self._recorded.pop(source, None)
        if found and rows is not None:
            self.record(source, found.take(~np.isin(found.rows, rows)))

    def result(self, unfinished: Status) -> Result:
        """The result so far. Runs that could go on get the status `unfinished`."""
        outcomes = self._complete_outcomes()
        is_running = outcomes.status == Status.RUNNING.value
        is_cut_short = (
            is_running | self.awaits_polish() if self.settings.get("polish") else is_running
        )
        runs = _runs_of(outcomes, is_running, self.settings, unfinished, self.settled)
        details = Details(populations=list(self._best_populations(outcomes).values()))
        if has_true(is_cut_short) and has_true(has_started := is_cut_short & (runs.nfev > 0)):
            details["cut_short"] = has_started
        if self.caveat:
            details["caveat"] = self.caveat
        if self.errors and self.errors.count:
            details["errors"] = str(self.errors)
        return Result(runs, self.backend, self.settings, details)

    def awaits_polish(self) -> Array:
        """Which runs have finished their search, and are still due their polish."""
        outcomes = self.outcomes
        if not self.settings.get("polish"):
            return np.zeros(len(outcomes.status), np.bool_)
        is_due: Array = (outcomes.status != Status.RUNNING.value) & ~np.isnan(outcomes.best_value)
        if done := self.recorded(Source.POLISH):
            is_due[done.rows] = False
        return is_due

    def drop_spare_populations(self) -> None:
        """Keeps only the best run's of each group, once no polish can make another the best."""
        # A view would keep the whole chunk's populations in memory.
        self.populations = copy.deepcopy(self._best_populations(self._complete_outcomes()))

    def _best_populations(self, outcomes: Outcomes) -> dict[int, Population]:
        if len(self.populations) <= 1:
            return self.populations
        values, violations = outcomes.best_value, outcomes.best_violation
        bests = (group[best_place(values[group], violations[group])] for group in self.groups)
        return {row: self.populations[row] for row in bests if row in self.populations}

    def _complete_outcomes(self) -> Outcomes:
        """A copy of the outcomes, with every recorded evaluation entered."""
        outcomes = Outcomes._make([array.copy() for array in self.outcomes])
        for source in Source if self._recorded else ():
            if evaluations := self.recorded(source):
                outcomes = _entered(outcomes, evaluations, self.settings, source is Source.CHECK)
        return outcomes


def _entered(
    outcomes: Outcomes, evaluations: Evaluations, settings: ResultSettings, replaces_best: bool
) -> Outcomes:
    real = np.result_type(outcomes.best_value, evaluations.scores)  # A polish works in float64.
    reals = ("best_x", "best_value", "best_violation", "best_at")
    outcomes = outcomes._replace(**{name: getattr(outcomes, name).astype(real) for name in reals})
    milestones = Milestones.of(settings["record_at"], settings["record_levels"], real)
    rows, points, scores, costs = evaluations.take(np.argsort(evaluations.rows, kind="stable"))
    if replaces_best:
        _withdraw(outcomes, rows, scores, milestones)
    tally = _tally_within(outcomes, milestones)
    if replaces_best:
        tally.best_key[rows] = NO_KEY
    gained = rows[tally.enter(milestones, rows, points, scores.astype(real), costs)]
    if (target := settings["target"]) is not None:
        reached = tally.feasible_best[gained].astype(np.float64) <= target
        outcomes.status[gained[reached]] = Status.TARGET
        # The check has taken its success away, and it has no evaluations to go on with.
        missed = gained[~reached & (outcomes.status[gained] == Status.TARGET)]
        outcomes.status[missed] = Status.MAX_EVALUATIONS
    return outcomes


def _withdraw(outcomes: Outcomes, rows: Array, scores: Array, milestones: Milestones) -> None:
    """Takes back the records of these runs that were better than the scores that replace them."""
    values = np.where(scores[:, 1:] > 0, np.nan, scores[:, :1])
    outcomes.best_value[rows] = np.nan
    outcomes.best_at[rows] = np.maximum(outcomes.best_at[rows], values)
    outcomes.evaluations_to[rows] *= values <= milestones.levels[:-1]


def _tally_within(outcomes: Outcomes, milestones: Milestones) -> Tally:
    """A tally that writes into the outcomes. Its other fields follow from them."""
    keys = rank_keys(np.column_stack([outcomes.best_value, outcomes.best_violation]))
    derived = {
        "best_key": np.where(outcomes.evaluations > 0, keys, NO_KEY),
        "next_at": milestones.counts.searchsorted(outcomes.evaluations, side="right"),
        "next_level": (outcomes.evaluations_to > 0).sum(axis=1),
    }
    return Tally.within(outcomes._asdict() | derived)


def _runs_of(
    outcomes: Outcomes,
    is_running: Array,
    settings: ResultSettings,
    unfinished: Status,
    settled: set[int],
) -> Runs:
    """The outcomes as the caller sees them. It takes their arrays over."""
    fun, violation, nfev = outcomes.best_value, outcomes.best_violation, outcomes.evaluations
    status = (outcomes.status % COLLAPSED).astype(np.uint8)
    has_converged = (outcomes.status >= COLLAPSED) | (status == Status.CONVERGED.value)
    if settled:
        has_converged[list(settled)] = True
    finished = ~is_running
    status[is_running] = unfinished.value
    is_usable = np.isfinite(fun) & (violation == 0)
    if has_true(~is_usable):
        judged = (nfev > 0) & (finished | (unfinished not in (Status.RUNNING, Status.INTERRUPTED)))
        status[judged & ~np.isfinite(fun)] = Status.ALL_NAN.value
        status[judged & (violation > 0) & ~np.isnan(fun)] = Status.INFEASIBLE.value

    # The one rule for a run's success, from which a result's and every ratio follow.
    is_aimless = settings["target"] is None
    success = is_usable & (has_converged if is_aimless else status == Status.TARGET.value)

    # The milestones are sorted and without repeats, so the records are put back in the caller's
    # order. At counts that a finished run never reached, its record is its final value.
    at, levels = settings["record_at"], settings["record_levels"]
    best_at, reached = outcomes.best_at, outcomes.evaluations_to.astype(np.float64)
    if len(at):
        best_at = best_at[:, np.unique(at).searchsorted(at)]
        final = np.where(violation > 0, np.nan, fun)
        best_at = np.where(finished[:, None] & (at > nfev[:, None]), final[:, None], best_at)
    if len(levels):
        reached = reached[:, np.unique(-levels).searchsorted(-levels)]
        reached = np.where((reached > 0) & is_usable[:, None], reached, np.nan)

    x, is_integer = outcomes.best_x, settings["problem"]["integrality"]
    if has_true(is_integer):
        x[:, is_integer] = np.rint(x[:, is_integer]) + 0
    return Runs(
        number=settings["runs"],
        x=x,
        fun=fun,
        nfev=nfev,
        nit=outcomes.generation,
        status=status,
        success=success,
        violation=violation,
        best_at=best_at,
        evaluations_to=reached,
    )
