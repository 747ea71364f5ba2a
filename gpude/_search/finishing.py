"""What follows a batch's search: the polish, and the last check of its traced functions."""

import time
from collections.abc import Iterator

import numpy as np

from gpude._base.status import Status
from gpude._base.typing import Array
from gpude._local.polish import Polisher
from gpude._problem.verification import verify_trace
from gpude._result.records import RunRecords, Source
from gpude._search.spec import BatchSpec
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.algorithms.shared.ranking import best_place
from gpude.backends.choice import Hardware

_VERIFIED_FITS = 4  # Beside the best one, when each run has other data.


def polishes(
    spec: BatchSpec, records: RunRecords, hardware: Hardware, deadline: float
) -> Iterator[Evaluations]:
    """Polishes the best point of each finished run that lacks it, until the deadline."""
    outcomes, polisher = records.outcomes, None
    is_due = (outcomes.status != Status.RUNNING) & ~np.isnan(outcomes.best_value)
    if done := records.recorded(Source.POLISH):
        is_due[done.rows] = False
    for row in np.flatnonzero(is_due).tolist():
        if time.monotonic() >= deadline:
            return
        if polisher is None or spec.data_sets is not None:
            polisher = Polisher(spec.problem_of_run(row), hardware)
        seed = [spec.config.seed, int(spec.selection.numbers[row])]
        yield polisher.polished(outcomes.best_x[row], seed, deadline).of_run(row)


def verify(spec: BatchSpec, records: RunRecords, hardware: Hardware) -> None:
    """Checks the best run of each group against the user's own functions."""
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


def _some(fits: Evaluations) -> Array:
    """The places of the best fit, and of a few more from all over the batch."""
    finite = np.flatnonzero(np.isfinite(fits.scores[:, 0]))
    if not len(finite):
        return finite
    spread = np.linspace(0, len(finite) - 1, _VERIFIED_FITS).astype(int)
    return np.unique(finite[[best_place(*fits.scores[finite].T), *spread]])
