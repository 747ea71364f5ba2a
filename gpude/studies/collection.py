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

    `study[problem, algorithm]` is a `Result`, and `study[problem]` a dict of them by algorithm.

    Parameters
    ----------
    results : dict
        A `Result` for each pair of a problem's and an algorithm's label.

    Attributes
    ----------
    problems, algorithms : sequence of str
        The labels.

    Notes
    -----
    The tables use each run's final value. With `at=`, they use its best within that number of
    evaluations, which has to be among `record_at`. Values within `floor` of a known optimum count
    as equal to it.

    No table counts a run that never started. If there are such runs, or runs that were cut short, a
    warning and the table's notes say how many.

    Examples
    --------
    >>> algorithms = {"classic": gpude.DE(12, F=0.7), "L-SHADE": gpude.LSHADE(24)}
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> found = gpude.study([sphere], algorithms, runs=20, accuracy=1e-6, seed=1)
    >>> found.successes().to_frame()["algorithm"].tolist()
    ['classic', 'L-SHADE']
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
        """Writes a file that `load` opens.

        Parameters
        ----------
        path : path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> problems = [gpude.problems.get("sphere", dim=3)]
        >>> algorithms = {"DE": gpude.DE(12), "L-SHADE": gpude.LSHADE(24)}
        >>> found = gpude.study(problems, algorithms, runs=20, seed=1, max_evaluations=900)
        >>> found.save("study.npz")
        >>> list(gpude.load("study.npz").algorithms)
        ['DE', 'L-SHADE']
        """
        cells = [
            {"problem": problem, "algorithm": algorithm, "result": stored(result)}
            for (problem, algorithm), result in self._results.items()
        ]
        files.write(files.checked_path("path", path), "study", cells)

    def to_frame(self) -> "pd.DataFrame":
        """Tabulates all runs. Their points are in the frame of each `Result`.

        Returns
        -------
        pandas.DataFrame
            A row for each run, with the labels of its problem and its algorithm.

        Examples
        --------
        >>> problems = [gpude.problems.get("sphere", dim=3)]
        >>> algorithms = {"DE": gpude.DE(12), "L-SHADE": gpude.LSHADE(24)}
        >>> found = gpude.study(problems, algorithms, runs=20, seed=1, max_evaluations=900)
        >>> found.to_frame().groupby("algorithm").size().to_dict()
        {'DE': 20, 'L-SHADE': 20}
        """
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
        """Adds someone else's errors on the same problems, as one more algorithm.

        Parameters
        ----------
        algorithm : str
            Its label.
        results : path, list of paths, dict or pandas.DataFrame
            A folder or list of a competition's files, such as `jSO_5_30.txt`. Or a dict of each
            problem and its errors, as an array or a file. Or a table with a column for each
            function, or with the columns `function` and `error`.
        record_at : sequence of int, optional
            The evaluation counts of a table's curves, if they are not the competition's.
        layout : {"run per column", "run per row", "finals"}, optional
            How to read a table. "finals" takes only each run's last error. This and the next three
            are needed only when a message asks for one.
        numbering : {"code", "report"}, optional
            Whether the functions of CEC 2017 are F1 and F3 to F30, or F1 to F29.
        holds : {"errors", "values"}, optional
            Whether the optimum has been subtracted from the numbers, or is still to be.
        decimal : {".", ","}, optional
            The decimal mark.

        Returns
        -------
        Study
            A new study.

        Examples
        --------
        >>> problems = [gpude.problems.get("sphere", dim=3)]
        >>> algorithms = {"DE": gpude.DE(12), "L-SHADE": gpude.LSHADE(24)}
        >>> found = gpude.study(problems, algorithms, runs=20, seed=1, max_evaluations=900)
        >>> theirs = {"sphere": np.linspace(0.1, 0.2, 20)}  # The error of each of their runs.
        >>> list(found.including("rival", theirs).algorithms)
        ['DE', 'L-SHADE', 'rival']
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
        """Pools the instances of each BBOB function as that function's runs.

        Returns
        -------
        Study
            A new study. Instances have different optima, so the values of its runs are errors.

        Examples
        --------
        >>> problems = gpude.problems.suite("bbob", dim=2)[:3]  # Three instances of one function.
        >>> found = gpude.study(problems, {"DE": gpude.DE(12)}, runs=1, max_evaluations=200, seed=1)
        >>> len(found.problems), len(found.by_function().problems)
        (3, 1)
        """
        return Study(by_function(self._results))

    @quiet
    def export(self, folder: FilePath, format: str = "competition") -> list[Path]:
        """Writes the results for other people's tools, in a folder for each algorithm.

        Parameters
        ----------
        folder : path
            Where to put those folders.
        format : {"competition", "coco", "ioh"}
            For the organisers of a CEC competition, for cocopp, or for IOHanalyzer.

        Returns
        -------
        list of pathlib.Path
            The files.

        Examples
        --------
        A real entry needs the whole suite and its default number of runs. For a quick look:

        >>> problems = gpude.problems.suite("cec2017", dim=10)[3:4]  # Only f5.
        >>> algorithms = {"DE": gpude.DE(30), "jSO": gpude.JSO()}
        >>> found = gpude.study(problems, algorithms, runs=5, seed=1)
        >>> [path.name for path in found.export("entry")]
        ['DE_5_10.txt', 'jSO_5_10.txt']
        """
        return export(self._results, Path(folder).expanduser(), format)

    def comparison(
        self,
        against: str | None = None,
        at: int | None = None,
        floor: float = FLOOR,
        significance: float = stats.SIGNIFICANCE,
    ) -> Table:
        """Tabulates each algorithm's mean error and deviation on each problem, as papers do.

        Parameters
        ----------
        against : str, optional
            The algorithm that the others are tested against. By default, the first.
        at, floor
            See the notes of `Study`.
        significance : float, default 0.05
            The level of the rank-sum tests.

        Returns
        -------
        Table
            The lowest means, as printed, are bold. + is better than `against`, = is alike and - is
            worse. The last row counts those signs.

        Examples
        --------
        >>> problems = [gpude.problems.get(name, dim=3) for name in ("sphere", "rastrigin")]
        >>> algorithms = {"DE": gpude.DE(12), "L-SHADE": gpude.LSHADE(24)}
        >>> found = gpude.study(problems, algorithms, runs=20, seed=1, max_evaluations=900)
        >>> found.comparison().rows[-1]
        ['total +/=/-', '', '2/0/0']
        """
        return tabulated(
            lambda cells: paper.comparison(cells, against, at, floor, significance),
            by_function(self._results),
            at,
        )

    @quiet
    def scores(self, rule: str | None = None) -> Table:
        """Tabulates the score by which a CEC competition ranked its entries.

        Parameters
        ----------
        rule : {"cec2017", "cec2022"}, optional
            By default, that of the problems' suite.

        Returns
        -------
        Table
            A row for each algorithm. A higher score is better.

        Examples
        --------
        A real entry needs the whole suite and its default number of runs. For a quick look:

        >>> problems = gpude.problems.suite("cec2017", dim=10)[3:4]  # Only f5.
        >>> algorithms = {"DE": gpude.DE(30), "jSO": gpude.JSO()}
        >>> found = gpude.study(problems, algorithms, runs=5, seed=1)
        >>> found.scores().to_frame()["algorithm"].tolist()
        ['jSO', 'DE']
        """
        return tabulated(lambda cells: paper.scores(cells, rule), by_function(self._results))

    def summary(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Tabulates the order statistics of the error, or of the value if no optimum is known.

        Parameters
        ----------
        at, floor
            See the notes of `Study`.

        Returns
        -------
        Table
            The best, the quartiles, the worst, the mean and the deviation of each result.

        Examples
        --------
        >>> problems = [gpude.problems.get("sphere", dim=3)]
        >>> algorithms = {"DE": gpude.DE(12), "L-SHADE": gpude.LSHADE(24)}
        >>> found = gpude.study(problems, algorithms, runs=20, seed=1, max_evaluations=900)
        >>> list(found.summary().columns[2:7])
        ['best', 'lower quartile', 'median', 'upper quartile', 'worst']
        """
        return tabulated(
            lambda cells: statistics.summary(cells, at, floor), self._results, at, compares=False
        )

    def successes(self, confidence: float = CONFIDENCE) -> Table:
        """Tabulates how often each algorithm reached the target, and at what cost.

        Parameters
        ----------
        confidence : float, default 0.95
            The level of the intervals.

        Returns
        -------
        Table
            Success ratios with intervals, success performance and expected running time. A cost
            that other people's results do not give is left empty.

        Examples
        --------
        >>> problems = [gpude.problems.get("sphere", dim=3)]
        >>> algorithms = {"DE": gpude.DE(12), "L-SHADE": gpude.LSHADE(24)}
        >>> found = gpude.study(problems, algorithms, runs=20, seed=1, accuracy=0.01)
        >>> found.successes().to_frame()["ratio"].tolist()
        [1.0, 1.0]
        """
        return tabulated(
            lambda cells: statistics.successes(cells, confidence), self._results, compares=False
        )

    def rank_sum_tests(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Compares each pair of algorithms on each problem, by the Mann-Whitney test.

        Parameters
        ----------
        at, floor
            See the notes of `Study`.

        Returns
        -------
        Table
            A row for each test, with Holm's correction over the table.

        Examples
        --------
        >>> problems = [gpude.problems.get("sphere", dim=3)]
        >>> algorithms = {"DE": gpude.DE(12), "L-SHADE": gpude.LSHADE(24)}
        >>> found = gpude.study(problems, algorithms, runs=20, seed=1, max_evaluations=900)
        >>> found.rank_sum_tests().to_frame()["better"].tolist()
        ['L-SHADE']
        """
        return tabulated(
            lambda cells: statistics.rank_sum_tests(cells, at, floor), self._results, at
        )

    def sign_tests(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Compares each pair of algorithms over all problems, by a sign test of their medians.

        Parameters
        ----------
        at, floor
            See the notes of `Study`.

        Returns
        -------
        Table
            A row for each pair, with Holm's correction.

        Examples
        --------
        >>> problems = [gpude.problems.get(name, dim=3) for name in ("sphere", "rastrigin")]
        >>> algorithms = {"DE": gpude.DE(12), "L-SHADE": gpude.LSHADE(24)}
        >>> found = gpude.study(problems, algorithms, runs=20, seed=1, max_evaluations=900)
        >>> print(found.sign_tests().to_markdown().strip())
        | a | b | wins | ties | losses | p | Holm p | better |
        | :-- | :-- | --: | --: | --: | --: | --: | --: |
        | DE | L-SHADE | 0 | 0 | 2 | 0.5 | 0.5 |  |
        """
        return tabulated(lambda cells: statistics.sign_tests(cells, at, floor), self._results, at)

    def signed_rank_tests(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Compares each pair of algorithms over all problems, by Wilcoxon's test of their medians.

        Parameters
        ----------
        at, floor
            See the notes of `Study`.

        Returns
        -------
        Table
            A row for each pair, with Holm's correction. R+ is the sum of the ranks of the problems
            on which `a` is the better, and R- the other sum.

        Examples
        --------
        >>> problems = [gpude.problems.get(name, dim=3) for name in ("sphere", "rastrigin")]
        >>> algorithms = {"DE": gpude.DE(12), "L-SHADE": gpude.LSHADE(24)}
        >>> found = gpude.study(problems, algorithms, runs=20, seed=1, max_evaluations=900)
        >>> print(found.signed_rank_tests().to_markdown().strip())
        | a | b | R+ | R- | p | Holm p | better |
        | :-- | :-- | --: | --: | --: | --: | --: |
        | DE | L-SHADE | 0 | 3 | 0.5 | 0.5 |  |
        """
        return tabulated(
            lambda cells: statistics.signed_rank_tests(cells, at, floor), self._results, at
        )

    def ranks(self, at: int | None = None, floor: float = FLOOR) -> Table:
        """Ranks the algorithms by their medians on all problems.

        Parameters
        ----------
        at, floor
            See the notes of `Study`.

        Returns
        -------
        Table
            Friedman's mean ranks, in which lower is better, and his test.

        Examples
        --------
        >>> problems = [gpude.problems.get(name, dim=3) for name in ("sphere", "rastrigin")]
        >>> algorithms = {"DE": gpude.DE(12), "L-SHADE": gpude.LSHADE(24)}
        >>> found = gpude.study(problems, algorithms, runs=20, seed=1, max_evaluations=900)
        >>> print(found.ranks().to_markdown().strip())
        | algorithm | mean rank | p that all are alike |
        | :-- | --: | --: |
        | L-SHADE | 1 | 0.157 |
        | DE | 2 | 0.157 |
        """
        return tabulated(lambda cells: statistics.ranks(cells, at, floor), self._results, at)


def restored_study(cells: list[dict[str, Any]]) -> Study:
    """Rebuilds the study that `Study.save` wrote."""
    return Study(
        {(cell["problem"], cell["algorithm"]): Result(*parts_in(cell["result"])) for cell in cells}
    )
