"""What `solve` concludes from its attempts, as a `Result`."""

import math
from typing import NamedTuple

import numpy as np

from gpude._base.result_settings import ResultSettings
from gpude._base.status import Status
from gpude._result.parts import Details, Runs
from gpude._result.result import Result
from gpude._solve.attempts import Attempts
from gpude._solve.minima import Minimum


class Ending(NamedTuple):
    """How a call stands, beside its attempts."""

    reason: Status
    was_agreed: bool  # Whether enough attempts had agreed, on the best or on a point that it beat.
    backend: str


def concluded(
    attempts: Attempts, minima: list[Minimum], ending: Ending, settings: ResultSettings
) -> Result:
    best, count, reason = attempts.best, len(attempts), ending.reason
    x, fun, violation, nfev = map(np.array, zip(*(one.found for one in attempts)))
    agrees = np.array([attempts.agree(one, best) for one in attempts])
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
    details: Details = {
        "populations": [best.population | {"row": attempts.place_of_best}]
        if best.population
        else [],
        "verdict": {
            "success": bool(reason == Status.CONVERGED and not best.found.violation),
            "message": _message(attempts, ending, int(agrees.sum()), minima, settings),
        },
        "minima": {
            "x": np.reshape([one.x for one in minima], (-1, x.shape[1])),
            "fun": np.array([one.value for one in minima], np.float64),
            "count": np.array([one.count for one in minima], np.int64),
        },
    }
    return Result(runs, ending.backend, settings | {"runs": numbers}, details)


def _message(
    attempts: Attempts,
    ending: Ending,
    agreeing: int,
    minima: list[Minimum],
    settings: ResultSettings,
) -> str:
    best, reason, share = attempts.best, ending.reason, f"{agreeing} of {len(attempts)} attempts"
    if best.lacks_value:
        if math.isnan(best.found.value):
            return Status.ALL_NAN.message
        return f"The objective's best value is {best.found.value}; check it and the bounds."
    if best.found.violation and reason in (Status.CONVERGED, Status.MAX_EVALUATIONS):
        return Status.INFEASIBLE.message
    ties = sum(one.ties for one in minima)
    remarks = f" At least {ties} points tie for it: see result.minima." * (ties > 1)
    if best.is_noisy:
        remarks = f" The objective is noisy (deviation about {best.slack:.2g}), so fun is a mean."
    if reason == Status.CONVERGED:
        if agreeing == 1 and len(attempts) > 1:
            return (
                "A search of another kind found this minimum, below the one that the attempts "
                f"agreed on, and a further one found nothing lower.{remarks}"
            )
        what = "value" if ties > 1 and not best.is_noisy else "minimum"
        return f"{share} agree on this {what}.{remarks}"
    doubt = (
        "but the search for a lower one was cut short"
        if ending.was_agreed
        else "so there may be a lower one"
    )
    return f"Not confirmed: {share} found this value, {doubt}.{remarks} {_advice(ending, settings)}"


def _advice(ending: Ending, settings: ResultSettings) -> str:
    if ending.reason == Status.MAX_SECONDS:
        return "Raise max_seconds, or speed the objective up with workers or jit."
    if ending.reason != Status.MAX_EVALUATIONS:
        return "Interrupted." if ending.reason == Status.INTERRUPTED else ending.reason.message
    more = "Raise max_evaluations"
    if settings["max_evaluations"] is None:
        more = "Give a larger max_evaluations than this call's nfev"
    if ending.was_agreed:
        return f"{more}."
    if settings["x0"] is None and settings["guesses"] is None:
        return f"{more}, narrow the bounds, or give x0."
    return f"{more}, or narrow the bounds."
