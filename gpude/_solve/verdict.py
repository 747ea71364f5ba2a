"""What `solve` concludes from its attempts, as a `Result`."""

from collections.abc import Sequence

import numpy as np

from gpude._base.result_settings import ResultSettings
from gpude._base.status import Status
from gpude._result.parts import Details, Runs
from gpude._result.result import Result
from gpude._solve.attempts import Attempt, agree, best_attempt
from gpude.algorithms.shared.box import Box

_ADVICE = {
    Status.MAX_EVALUATIONS: "Raise max_evaluations, narrow the bounds, or give x0.",
    Status.MAX_SECONDS: "Raise max_seconds, or speed the objective up with workers or jit.",
    Status.INTERRUPTED: "Interrupted.",
}


def agreement(attempts: Sequence[Attempt], box: Box, confirmations: int) -> tuple[int, int]:
    """How many attempts have found the best, and how many have to."""
    best = best_attempt(attempts)
    agreeing = sum(agree(one, best, box) for one in attempts)
    # A plateau or an infeasible point is easy to agree on. Where there are other minima, the
    # easiest to find need not be the lowest.
    has_others = agreeing < len(attempts)
    doubts = 2 if best.is_flat or best.found.violation else int(has_others)
    return agreeing, confirmations + min(doubts, confirmations - 1)


def concluded(
    attempts: Sequence[Attempt], box: Box, reason: Status, backend: str, settings: ResultSettings
) -> Result:
    best, count = best_attempt(attempts), len(attempts)
    x, fun, violation, nfev = map(np.array, zip(*(one.found for one in attempts)))
    agrees = np.array([agree(one, best, box) for one in attempts])
    # Only agreement makes an attempt a success, whatever its own population came to.
    status = np.full(count, Status.MAX_EVALUATIONS, np.uint8)
    if reason in (Status.MAX_SECONDS, Status.INTERRUPTED):
        status[-1] = reason
    status[agrees & (reason == Status.CONVERGED)] = Status.CONVERGED
    status[~np.isfinite(fun)] = Status.ALL_NAN
    status[(violation > 0) & ~np.isnan(fun)] = Status.INFEASIBLE

    numbers, nit = np.arange(count, dtype=np.uint32), np.array([a.generations for a in attempts])
    success, no_records = status == Status.CONVERGED, np.empty((count, 0))
    runs = Runs(numbers, x, fun, nfev, nit, status, success, violation, no_records, no_records)
    place = next(k for k, one in enumerate(attempts) if one is best)
    details: Details = {
        "populations": [best.population | {"row": place}] if best.population else [],
        "verdict": {
            "success": bool(reason == Status.CONVERGED and not best.found.violation),
            "message": _message(best, reason, f"{agrees.sum()} of {count} attempts"),
        },
    }
    return Result(runs, backend, settings | {"runs": numbers}, details)


def _message(best: Attempt, reason: Status, share: str) -> str:
    if best.lacks_value:
        return Status.ALL_NAN.message
    if best.found.violation and reason in (Status.CONVERGED, Status.MAX_EVALUATIONS):
        return Status.INFEASIBLE.message
    noise = f" The objective is noisy (deviation about {best.slack:.2g}), so fun is a mean."
    if reason == Status.CONVERGED:
        return f"{share} agree on this minimum." + noise * best.is_noisy
    advice = _ADVICE.get(reason, reason.message)
    return f"Not confirmed: {share} found this value, so there may be a lower one. {advice}"
