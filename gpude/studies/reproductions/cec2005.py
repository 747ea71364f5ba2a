"""Rönkkönen, Kukkonen and Price: classic DE on CEC 2005, Tables 1 to 9 and Figures 1 to 5."""

import bisect
import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from gpude import plots, problems, stats
from gpude._base.typing import Array
from gpude._problem.protocol import FLOOR
from gpude._result.measures import optimum_of
from gpude._result.result import Result
from gpude.algorithms.de import DE
from gpude.problems.benchmark import Benchmark
from gpude.problems.cec2005 import suite
from gpude.problems.suites import SUITES
from gpude.studies.reproductions.complexity import complexity_table
from gpude.studies.reproductions.report import (
    AGREEMENT_SIGNIFICANCE,
    AGREES,
    Report,
    Setup,
    fisher,
    panels,
    published,
    verdict,
)
from gpude.studies.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALGORITHM = DE(30, F=0.9, CR=0.9)
_SUITE = SUITES["cec2005"]
_PAPERS_RUNS = _SUITE.runs
_STATISTICS = ["1st", "7th", "13th", "19th", "25th", "mean", "std"]
_DISPUTED = (13, 25)
_AS_RUN = " as run"
_LAST_OF_FIGURE = (5, 10, 14, 20, 25)


def reproduce(setup: Setup) -> Report:
    """Runs classic DE on CEC 2005, and compares its errors and successes with the paper's."""
    runs = setup.run_count(paper=_PAPERS_RUNS, quick=25, quick_on_numpy=5)
    dims = setup.dims or ([10] if setup.quick else [10, 30])
    numbers = setup.functions or ([1, 2, 5, 9, 13] if setup.is_tiny else range(1, 26))
    cases = {
        (dim, number, variant): _problem(dim, number, variant)
        for dim in dims
        for number in numbers
        for variant in (["", _AS_RUN] if number in _DISPUTED else [""])
    }
    study = setup.study(
        list(cases.values()),
        {"DE": ALGORITHM},
        runs=runs,
        max_evaluations=lambda problem: _SUITE.budget(problem.dim),
        record_at=lambda problem: [
            *_record_counts(problem.dim),
            *range(100, _SUITE.budget(problem.dim), 1000),
        ],
        record_levels=lambda problem: [problem.optimum + problem.accuracy],
    )
    results = {case: study[label, "DE"] for case, label in zip(cases, study.problems)}

    tables, figures, findings = {}, {}, []
    for dim in dims:
        of_dim = {case[1:]: result for case, result in results.items() if case[0] == dim}
        errors = tables[f"cec2005_errors_d{dim}"] = _errors(dim, of_dim)
        tables[f"cec2005_success_d{dim}"] = _successes(dim, of_dim)
        figures[f"cec2005_d{dim}"] = functools.partial(_draw, dim, of_dim)
        findings += _findings(dim, errors)
    tables["cec2005_complexity"] = complexity_table(
        ALGORITHM, setup, [10] if setup.is_tiny else [10, 30, 50]
    )
    return Report(runs, tables, findings, dict(figures))


def _problem(dim: int, number: int, variant: str) -> Benchmark:
    """Builds a function as defined or, for a variant, as the paper's numbers show it was run."""
    if not variant:
        return problems.get(f"cec2005/f{number}", dim)
    return suite.f13_on_wide_box(dim) if number == 13 else suite.f25_with_shipped_seed(dim)


def _record_counts(dim: int) -> list[int]:
    return [int(count) for count in _SUITE.record_counts(dim, _SUITE.budget(dim))]


def median_p(ours: Array, their_median: float, their_runs: int = _PAPERS_RUNS) -> float:
    """The two-sided chance of a median as far out as theirs, if both samples have one source.

    The number of our runs below the median of theirs is then beta-binomial, whatever the source.
    Their figure stands for every value that rounds to its three digits.
    """
    from scipy.stats import betabinom

    half_digit = 0.005 * 10 ** math.floor(math.log10(their_median)) if their_median else 0
    low, high = (max(their_median + step, FLOOR) for step in (-half_digit, half_digit))
    ours, middle = np.maximum(ours, FLOOR), (their_runs + 1) // 2
    below = betabinom(len(ours), middle, middle)
    return float(min(1, 2 * below.cdf((ours <= high).sum()), 2 * below.sf((ours < low).sum() - 1)))


def _errors(dim: int, results: dict[tuple[int, str], Result]) -> Table:
    paper = {
        (r["dim"], r["function"], r["fes"]): r["median"] for r in published("ronkkonen2005_errors")
    }
    rows = []
    for (number, variant), result in results.items():
        optimum = optimum_of(result)
        for k, count in enumerate(_record_counts(dim)):
            # The paper added f25's bias where it should have subtracted it.
            errors = result.runs.best_at[:, k] + (
                optimum if (number, variant) == (25, _AS_RUN) else -optimum
            )
            theirs = paper.get((dim, number, count))
            p = None if theirs is None else median_p(errors, theirs)
            figures = stats.order_statistics(errors)
            rows.append(
                (
                    f"f{number}{variant}",
                    count,
                    *figures,
                    theirs,
                    p,
                    None if p is None else verdict(p),
                )
            )
    columns = ["function", "evaluations", *_STATISTICS, "paper 13th", "p", "verdict"]
    return Table(f"Errors at dim {dim}", columns, rows)


def _successes(dim: int, results: dict[tuple[int, str], Result]) -> Table:
    paper = {(r["dim"], r["function"]): r for r in published("ronkkonen2005_success")}
    rows = []
    for (number, variant), result in results.items():
        hits = result.runs.evaluations_to[:, 0]
        success = ~np.isnan(hits)
        spent = np.where(success, hits, result.runs.nfev)  # The paper counts failures in full.
        ours: list[float | None] = [None] * 9
        if success.any():
            performances = [stats.success_performance, stats.expected_running_time]
            ours = [
                *stats.order_statistics(spent),
                *(measure(spent, success) for measure in performances),
            ]
        judged: list[float | str | None] = [None] * 5
        if theirs := paper.get((dim, number)):
            their_successes = round(theirs["success_rate"] * _PAPERS_RUNS)
            p = fisher(success.sum(), len(success), their_successes, _PAPERS_RUNS)
            judged = [
                theirs["mean"],
                theirs["success_rate"],
                theirs["success_performance"],
                p,
                verdict(p),
            ]
        rows.append((f"f{number}{variant}", *ours[:7], success.mean(), *ours[7:], *judged))
    columns = ["function", *_STATISTICS, "rate", "SP of successes", "SP of all runs"]
    columns += ["paper mean", "paper rate", "paper SP", "p", "verdict"]
    return Table(f"Evaluations to reach the accuracy level at dim {dim}", columns, rows)


def _findings(dim: int, errors: Table) -> list[str]:
    disputed = [f"f{number}{variant}" for number in _DISPUTED for variant in ("", _AS_RUN)]
    verdicts: dict[str, list[bool]] = {}
    for name, *_, judged in errors.rows:
        if judged:
            group = name if name in disputed else "all but f13 and f25"
            verdicts.setdefault(group, []).append(judged == AGREES)
    return [
        f"Dim {dim}, {group}: {sum(agree)} of {len(agree)} medians agree with the paper "
        f"(p > {AGREEMENT_SIGNIFICANCE})."
        for group, agree in verdicts.items()
    ]


def _draw(dim: int, results: dict[tuple[int, str], Result], figure: "Figure") -> None:
    """Draws the errors in the paper's five groups, and the successes of functions that had any."""
    from matplotlib import colormaps

    groups: dict[int, dict[str, Result]] = {}
    solved = {}
    for (number, variant), result in results.items():
        if not variant:
            groups.setdefault(bisect.bisect_left(_LAST_OF_FIGURE, number), {})[f"f{number}"] = (
                result
            )
            if not np.isnan(result.runs.evaluations_to).all():
                solved[f"f{number}"] = result
    axes = panels(figure, len(groups) + bool(solved), 3)
    for ax, group in zip(axes, groups.values()):
        plots.convergence(group, ax=ax)
    if solved:
        axes[-1].set_prop_cycle(color=colormaps["tab20"](np.r_[0:20:2, 1:20:2]))
        plots.success_by_evaluations(solved, ax=axes[-1])
    figure.suptitle(
        f"Classic DE on CEC 2005 at dim {dim}: median error with quartiles, and successes"
    )
