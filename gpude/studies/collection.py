"""`Study`: a result for each problem and algorithm, and the tables that compare them."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from gpude import stats
from gpude._base import checks
from gpude._base.intervals import CONFIDENCE
from gpude._base.numpy_errors import quiet
from gpude._base.public import public
from gpude._base.typing import Array, FilePath
from gpude._problem.protocol import FLOOR
from gpude._result import files
from gpude._result.measures import evaluations_spent
from gpude._result.parts import parts_in, stored
from gpude._result.result import Result
from gpude.studies import paper
from gpude.studies.errors import Cells, by_function, dim_of, errors_of, labels_of
from gpude.studies.io.exporting import export
from gpude.studies.io.importing import ErrorSource, imported
from gpude.studies.table import Table

if TYPE_CHECKING:
    import pandas as pd


@public
class Study:
    """The results of several algorithms on several problems, and the tables that compare them.

    `study[problem, algorithm]` is a `Result`, and `study[problem]` a dict of them.

    The tables use each run's final value, or with `at=` its best within that count of
    `record_at`. Values within `floor` of a known optimum count as equal to it.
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

        frames = []
        for (problem, algorithm), result in self._results.items():
            dim, optimum = dim_of(result), result.settings["problem"]["optimum"]
            runs = result.to_frame().iloc[:, :-dim]
            labels = {"problem": problem, "dim": dim, "algorithm": algorithm}
            error = runs["fun"].astype(float) - (np.nan if optimum is None else optimum)
            frames.append(
                pd.concat([pd.DataFrame(labels, runs.index), runs, error.rename("error")], axis=1)
            )
        return pd.concat(frames, ignore_index=True)

    def _errors(self, problem: str, algorithm: str, at: int | None, floor: float) -> Array:
        return errors_of(self[problem, algorithm], at, floor)

    def _medians(self, at: int | None, floor: float) -> Array:
        return np.array(
            [
                [
                    stats.order_statistics(self._errors(p, a, at, floor)).median
                    for a in self.algorithms
                ]
                for p in self.problems
            ]
        )

    def _pairs(self) -> list[tuple[str, str]]:
        if len(self.algorithms) < 2:
            raise ValueError(f"algorithms={self.algorithms}: a comparison needs at least two.")
        return list(itertools.combinations(self.algorithms, 2))

    @quiet
    def including(
        self,
        algorithm: str,
        results: ErrorSource,
        *,
        record_at: ArrayLike | None = None,
        layout: str | None = None,
    ) -> "Study":
        """Returns this study with someone else's errors on its problems as one more algorithm.

        results: a folder or list of a competition's files, such as jSO_5_30.txt; a dict of each
            problem and its errors, as an array or a file; or a tidy frame with the columns problem
            (or function) and error, dim if that varies, and for curves run and evaluations.
        record_at: the evaluation counts of a table's curves, if they are not the competition's.
        layout: "finals", "run per column" or "run per row", where a table's shape does not tell.
        """
        if not isinstance(algorithm, str) or algorithm in self.algorithms:
            raise ValueError(
                f"algorithm={checks.shown(algorithm)}: give a label that is not among "
                f"{self.algorithms}."
            )
        ours = {problem: self[problem, self.algorithms[0]] for problem in self.problems}
        theirs = imported(ours, algorithm, results, record_at, layout)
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
        return paper.comparison(by_function(self._results), against, at, floor, significance)

    @quiet
    def scores(self, rule: str | None = None) -> Table:
        """Tabulates the score of "cec2017" or "cec2022"; by default that of the problems' suite."""
        return paper.scores(by_function(self._results), rule)

    def summary(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Tabulates CEC's order statistics of the error, or of the value if no optimum is known."""
        rows = [
            (*key, *stats.order_statistics(self._errors(*key, at, floor))) for key in self._results
        ]
        names = [name.replace("_", " ") for name in stats.OrderStatistics._fields]
        title = "Errors (values, where no optimum is known) " + (
            f"at {at:,}" if at else "at the end"
        )
        return Table(title, ["problem", "algorithm", *names], rows)

    def successes(self, confidence: float = CONFIDENCE) -> Table:
        """Tabulates success ratios and intervals, success performance and expected running time."""
        rows = []
        for key, result in self._results.items():
            if result.settings["target"] is None:
                raise ValueError(
                    "target=None: run the study with target= or accuracy= to count successes."
                )
            success, spent = result.runs.success, evaluations_spent(result)
            costs = (
                stats.success_performance(spent, success),
                stats.expected_running_time(spent, success),
            )
            rows.append(
                (
                    *key,
                    success.sum(),
                    len(success),
                    *stats.success_ratio(success, confidence),
                    *costs,
                )
            )
        columns = ["problem", "algorithm", "successes", "runs", "ratio", "low", "high"]
        columns += ["success performance", "expected running time"]
        return Table(f"Successes, with {confidence:.0%} intervals", columns, rows)

    def rank_sum_tests(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Tests each pair of algorithms on each problem, with Holm's correction over the table."""
        keys = [(problem, a, b) for problem in self.problems for a, b in self._pairs()]
        tests = [
            stats.rank_sum(self._errors(problem, a, at, floor), self._errors(problem, b, at, floor))
            for problem, a, b in keys
        ]
        rows = [
            (*key, *test, p, _better(key[1:], test.chance_lower > 0.5, p))
            for key, test, p in zip(keys, tests, stats.holm([test.p for test in tests]))
        ]
        columns = ["problem", "a", "b", "chance a is lower", "p", "Holm p", "better"]
        return Table("Mann-Whitney rank-sum tests", columns, rows)

    def sign_tests(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Runs a sign test on the medians of each pair of algorithms, with Holm's correction."""
        medians, pairs = dict(zip(self.algorithms, self._medians(at, floor).T)), self._pairs()
        tests = [stats.sign_test(medians[a], medians[b]) for a, b in pairs]
        rows = [
            (*pair, *test, p, _better(pair, test.wins > test.losses, p))
            for pair, test, p in zip(pairs, tests, stats.holm([test.p for test in tests]))
        ]
        columns = ["a", "b", "wins", "ties", "losses", "p", "Holm p", "better"]
        return Table("Sign tests over the problems", columns, rows)

    def ranks(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Tabulates Friedman's mean ranks of the algorithms, by their medians on all problems."""
        ranks, p = stats.friedman(self._medians(at, floor))
        rows = [(self.algorithms[k], ranks[k], p) for k in np.argsort(ranks, kind="stable")]
        return Table("Friedman ranks", ["algorithm", "mean rank", "p that all are alike"], rows)


def _better(pair: Sequence[str], first_leads: bool, p: float) -> str | None:
    return None if p >= stats.SIGNIFICANCE else pair[0] if first_leads else pair[1]


def restored_study(cells: list[dict[str, Any]]) -> Study:
    """Rebuilds the study that `Study.save` wrote."""
    return Study(
        {(cell["problem"], cell["algorithm"]): Result(*parts_in(cell["result"])) for cell in cells}
    )
