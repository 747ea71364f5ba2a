"""Brest, Sepesy Maučec and Bošković: jSO on CEC 2017, against the authors' raw results."""

from typing import TYPE_CHECKING

import numpy as np

from gpude import problems
from gpude._base.typing import Array
from gpude._problem.protocol import FLOOR
from gpude.algorithms.jso import JSO
from gpude.studies.errors import errors_of
from gpude.studies.reproductions.report import (
    Report,
    Setup,
    count_agreeing,
    panels,
    published,
    verdict_of,
)
from gpude.studies.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUICK_FUNCTIONS = (1, 5, 10, 13, 21, 25)
_STANDARD_ERRORS = 3
_PUBLISHED_DIGITS = 5e-6  # The relative rounding of the six digits in the authors' files.


def reproduce(setup: Setup) -> Report:
    """Runs jSO on CEC 2017, and compares its mean errors with the authors'."""
    runs = setup.run_count(paper=51, quick=15, quick_on_numpy=3)
    theirs = {(row["function"], row["dim"]): row for row in published("cec2017_published")}
    numbers = setup.functions or (_QUICK_FUNCTIONS if setup.quick else [1, *range(3, 31)])
    tables, findings = {}, []
    for dim in setup.dims or ((10,) if setup.quick else (10, 30)):
        suite = [problems.get(f"cec2017/f{number}", dim) for number in numbers]
        study = setup.study(suite, {"jSO": JSO()}, f"-{dim}", runs=runs, accuracy=FLOOR)
        rows = [
            _row(number, errors_of(study[problem.name, "jSO"], floor=FLOOR), theirs[number, dim])
            for number, problem in zip(numbers, suite)
        ]
        columns = ["f", "median", "paper's median", "mean", "paper's mean", "std", "paper's std"]
        title = f"Final errors of jSO at dim {dim}, in {runs} runs"
        tables[f"jso_dim{dim}"] = Table(title, [*columns, "standard errors apart", "verdict"], rows)
        agreeing = count_agreeing(rows)
        findings.append(
            f"At dim {dim}, {agreeing} of {len(rows)} means are within {_STANDARD_ERRORS} standard "
            "errors of the authors'."
        )

    def draw(figure: "Figure") -> None:
        for ax, table in zip(panels(figure, len(tables), 2), tables.values()):
            ours, paper = np.maximum([row[3:5] for row in table.rows], FLOOR).T
            ax.loglog(paper, ours, "o")
            ax.axline((1, 1), (10, 10), color="0.6", linewidth=1)
            ax.set(xlabel="the authors' mean error", ylabel="ours", title=table.title)

    return Report(runs, tables, findings, {"jso": draw})


def _row(number: int, errors: Array, paper: dict[str, float]) -> tuple[float | str, ...]:
    """Compares one function's errors with the paper's, by the standard error of the difference."""
    std = errors.std(ddof=1) if len(errors) > 1 else paper["std"]
    standard_error = np.hypot(std / len(errors) ** 0.5, paper["std"] / paper["runs"] ** 0.5)
    gap = abs(errors.mean() - paper["mean"])
    # A gap that their six digits cannot show is none, even if all runs end on the same value.
    is_same = gap <= _PUBLISHED_DIGITS * paper["mean"]
    apart = 0.0 if is_same else gap / standard_error if standard_error else np.inf
    figures = np.median(errors), paper["median"], errors.mean(), paper["mean"], std, paper["std"]
    return number, *figures, apart, verdict_of(apart <= _STANDARD_ERRORS)
