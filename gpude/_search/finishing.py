"""What follows a batch's search: the polish, and the last check of its traced functions."""

import time
from collections.abc import Iterator

import numpy as np

from gpude._base.status import Status
from gpude._base.typing import Array
from gpude._local.ledger import Found, Ledger
from gpude._local.polish import EVALUATIONS_PER_DIM, Polisher
from gpude._problem.prepared import PreparedProblem
from gpude._problem.surroundings import Caveat, check_surroundings
from gpude._problem.verification import verify_trace
from gpude._result.records import RunRecords, Source
from gpude._search.spec import BatchSpec
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.algorithms.shared.ranking import best_place, rank_keys
from gpude.backends.choice import Hardware

_VERIFIED_FITS = 3  # Beside the best and the worst, when each run has other data.
_SURROUNDED = 8  # The most best points of a batch whose surroundings are checked.


def polish(
    spec: BatchSpec, records: RunRecords, hardware: Hardware, deadline: float
) -> Iterator[None]:
    """Polishes the best point of each run that is due that, until the deadline. It yields after
    each, so that the caller may save."""
    polisher, budget = None, EVALUATIONS_PER_DIM * spec.config.dim
    for row in np.flatnonzero(records.awaits_polish()).tolist():
        if time.monotonic() >= deadline:
            return
        if polisher is None or spec.data_sets is not None:
            polisher = Polisher(spec.problem_of_run(row), hardware)
        seed = [spec.config.seed, int(spec.selection.numbers[row])]
        ledger = polisher.ledger(records.outcomes.best_x[row], seed, deadline, budget)
        source, answer = Source.UNFINISHED_POLISH, None
        try:
            has_converged = polisher.polish(ledger)
            is_whole = time.monotonic() < deadline
            answer = polisher.verified(ledger.found)
            if is_whole:
                source = Source.POLISH
                records.settled.update([row] * has_converged)
        finally:
            entries = _entries(row, ledger, answer or ledger.found)
            records.record(source, _those_that_matter(entries, spec, records))
        yield
    if not (records.awaits_polish().any() or (records.outcomes.status == Status.RUNNING).any()):
        records.drop_spare_populations()


def _entries(row: int, ledger: Ledger, answer: Found) -> Evaluations:
    """A polish's gains, which end with its answer, each at the evaluation that found it."""
    found = [*ledger.gains[:-1], answer._replace(evaluations=ledger.best.evaluations), answer]
    points, *score, counts = map(np.array, zip(*found))
    scores = np.column_stack(score)
    # The last check may have put a worse point in the place of the best ones.
    keys = rank_keys(scores)
    kept = (keys > keys[-1]) | (np.arange(len(keys)) >= len(keys) - 2)
    costs = np.diff(counts[kept], prepend=0)
    return Evaluations(np.full(len(costs), row), points[kept], scores[kept], costs)


def _those_that_matter(gains: Evaluations, spec: BatchSpec, records: RunRecords) -> Evaluations:
    """One run's last entry, the last before each record count, and the first at each level."""
    made = np.cumsum(gains.costs)
    settings, before = spec.settings, records.outcomes.evaluations[gains.rows[0]]
    counts_passed = (settings["record_at"] < (before + made)[:, None]).sum(axis=1)
    values = np.where(gains.scores[:, 1:] > 0, np.nan, gains.scores[:, :1])
    levels_reached = (values <= settings["record_levels"]).sum(axis=1)
    kept = np.diff(counts_passed, append=-1).astype(bool) | (np.diff(levels_reached, prepend=0) > 0)
    return gains.take(kept)._replace(costs=np.diff(made[kept], prepend=0))


def make_last_check(
    spec: BatchSpec, records: RunRecords, hardware: Hardware, seconds: float
) -> Caveat | None:
    """Checks each group's best run against the user's own functions. The search took `seconds`."""
    checked: list[tuple[PreparedProblem, Array, float]] = []
    for group in spec.groups if spec.scorer.traced_functions else ():
        bests = records.outcomes.bests(np.arange(group.start, group.stop))
        if spec.data_sets is None:
            checks = iter([(spec.problem, bests)])
        else:
            checks = (
                (spec.problem_of_run(bests.rows[k]), bests.take(k[None])) for k in _some(bests)
            )
        for problem, candidates in checks:
            for moved in verify_trace(problem.scorer, problem.box, hardware, candidates):
                records.record(Source.CHECK, moved)
            if len(checked) < _SURROUNDED and len(candidates.rows):
                k = best_place(*candidates.scores.T)
                checked.append((problem, candidates.points[k], float(candidates.scores[k, 0])))
    caveats = [
        caveat
        for one, point, value in checked
        for caveat in check_surroundings(one.scorer, one.box, point, value, seconds / len(checked))
    ]
    return max(caveats, key=lambda caveat: caveat.gravity, default=None)


def _some(fits: Evaluations) -> Array:
    """The places of the best fit, of the worst, and of a few more from all over the batch."""
    finite = np.flatnonzero(np.isfinite(fits.scores[:, 0]))
    if not len(finite):
        return finite
    spread = np.linspace(0, len(finite) - 1, _VERIFIED_FITS).astype(int)
    ends = best_place(*fits.scores[finite].T), fits.scores[finite, 0].argmax()
    return np.unique(finite[[*ends, *spread]])
