"""`Result`: what a call found, overall and run by run."""

import dataclasses
import functools
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._base import checks
from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude._result import files
from gpude._result.collapse import has_collapsed
from gpude.algorithms.shared.ranking import rank_keys, total_violation
from gpude.algorithms.shared.settings import PER_RUN_RANGES

if TYPE_CHECKING:
    import pandas as pd

# The fields of a run's state that its result is made from.
OUTCOME_FIELDS = (
    "status",
    "evaluations",
    "generation",
    "best_x",
    "best_value",
    "best_violation",
    "best_at",
    "evaluations_to",
)
_SPENT = (Status.MAX_EVALUATIONS, Status.MAX_GENERATIONS, Status.PATIENCE)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Runs:
    """NumPy arrays with one row per run."""

    number: Array  # Pass one in `runs=[...]` to replay that run.
    x: Array
    fun: Array
    nfev: Array
    nit: Array  # Generations after the first population.
    status: Array  # Values of `gpude.Status`.
    success: Array  # Whether the run reached the target or, if there was none, xtol or ftol.
    violation: Array  # The sum of the constraints' violations at x.
    best_at: Array  # The best feasible value within each count of `record_at`.
    evaluations_to: Array  # The evaluation that first reached each of `record_levels`, or NaN.

    def __len__(self) -> int:
        return len(self.number)

    def __repr__(self) -> str:
        return f"<{len(self):,} runs: {', '.join(vars(self))}>"


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The best point of all runs, and in `runs` that of each.

    `settings` holds what is needed to repeat the work, the objective itself aside.
    """

    runs: Runs
    backend: str
    settings: dict[str, Any]
    # "populations" holds the last ones of some runs, and "verdict" what `solve` concluded.
    _details: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_details": {}} | state)  # A released version's pickle has none.

    @functools.cached_property
    def _best(self) -> int:
        return int(np.argmin(rank_keys(np.column_stack([self.runs.fun, self.runs.violation]))))

    @property
    def x(self) -> Array:
        return np.array(self.runs.x[self._best])

    @property
    def fun(self) -> float:
        return float(self.runs.fun[self._best])

    @property
    def nfev(self) -> int:
        """Evaluations, over all runs."""
        return int(self.runs.nfev.sum())

    @property
    def nit(self) -> int:
        """The generations of the best run."""
        return int(self.runs.nit[self._best])

    @property
    def success(self) -> bool:
        """Whether the best run reached its target. With no target: whether it has converged."""
        if verdict := self._details.get("verdict"):
            return bool(verdict["success"])
        is_aimless = self.settings["target"] is None
        return bool(self.runs.success[self._best] or (is_aimless and self._has_collapsed))

    @property
    def population(self) -> Array | None:
        """The last population of the best run. A file of format version 1 does not hold it."""
        kept = self._population
        return None if kept is None else np.array(kept["points"])

    @property
    def _population(self) -> dict[str, Any] | None:
        kept = self._details.get("populations", ())
        return next((one for one in kept if one["row"] == self._best), None)

    @property
    def _has_many_data_sets(self) -> bool:
        return bool(self.settings["problem"].get("per_run")) and len(self.runs) > 1

    @property
    def _has_collapsed(self) -> bool:
        is_spent = self.runs.status[self._best] in _SPENT
        return bool(
            is_spent
            and self._population
            and has_collapsed(self._population, self.settings["problem"])
        )

    @property
    def seed(self) -> int:
        return int(self.settings["seed"])

    @property
    def message(self) -> str:
        """Why the runs stopped."""
        if verdict := self._details.get("verdict"):
            return str(verdict["message"])
        codes, counts = np.unique(self.runs.status, return_counts=True)
        if len(codes) == 1 and self._has_collapsed and not self._has_many_data_sets:
            whose = "The best run's" if len(self.runs) > 1 else "The"
            return (
                f"{whose} population has converged, so a longer run would not help. If a lower "
                "minimum may lie elsewhere, try more runs, a larger population or gpude.solve."
            )
        if len(codes) == 1:
            return Status(codes[0]).message
        return " ".join(
            f"{count:,} of {len(self.runs):,} runs: {Status(code).message}"
            for code, count in zip(codes, counts)
        )

    @property
    def success_ratio(self) -> float:
        """The share of runs that reached the target; 0 if there was none."""
        return float(self.runs.success.mean())

    def success_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The Clopper-Pearson interval of the success ratio."""
        return binomial_interval(int(self.runs.success.sum()), len(self.runs), confidence)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each run."""
        import pandas as pd

        runs, settings = self.runs, self.settings
        names = np.array([status.name.lower() for status in Status], object)
        columns = {
            "run": runs.number.astype(np.int64),
            **{k: v for k, v in settings["algorithm"].items() if k in PER_RUN_RANGES},
            **{name: getattr(runs, name) for name in ("fun", "nfev", "nit")},
            "status": names[runs.status],
            "success": runs.success,
            "violation": runs.violation,
            **{f"best_at_{n}": v for n, v in zip(settings["record_at"], runs.best_at.T)},
            **{
                f"evaluations_to_{level}": counts
                for level, counts in zip(settings["record_levels"], runs.evaluations_to.T)
            },
            **{f"x{j}": coordinate for j, coordinate in enumerate(runs.x.T)},
        }
        return pd.DataFrame(columns)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file for `gpude.load`."""
        files.write(files.checked_path("path", path), "result", stored(self))

    def __repr__(self) -> str:
        algorithm, count = self.settings["algorithm"]["name"], len(self.runs)
        x = np.array2string(self.x, precision=6, threshold=8, max_line_width=200)
        lines = [
            f"{algorithm} on {self.settings['problem']['name']}: {count:,} run{'s' * (count > 1)}, "
            f"{self.nfev:,} evaluations, backend {self.backend}, seed {self.seed}",
            f"  fun: {self.fun:.10g}",
            f"  x: {x}",
        ]
        if self._has_many_data_sets:  # The best of fits to different data would mean little.
            codes, counts = np.unique(self.runs.status, return_counts=True)
            ends = [
                f"  {n:,} {Status(code).name}: {Status(code).message}"
                for code, n in zip(codes, counts)
            ]
            answers = f"runs.x, of shape {self.runs.x.shape}, runs.fun and runs.status"
            return "\n".join([lines[0], *ends, f"  Each data set has its answer in {answers}."])
        if self.settings["target"] is not None and count > 1:
            lines.append(f"  successes: {self.runs.success.sum():,} ({self.success_ratio:.1%})")
        return "\n".join([*lines, f"  {self.message}"])


def binomial_interval(successes: int, runs: int, confidence: float) -> tuple[float, float]:
    if not 0 < checks.real_number("confidence", confidence) < 1:
        raise ValueError(f"confidence={confidence}: give a number between 0 and 1, such as 0.95.")
    from scipy.stats import binomtest

    low, high = binomtest(successes, runs).proportion_ci(confidence)
    return float(low), float(high)


def stored(result: Result) -> dict[str, Any]:
    return {
        "runs": vars(result.runs),
        "backend": result.backend,
        "settings": result.settings,
        "details": result._details,
    }


def restored(content: dict[str, Any]) -> Result:
    return Result(
        Runs(**content["runs"]), content["backend"], content["settings"], content.get("details", {})
    )


def part_of(result: Result, rows: slice, settings: dict[str, Any]) -> Result:
    """Some consecutive runs, as a result of their own."""
    runs = Runs(**{name: array[rows] for name, array in vars(result.runs).items()})
    populations = [
        kept | {"row": kept["row"] - rows.start}
        for kept in result._details.get("populations", ())
        if rows.start <= kept["row"] < rows.stop
    ]
    return Result(runs, result.backend, settings, {"populations": populations})


def _amended(outcomes: Columns, found: Columns | None, target: float | None) -> Columns:
    """With what was `found` outside whole generations: points, their scores and their cost."""
    if found is None or not len(rows := found["row"]):
        return outcomes
    points, scores = found["points"], found["scores"]
    outcomes = {
        name: array.astype(
            np.result_type(array, scores) if name.startswith("best") else array.dtype
        )
        for name, array in outcomes.items()
    }
    own = np.column_stack([outcomes["best_value"][rows], outcomes["best_violation"][rows]])
    keys = rank_keys(scores.astype(own.dtype))
    better = np.flatnonzero((keys < rank_keys(own)) | (outcomes["evaluations"][rows] == 0))
    order = better[np.argsort(keys[better], kind="stable")]
    won, firsts = np.unique(rows[order], return_index=True)
    outcomes["best_x"][won], best = points[order[firsts]], scores[order[firsts]]
    outcomes["best_value"][won], outcomes["best_violation"][won] = best[:, 0], total_violation(best)
    np.add.at(outcomes["evaluations"], rows, found.get("evaluations", 1))
    if target is not None:
        outcomes["status"][won[(best[:, 0] <= target) & (total_violation(best) == 0)]] = (
            Status.TARGET
        )
    return outcomes


def result_of(batch: dict[str, Any], unfinished: Status) -> Result:
    """The result so far of a batch, in the form that a checkpoint stores it in.

    Runs that could go on get the status `unfinished`.
    """
    settings, outcomes = batch["settings"], batch["outcomes"]
    for name in ("cut_short", "polished"):
        outcomes = _amended(outcomes, batch.get(name), settings["target"])
    fun, violation = outcomes["best_value"].copy(), outcomes["best_violation"].copy()
    nfev, status = outcomes["evaluations"].copy(), outcomes["status"].astype(np.uint8)
    finished = status != Status.RUNNING.value
    status[~finished] = unfinished.value
    judged = (nfev > 0) & (finished | (unfinished not in (Status.RUNNING, Status.INTERRUPTED)))
    status[judged & (violation > 0)] = Status.INFEASIBLE.value
    status[judged & np.isnan(fun)] = Status.ALL_NAN.value

    # The engines keep records sorted and without repeats, so they are put back in the caller's
    # order. At counts that a finished run never reached, its record is its final value.
    at, levels = settings["record_at"], settings["record_levels"]
    best_at, reached = outcomes["best_at"], outcomes["evaluations_to"]
    if len(at):
        best_at, final = (
            best_at[:, np.unique(at).searchsorted(at)],
            np.where(violation > 0, np.nan, fun),
        )
        best_at = np.where(finished[:, None] & (at > nfev[:, None]), final[:, None], best_at)
    if len(levels):
        reached = reached[:, np.unique(-levels).searchsorted(-levels)]

    x, is_integer = outcomes["best_x"].copy(), settings["problem"]["integrality"]
    if is_integer.any():
        x[:, is_integer] = np.rint(x[:, is_integer]) + 0
    runs = Runs(
        settings["runs"],
        x,
        fun,
        nfev,
        outcomes["generation"].copy(),
        status,
        status == (Status.CONVERGED if settings["target"] is None else Status.TARGET).value,
        violation,
        best_at,
        np.where(reached > 0, reached, np.nan),
    )
    return Result(runs, batch["backend"], settings, {"populations": batch.get("populations", [])})


def evaluations_spent(result: Result) -> Array:
    """Each run's evaluations; for a success, up to the first hit if the target was recorded."""
    runs, settings = result.runs, result.settings
    recorded = np.flatnonzero(settings["record_levels"] == settings["target"])
    if not len(recorded):
        return runs.nfev.astype(np.float64)
    return np.where(runs.success, runs.evaluations_to[:, recorded[0]], runs.nfev)
