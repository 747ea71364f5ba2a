"""`Study`: a result for each problem and algorithm, and the tables that compare them."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from gpude import stats
from gpude._base import checks
from gpude._base.intervals import CONFIDENCE
from gpude._base.numpy_errors import quiet
from gpude._base.public import public
from gpude._base.typing import FilePath
from gpude._problem.protocol import FLOOR
from gpude._result import files
from gpude._result.parts import parts_in, stored
from gpude._result.result import Result
from gpude._result.shortfall import Shortfall
from gpude.studies import paper, statistics
from gpude.studies.caveats import tabulated, warn_of_budgets
from gpude.studies.errors import Cells, by_function, dim_of, labels_of
from gpude.studies.io.exporting import export
from gpude.studies.io.importing import imported
from gpude.studies.io.sources import ErrorSource
from gpude.studies.table import Table

if TYPE_CHECKING:
    import pandas as pd


@public
class Study:
    """The results of several algorithms on several problems, and the tables that compare them.

    `study[problem, algorithm]` is a `Result`, and `study[problem]` a dict of them.

    The tables use each run's final value, or with `at=` its best within that count of
    `record_at`. Values within `floor` of a known optimum count as equal to it.

    No table counts a run that never started. If there are such runs, or runs that were cut short,
    a warning and the table's title say how many.
    """

    def __init__(self, results: Cells) -> None:
        self._results = results
        self.problems, self.algorithms = labels_of(results)

    @property
    def seed(self) -> int:
        """The seed that all the study's runs share."""
        return next(iter(self._results.values())).seed

    @overload
    def __getitem__(self, key: str) -> dict[str, Result]: ...

    @overload
    def __getitem__(self, key: tuple[str, str]) -> Result: ...

    def __getitem__(self, key: str | tuple[str, str]) -> Result | dict[str, Result]:
        if not isinstance(key, tuple):
            return {algorithm: self[key, algorithm] for algorithm in self.algorithms}
        if key not in self._results:
            raise KeyError(f"{key}: choose from {self.problems} and {self.algorithms}.")
        return self._results[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.problems)

    def __repr__(self) -> str:
        runs = sum(len(result.runs) for result in self._results.values())
        return (
            f"<Study of problems {checks.shown(self.problems)} and algorithms "
            f"{checks.shown(self.algorithms)}: {runs:,} runs, seed {self.seed}>"
        )

    def save(self, path: FilePath) -> None:
        """Writes a file for `gpude.load`."""
        cells = [
            {"problem": problem, "algorithm": algorithm, "result": stored(result)}
            for (problem, algorithm), result in self._results.items()
        ]
        files.write(files.checked_path("path", path), "study", cells)

    def to_frame(self) -> "pd.DataFrame":
        """Returns a data frame with a row for each run. The points are in each result's frame."""
        import pandas as pd

        Shortfall.total(result._shortfall() for result in self._results.values()).warn_of_rows()
        frames = []
        for (problem, algorithm), result in self._results.items():
            dim, optimum = dim_of(result), result.settings["problem"]["optimum"]
            runs = result._frame().iloc[:, :-dim]
            labels = {"problem": problem, "dim": dim, "algorithm": algorithm}
            values = runs["fun"].astype(float).where(runs["violation"] == 0)
            error = values - (np.nan if optimum is None else optimum)
            frames.append(
                pd.concat([pd.DataFrame(labels, runs.index), runs, error.rename("error")], axis=1)
            )
        return pd.concat(frames, ignore_index=True)

    @quiet
    def including(
        self,
        algorithm: str,
        results: ErrorSource,
        *,
        record_at: ArrayLike | None = None,
        layout: str | None = None,
        numbering: str | None = None,
        holds: str | None = None,
        decimal: str | None = None,
    ) -> "Study":
        """Returns this study with someone else's errors on its problems as one more algorithm.

        results: a folder or list of a competition's files, such as jSO_5_30.txt; a dict of each
            problem and its errors, as an array or a file; or a frame, or a file with a header.
            Such a table has a column for each function, or else the columns problem (or function)
            and error, dim if that varies, and for curves run and evaluations.
        record_at: the evaluation counts of a table's curves, if they are not the competition's.

        The others are for a source that can be read in two ways, when the message asks for one.

        layout: "run per column" or "run per row"; or "finals", for only each run's last error.
        numbering: "code" if the functions of CEC 2017 are F1 and F3 to F30, or "report" if they
            are F1 to F29.
        holds: "errors", or "values" from which the optimum is still to be subtracted.
        decimal: "." or ",".
        """
        if not isinstance(algorithm, str) or algorithm in self.algorithms:
            raise ValueError(
                f"algorithm={checks.shown(algorithm)}: give a label that is not among "
                f"{self.algorithms}."
            )
        ours = {problem: self[problem, self.algorithms[0]] for problem in self.problems}
        theirs = imported(
            ours,
            algorithm,
            results,
            record_at=record_at,
            layout=layout,
            numbering=numbering,
            holds=holds,
            decimal=decimal,
        )
        first = self.algorithms[0]
        warn_of_budgets(
            {(p, first): ours[p] for p in ours} | {(p, algorithm): theirs[p] for p in theirs}
        )
        cells = self._results | {(problem, algorithm): result for problem, result in theirs.items()}
        return Study(
            {
                key: cells[key]
                for key in itertools.product(self.problems, [*self.algorithms, algorithm])
            }
        )

    def by_function(self) -> "Study":
        """Returns a study in which the instances of each BBOB function are that function's runs.

        The instances have different optima, so the values of such runs are errors.
        """
        return Study(by_function(self._results))

    @quiet
    def export(self, folder: FilePath, format: str = "competition") -> list[Path]:
        """Writes a folder of files for each algorithm, and returns the files' paths.

        `format` is "competition" for a CEC competition, "coco" for cocopp, or "ioh" for
        IOHanalyzer.
        """
        return export(self._results, Path(folder).expanduser(), format)

    def comparison(
        self,
        against: str | None = None,
        at: int | None = None,
        floor: float = FLOOR,
        significance: float = stats.SIGNIFICANCE,
    ) -> Table:
        """Tabulates each function's mean error and deviation, with the best in bold, and totals.

        + is better than `against`, by default the first algorithm, = is alike and - is worse.
        """
        return tabulated(
            lambda cells: paper.comparison(cells, against, at, floor, significance),
            by_function(self._results),
            at,
        )

    @quiet
    def scores(self, rule: str | None = None) -> Table:
        """Tabulates the score of "cec2017" or "cec2022"; by default that of the problems' suite."""
        return tabulated(lambda cells: paper.scores(cells, rule), by_function(self._results))

    def summary(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Tabulates CEC's order statistics of the error, or of the value if no optimum is known."""
        return tabulated(
            lambda cells: statistics.summary(cells, at, floor), self._results, at, compares=False
        )

    def successes(self, confidence: float = CONFIDENCE) -> Table:
        """Tabulates success ratios and intervals, success performance and expected running time.

        A cost that other people's results do not give is left empty.
        """
        return tabulated(
            lambda cells: statistics.successes(cells, confidence), self._results, compares=False
        )

    def rank_sum_tests(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Tests each pair of algorithms on each problem, with Holm's correction over the table."""
        return tabulated(
            lambda cells: statistics.rank_sum_tests(cells, at, floor), self._results, at
        )

    def sign_tests(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Runs a sign test on the medians of each pair of algorithms, with Holm's correction."""
        return tabulated(lambda cells: statistics.sign_tests(cells, at, floor), self._results, at)

    def signed_rank_tests(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Runs Wilcoxon's test on the medians of each pair of algorithms, with Holm's correction.

        R+ is the sum of the ranks of the problems on which `a` is the better, and R- the other sum.
        """
        return tabulated(
            lambda cells: statistics.signed_rank_tests(cells, at, floor), self._results, at
        )

    def ranks(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Tabulates Friedman's mean ranks of the algorithms, by their medians on all problems."""
        return tabulated(lambda cells: statistics.ranks(cells, at, floor), self._results, at)


def restored_study(cells: list[dict[str, Any]]) -> Study:
    """Rebuilds the study that `Study.save` wrote."""
    return Study(
        {(cell["problem"], cell["algorithm"]): Result(*parts_in(cell["result"])) for cell in cells}
    )
