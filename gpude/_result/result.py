"""`Result`: what a call found, overall and run by run."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._base.intervals import CONFIDENCE, binomial_interval
from gpude._base.public import public
from gpude._base.result_settings import ResultSettings, sweepable_settings
from gpude._base.status import Status
from gpude._base.typing import Array, FilePath
from gpude._result import files
from gpude._result.collapse import has_collapsed
from gpude._result.parts import Details, Population, Runs, stored
from gpude.algorithms.shared.ranking import best_place

if TYPE_CHECKING:
    import pandas as pd

_SPENT = (Status.MAX_EVALUATIONS, Status.MAX_GENERATIONS, Status.PATIENCE)


@public
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What a call found: the best point of all runs, and that of each.

    runs: the outcome of each run.
    backend: the name of the backend that did the work.
    settings: what is needed to repeat the work, the objective itself aside.
    """

    runs: Runs
    backend: str
    settings: ResultSettings
    _details: Details = dataclasses.field(default_factory=lambda: Details())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_details": {}} | state)  # A released version's pickle has none.

    @functools.cached_property
    def _best(self) -> int:
        return best_place(self.runs.fun, self.runs.violation)

    @property
    def x(self) -> Array:
        """The best point of all runs."""
        return np.array(self.runs.x[self._best])

    @property
    def fun(self) -> float:
        """The objective's value at `x`."""
        return float(self.runs.fun[self._best])

    @property
    def nfev(self) -> int:
        """The number of evaluations, summed over all runs."""
        return int(self.runs.nfev.sum())

    @property
    def nit(self) -> int:
        """The number of generations that the best run made."""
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
    def _population(self) -> Population | None:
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
        """The seed that repeats the call, which was drawn if none was given."""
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

    def success_interval(self, confidence: float = CONFIDENCE) -> tuple[float, float]:
        """The Clopper-Pearson interval of the success ratio."""
        return binomial_interval(int(self.runs.success.sum()), len(self.runs), confidence)

    def to_frame(self) -> "pd.DataFrame":
        """A pandas frame with a row for each run."""
        import pandas as pd

        runs, settings = self.runs, self.settings
        names = np.array([status.name.lower() for status in Status], object)
        columns = {
            "run": runs.number.astype(np.int64),
            **sweepable_settings(settings),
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

    def save(self, path: FilePath) -> None:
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
