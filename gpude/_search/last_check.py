"""The last check of a batch's traced functions, which follows its search."""

import numpy as np

from gpude._base.typing import Array
from gpude._problem.prepared import PreparedProblem
from gpude._problem.surroundings import Caveat, check_surroundings
from gpude._problem.verification import verify_trace
from gpude._result.records import RunRecords, Source
from gpude._search.spec import BatchSpec
from gpude.algorithms.shared.ranking import best_place
from gpude.backends.choice import Hardware

_VERIFIED_FITS = 3  # Beside the best and the worst, when each run has other data.
_SURROUNDED = 8  # The most best points of a batch whose surroundings are checked.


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
                (spec.problem_of_run(bests.rows[k]), bests.take(k[None]))
                for k in fits_to_verify(*bests.scores.T)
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


def fits_to_verify(values: Array, violations: Array) -> Array:
    """The places of the best fit, of the worst, and of a few more from all over the batch."""
    finite = np.flatnonzero(np.isfinite(values))
    if not len(finite):
        return finite
    spread = np.linspace(0, len(finite) - 1, _VERIFIED_FITS).astype(int)
    ends = best_place(values[finite], violations[finite]), values[finite].argmax()
    return np.unique(finite[[*ends, *spread]])
