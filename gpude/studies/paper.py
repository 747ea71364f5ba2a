"""The tables that a paper prints: means with signs, and the competitions' scores."""

import itertools
from collections.abc import Mapping

import numpy as np

from gpude import stats
from gpude._base import checks
from gpude._base.typing import Array
from gpude._problem.protocol import FLOOR
from gpude._result.result import Result
from gpude.problems.suites import SUITES, ErrorAndRankScore, Suite, identify
from gpude.studies.errors import Cells, dim_of, errors_of, first_hits, labels_of, problem_name
from gpude.studies.table import Bold, Table


def comparison(
    cells: Cells, against: str | None, at: int | None, floor: float, significance: float
) -> Table:
    """Builds the table of `Study.comparison`: means and deviations, with rank-sum tests' signs."""
    problems, algorithms = labels_of(cells)
    against = checks.one_of("against", algorithms[0] if against is None else against, algorithms)
    significance = checks.real_number("significance", significance, 0, 1)
    rows, signs = [], dict.fromkeys(algorithms, "")
    for problem in problems:
        samples = {name: errors_of(cells[problem, name], at, floor) for name in algorithms}
        figures = {name: stats.order_statistics(sample) for name, sample in samples.items()}
        # Means that print alike are equally good, and all get the bold.
        means = {name: float(f"{figure.mean:.2e}") for name, figure in figures.items()}
        least, row = np.fmin.reduce(list(means.values())), [problem]
        for name in algorithms:
            text = f"{figures[name].mean:.2e}"
            text += f" ({figures[name].std:.1e})" if len(samples[name]) > 1 else ""
            if name != against:
                test = stats.rank_sum(samples[name], samples[against])
                signs[name] += (
                    "=" if test.p >= significance else "+" if test.chance_lower > 0.5 else "-"
                )
                text += f" {signs[name][-1]}"
            row.append(Bold(text) if means[name] == least else text)
        rows.append(row)
    totals = [
        "/".join(str(signs[name].count(sign)) for sign in "+=-") * (name != against)
        for name in algorithms
    ]
    title = (
        f"Mean error (deviation), with the best marked. + is better than {against} and - is worse, "
        f"by a rank-sum test at {significance:g}"
    )
    return Table(title, ["problem", *algorithms], [*rows, ["total +/=/-", *totals]])


def scores(cells: Cells, rule: str | None) -> Table:
    """Builds the table of `Study.scores`, by the score of the suite that `rule` names."""
    if rule is None:
        found = [identify(problem_name(result)) for result in cells.values()]
        names = {one.suite.name if one else None for one in found}
        rule = names.pop() if len(names) == 1 else None
    scored = [name for name, suite in SUITES.items() if suite.score is not None]
    suite = SUITES[checks.one_of("rule", rule, scored)]
    kept = {key: one for key, one in cells.items() if problem_name(one) not in suite.withdrawn}
    if isinstance(suite.score, ErrorAndRankScore):
        return _error_and_rank_score(kept, suite, suite.score.weights)
    return _pairwise_wins_score(kept, suite)


def _error_and_rank_score(cells: Cells, suite: Suite, weight_of_dim: Mapping[int, float]) -> Table:
    from scipy.stats import rankdata

    problems, algorithms = labels_of(cells)
    dims = [dim_of(cells[problem, algorithms[0]]) for problem in problems]
    if len(set(dims)) > 1 and not set(dims) <= weight_of_dim.keys():
        *lower, highest = weight_of_dim
        raise ValueError(
            f"The study has dims {sorted(set(dims))}: the score of {suite.edition} weighs only "
            f"{', '.join(map(str, lower))} and {highest}. Make a study of those."
        )
    weights = np.array([weight_of_dim.get(dim, 1) for dim in dims])
    means = np.array(
        [[errors_of(cells[p, a], None, FLOOR).mean() for a in algorithms] for p in problems]
    )
    means = np.where(np.isnan(means), np.inf, means)
    sums = weights @ means, weights @ rankdata(means, axis=1)
    with np.errstate(invalid="ignore"):
        halves = [50 * np.where(total == total.min(), 1, total.min() / total) for total in sums]
    rows = sorted(zip(algorithms, *sums, *halves, halves[0] + halves[1]), key=lambda row: -row[-1])
    columns = ["algorithm", "sum of errors", "sum of ranks", "error score", "rank score", "score"]
    return Table(f"{suite.title}'s score, of at most 100", columns, rows)


def _standing(label: str, result: Result, suite: Suite) -> Array:
    """A sort key for each run, lower for the better. Solved runs come first, by their speed."""
    errors = errors_of(result, None, FLOOR)
    hits = first_hits(result, FLOOR) if (errors <= 0).any() else errors
    if hits is None:
        raise ValueError(
            f"{label} does not say when its runs reached 1e-8, which the score of {suite.edition} "
            "needs. Run it with accuracy=1e-8, or give files that have the row FEterm."
        )
    solved = errors <= 0
    return np.where(solved, -1 / np.where(solved, np.fmin(hits, result.runs.nfev), 1), errors)


def _pairwise_wins_score(cells: Cells, suite: Suite) -> Table:
    problems, algorithms = labels_of(cells)
    wins = dict.fromkeys(algorithms, 0.0)
    for problem in problems:
        standings = {
            a: _standing(f"{a} on {problem}", cells[problem, a], suite) for a in algorithms
        }
        if len(counts := {len(runs) for runs in standings.values()}) > 1:
            raise ValueError(
                f"{problem} has {sorted(counts)} runs: the score of {suite.edition} needs equally "
                "many of each algorithm."
            )
        for a, b in itertools.permutations(algorithms, 2):
            wins[a] += (
                round(
                    2
                    * stats.rank_sum(standings[a], standings[b]).chance_lower
                    * len(standings[a]) ** 2
                )
                / 2
            )
    rows = sorted(wins.items(), key=lambda row: -row[1])
    return Table(
        f"{suite.title}'s score: wins over the other algorithms' runs", ["algorithm", "score"], rows
    )
