"""What tables and plots take from a result: the cost of each run, and the optimum."""

import numpy as np

from gpude._base.typing import Array
from gpude._result.result import Result


def evaluations_spent(result: Result) -> Array:
    """Counts each run's evaluations: for a success, up to the first hit if that was recorded."""
    runs, settings = result.runs, result.settings
    recorded = np.flatnonzero(settings["record_levels"] == settings["target"])
    if not len(recorded):
        return runs.nfev.astype(np.float64)
    return np.where(runs.success, runs.evaluations_to[:, recorded[0]], runs.nfev)


def optimum_of(result: Result) -> float:
    """The known optimum of a result's problem, from which errors are counted."""
    problem = result.settings["problem"]
    if problem["optimum"] is None:
        raise ValueError(f"{problem['name']} has no known optimum: give Problem(optimum=...).")
    return problem["optimum"]
