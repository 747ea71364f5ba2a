"""What tables and plots take from a result: the runs that count, their costs and their curves."""

import numpy as np

from gpude._base.typing import Array
from gpude._result.parts import Details, Runs
from gpude._result.result import Result


def part_of(result: Result, rows: Array) -> Result:
    """Some of the runs, as a result of their own. `rows` rise."""
    runs = Runs(**{name: array[rows] for name, array in vars(result.runs).items()})
    algorithm = {
        name: _setting(value, rows) for name, value in result.settings["algorithm"].items()
    }
    details = Details(
        populations=[
            kept | {"row": int(rows.searchsorted(kept["row"]))}
            for kept in result._details.get("populations", ())
            if kept["row"] in rows
        ]
    )
    if "caveat" in result._details:
        details["caveat"] = result._details["caveat"]
    if "cut_short" in result._details:
        details["cut_short"] = result._details["cut_short"][rows]
    settings = result.settings | {"runs": runs.number, "algorithm": algorithm}
    return Result(runs, result.backend, settings, details)


def _setting(value: object, rows: Array) -> object:
    """An algorithm's setting for these runs: one number again, if they all have the same."""
    if not isinstance(value, np.ndarray):
        return value
    return value[rows] if np.ptp(value[rows]) else float(value[rows][0])


def started_part(result: Result) -> Result | None:
    """The runs that a statistic may count, or None if no run has started."""
    if result._is_started.all():
        return result
    return part_of(result, np.flatnonzero(result._is_started)) if result._is_started.any() else None


def curves_of(result: Result) -> Array:
    """`runs.best_at`, in which a run that was cut short keeps its last value, as others do."""
    runs = result.runs
    is_ahead = result._is_cut_short[:, None] & (result.settings["record_at"] > runs.nfev[:, None])
    return np.where(is_ahead, np.where(runs.violation > 0, np.nan, runs.fun)[:, None], runs.best_at)


def evaluations_spent(result: Result) -> Array:
    """Counts each run's evaluations: for a success, up to the first hit if that was recorded.

    A cost that other people's results do not give is NaN.
    """
    runs, settings = result.runs, result.settings
    recorded = np.flatnonzero(settings["record_levels"] == settings["target"])
    spent = runs.nfev.astype(np.float64)
    if result._is_imported:
        spent[runs.success | (runs.nfev == 0)] = np.nan
    if not len(recorded):
        return spent
    return np.where(runs.success, runs.evaluations_to[:, recorded[0]], spent)


def optimum_of(result: Result) -> float:
    """The known optimum of a result's problem, from which errors are counted."""
    problem = result.settings["problem"]
    if problem["optimum"] is None:
        raise ValueError(f"{problem['name']} has no known optimum: give Problem(optimum=...).")
    return problem["optimum"]
