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
from gpude.algorithms.shared.ranking import rank_keys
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


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Runs:
    """NumPy arrays with one row per run."""

    number: Array  # Pass one in `runs=[...]` to replay that run.
    x: Array
    fun: Array
    nfev: Array
    nit: Array  # Generations after the first population.
    status: Array  # Values of `gpude.Status`.
    success: Array  # Whether the run reached the target at a feasible point.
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
    def seed(self) -> int:
        return int(self.settings["seed"])

    @property
    def message(self) -> str:
        """Why the runs stopped."""
        codes, counts = np.unique(self.runs.status, return_counts=True)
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
    return {"runs": vars(result.runs), "backend": result.backend, "settings": result.settings}


def restored(content: dict[str, Any]) -> Result:
    return Result(Runs(**content["runs"]), content["backend"], content["settings"])


def result_of(
    settings: dict[str, Any], outcomes: Columns, backend: str, unfinished: Status
) -> Result:
    """The result so far. Runs that could go on get the status `unfinished`."""
    fun, violation = outcomes["best_value"].copy(), outcomes["best_violation"].copy()
    nfev, status = outcomes["evaluations"].copy(), outcomes["status"].astype(np.uint8)
    finished = status != Status.RUNNING
    status[~finished] = unfinished
    judged = (nfev > 0) & (finished | (unfinished not in (Status.RUNNING, Status.INTERRUPTED)))
    status[judged & (violation > 0)] = Status.INFEASIBLE
    status[judged & np.isnan(fun)] = Status.ALL_NAN

    # The engines keep records sorted and without repeats, so they are put back in the caller's
    # order. At counts that a finished run never reached, its record is its final value.
    at, levels = settings["record_at"], settings["record_levels"]
    best_at = outcomes["best_at"][:, np.unique(at).searchsorted(at)]
    final = np.where(violation > 0, np.nan, fun)
    best_at = np.where(finished[:, None] & (at > nfev[:, None]), final[:, None], best_at)
    reached = outcomes["evaluations_to"][:, np.unique(-levels).searchsorted(-levels)]

    x, is_integer = outcomes["best_x"].copy(), settings["problem"]["integrality"]
    x[:, is_integer] = np.rint(x[:, is_integer]) + 0
    runs = Runs(
        settings["runs"],
        x,
        fun,
        nfev,
        outcomes["generation"].copy(),
        status,
        status == Status.TARGET,
        violation,
        best_at,
        np.where(reached > 0, reached, np.nan),
    )
    return Result(runs, backend, settings)


def evaluations_spent(result: Result) -> Array:
    """Each run's evaluations; for a success, up to the first hit if the target was recorded."""
    runs, settings = result.runs, result.settings
    recorded = np.flatnonzero(settings["record_levels"] == settings["target"])
    if not len(recorded):
        return runs.nfev.astype(np.float64)
    return np.where(runs.success, runs.evaluations_to[:, recorded[0]], runs.nfev)
