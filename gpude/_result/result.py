"""`Result`: what a call found, overall and run by run."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._base.intervals import CONFIDENCE, binomial_interval
from gpude._base.public import public
from gpude._base.result_settings import ResultSettings, sweepable_settings
from gpude._base.status import Status
from gpude._base.typing import Array, FilePath
from gpude._result import files
from gpude._result.collapse import has_collapsed
from gpude._result.parts import IMPORTED, Details, Population, Runs, stored
from gpude._result.shortfall import Shortfall
from gpude.algorithms.shared.ranking import best_place
from gpude.algorithms.shared.stopping import LIMIT_STATUSES

if TYPE_CHECKING:
    import pandas as pd

_UNFINISHED = (Status.RUNNING, Status.MAX_SECONDS, Status.CALLBACK, Status.INTERRUPTED)


@public
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What `minimize` or `solve` found: the best point of all runs, and that of each.

    `x`, `fun`, `nit`, `success` and `population` belong to the best run. `nfev`, `message` and
    `success_ratio` are about all runs.

    Attributes
    ----------
    runs : Runs
        The outcome of each run.
    backend : str
        The backend that did the work.
    settings : dict
        All that is needed to repeat the work, but for the objective itself.

    Examples
    --------
    >>> result = gpude.minimize(gpude.problems.get("sphere", dim=3), runs=5, target=1e-6, seed=1)
    >>> result.x.shape, result.runs.x.shape, result.success_ratio
    ((3,), (5, 3), 1.0)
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
        """Whether the best run is a success, as `runs.success` has it."""
        if verdict := self._details.get("verdict"):
            return bool(verdict["success"])
        return bool(self.runs.success[self._best] or self._had_collapsed)

    @property
    def population(self) -> Array | None:
        """The last population of the best run. A file of format version 1 does not hold it."""
        kept = self._population
        return None if kept is None else np.array(kept["points"])

    @property
    def minima(self) -> "pd.DataFrame | None":
        """The distinct minima that `solve` saw, best first. Other results have None.

        The columns are `fun`, `count` for how often it was seen, and the point as x0, x1 and so on.
        """
        import pandas as pd

        if (seen := self._details.get("minima")) is None:
            return None
        points = {f"x{j}": coordinate for j, coordinate in enumerate(seen["x"].T)}
        return pd.DataFrame({"fun": seen["fun"], "count": seen["count"], **points})

    @property
    def _population(self) -> Population | None:
        kept = self._details.get("populations", ())
        return next((one for one in kept if one["row"] == self._best), None)

    @property
    def _has_many_data_sets(self) -> bool:
        return bool(self.settings["problem"].get("per_run")) and len(self.runs) > 1

    @property
    def _had_collapsed(self) -> bool:
        """Whether a result of version 0.1.0 is a success that its `runs.success` does not show."""
        is_old = self.settings["versions"]["gpude"] == "0.1.0"
        is_at_limit = self.runs.status[self._best] in LIMIT_STATUSES
        population = self._population if is_old and is_at_limit else None
        is_aimless = self.settings["target"] is None
        return bool(
            is_aimless and population and has_collapsed(population, self.settings["problem"])
        )

    @property
    def _is_imported(self) -> bool:
        return self.backend == IMPORTED

    @property
    def _is_started(self) -> Array:
        """Which runs have been evaluated. Other people's have, though their cost may be unknown."""
        # `solve` does not call the objective where a constraint is broken.
        is_infeasible = self.runs.status == Status.INFEASIBLE.value
        return np.asarray((self.runs.nfev > 0) | is_infeasible | self._is_imported)

    @property
    def _is_cut_short(self) -> Array:
        """Which runs have started, and were stopped before their own end or are under way."""
        is_unfinished = np.isin(self.runs.status, _UNFINISHED)
        return np.asarray(
            self._is_started & (is_unfinished | self._details.get("cut_short", False))
        )

    def _shortfall(self, at: int | None = None) -> Shortfall:
        """What a statistic lacks, of the final values or of the best within `at` evaluations."""
        cut_short = self._is_cut_short & (at is None or self.runs.nfev < at)
        return Shortfall(len(self.runs), int((~self._is_started).sum()), int(cut_short.sum()))

    @property
    def seed(self) -> int:
        """The seed that repeats the call, which was drawn if none was given."""
        return int(self.settings["seed"])

    @property
    def message(self) -> str:
        """Why the runs stopped, and any reason to doubt the result."""
        return " ".join([self._why_stopped, *self._caveats])

    @property
    def _caveats(self) -> list[str]:
        return list(filter(None, [self._details.get("caveat"), self._details.get("errors")]))

    @property
    def _why_stopped(self) -> str:
        if verdict := self._details.get("verdict"):
            return str(verdict["message"])
        codes, counts = np.unique(self.runs.status, return_counts=True)
        is_early = len(codes) == 1 and codes[0] in LIMIT_STATUSES and self.success
        if is_early and not self._has_many_data_sets:
            what = "polish" if self.settings.get("polish") else "population"
            whose = "The best run's" if len(self.runs) > 1 else "The"
            longer = ", so a longer run would not help" * (what == "population")
            return (
                f"{whose} {what} has converged{longer}. If a lower minimum may lie elsewhere, try "
                "more runs, a larger population or gpude.solve."
            )
        if list(codes) == [Status.ALL_NAN] and math.isinf(self.fun):
            return f"The best value is {self.fun}, which is no minimum; check the objective."
        if len(codes) == 1:
            return Status(codes[0]).message
        return " ".join(
            f"{count:,} of {len(self.runs):,} runs: {Status(code).message}"
            for code, count in zip(codes, counts)
        )

    @property
    def success_ratio(self) -> float:
        """The share of successes among the runs that have started, or NaN if none has.

        It warns, with their number, of runs that never started or were cut short.
        """
        self._shortfall().warn()
        started = int(self._is_started.sum())
        return int(self.runs.success.sum()) / started if started else math.nan

    def success_interval(self, confidence: float = CONFIDENCE) -> tuple[float, float]:
        """Gives the Clopper-Pearson interval of the success ratio.

        Parameters
        ----------
        confidence : float, default 0.95
            The chance that such an interval holds the true ratio.

        Returns
        -------
        tuple of float
            Its lower and its upper end.

        Examples
        --------
        >>> sphere = gpude.problems.get("sphere", dim=3)
        >>> result = gpude.minimize(sphere, runs=20, target=1e-6, seed=1)
        >>> low, high = result.success_interval()
        >>> result.success_ratio, round(low, 2), high
        (1.0, 0.83, 1.0)
        """
        self._shortfall().warn()
        successes, started = int(self.runs.success.sum()), int(self._is_started.sum())
        return binomial_interval(successes, started, confidence)

    def to_frame(self) -> "pd.DataFrame":
        """Tabulates the runs.

        Returns
        -------
        pandas.DataFrame
            A row for each run, with any settings that differ between them. A cost that is not known
            is NaN.

        Examples
        --------
        >>> sphere = gpude.problems.get("sphere", dim=3)
        >>> result = gpude.minimize(sphere, runs=20, target=1e-6, seed=1)
        >>> frame = result.to_frame()
        >>> len(frame), bool(frame["success"].all())
        (20, True)
        """
        self._shortfall().warn_of_rows()
        return self._frame()

    def _frame(self) -> "pd.DataFrame":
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
        if self._is_imported:
            columns |= {"nfev": np.where(runs.nfev > 0, runs.nfev, np.nan), "nit": np.nan}
        return pd.DataFrame(columns)

    def save(self, path: FilePath) -> None:
        """Writes a file that `load` opens. It does not hold the objective.

        Parameters
        ----------
        path : path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> sphere = gpude.problems.get("sphere", dim=3)
        >>> result = gpude.minimize(sphere, runs=20, target=1e-6, seed=1)
        >>> result.save("sphere.npz")
        >>> gpude.load("sphere.npz").fun == result.fun
        True
        """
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
            ends += [f"  {caveat}" for caveat in self._caveats]
            answers = f"runs.x, of shape {self.runs.x.shape}, runs.fun and runs.status"
            return "\n".join([lines[0], *ends, f"  Each data set has its answer in {answers}."])
        shortfall = self._shortfall()
        started, successes = count - shortfall.unstarted, self.runs.success.sum()
        if self.settings["target"] is not None and count > 1 and started:
            among = f" of {started:,}" * (started < count)
            lines.append(f"  successes: {successes:,}{among} ({successes / started:.1%})")
        notes = shortfall.notes if count > 1 else []
        return "\n".join([*lines, *(f"  {text}" for text in (self.message, *notes))])
