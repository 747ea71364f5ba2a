"""The tables of a study's statistics and tests. The methods of `Study` say what each shows."""

import itertools
from collections.abc import Sequence

import numpy as np

from gpude import stats
from gpude._base.typing import Array
from gpude._result.measures import evaluations_spent
from gpude._result.result import Result
from gpude.studies.errors import Cells, errors_of, judged_like, labels_of
from gpude.studies.table import Table


def summary(cells: Cells, at: int | None, floor: float) -> Table:
    rows = [(*key, *stats.order_statistics(errors_of(cells[key], at, floor))) for key in cells]
    names = [name.replace("_", " ") for name in stats.OrderStatistics._fields]
    when = f"at {at:,}" if at else "at the end"
    title = f"Errors (values, where no optimum is known) {when}"
    return Table(title, ["problem", "algorithm", *names], rows)


def successes(cells: Cells, confidence: float) -> Table:
    ours = {problem: result for (problem, _), result in cells.items() if not result._is_imported}
    rows = []
    for key, result in cells.items():
        if result._is_imported and key[0] in ours:  # Version 0.1.0 judged them all by 1e-8.
            result = judged_like(result, ours[key[0]])
        if result.settings["target"] is None:
            raise ValueError(
                "target=None: run the study with target= or accuracy= to count successes."
            )
        success = result.runs.success
        ratio = stats.success_ratio(success, confidence)
        rows.append((*key, success.sum(), len(success), *ratio, *_costs(result)))
    columns = ["problem", "algorithm", "successes", "runs", "ratio", "low", "high"]
    columns += ["success performance", "expected running time"]
    return Table(f"Successes, with {confidence:.0%} intervals", columns, rows)


def _costs(result: Result) -> tuple[float | None, float | None]:
    """The success performance and the expected running time, each None if its costs are unknown."""
    success, spent = result.runs.success, evaluations_spent(result)
    is_unknown, known = np.isnan(spent), np.nan_to_num(spent)
    return (
        None if is_unknown[success].any() else stats.success_performance(known, success),
        None if is_unknown.any() and success.any() else stats.expected_running_time(known, success),
    )


def rank_sum_tests(cells: Cells, at: int | None, floor: float) -> Table:
    errors = {key: errors_of(result, at, floor) for key, result in cells.items()}
    keys = [(problem, a, b) for problem in labels_of(cells)[0] for a, b in _pairs(cells)]
    tests = [stats.rank_sum(errors[problem, a], errors[problem, b]) for problem, a, b in keys]
    columns = ["problem", "a", "b", "chance a is lower"]
    leads = [test.chance_lower > 0.5 for test in tests]
    return _corrected("Mann-Whitney rank-sum tests", columns, keys, tests, leads)


def sign_tests(cells: Cells, at: int | None, floor: float) -> Table:
    medians, pairs = _medians(cells, at, floor), _pairs(cells)
    tests = [stats.sign_test(medians[a], medians[b]) for a, b in pairs]
    columns, leads = ["a", "b", "wins", "ties", "losses"], [t.wins > t.losses for t in tests]
    return _corrected("Sign tests over the problems", columns, pairs, tests, leads)


def signed_rank_tests(cells: Cells, at: int | None, floor: float) -> Table:
    medians, pairs = _medians(cells, at, floor), _pairs(cells)
    tests = [stats.signed_rank(medians[a], medians[b]) for a, b in pairs]
    leads = [test.r_plus > test.r_minus for test in tests]
    title = "Wilcoxon signed-rank tests over the problems"
    return _corrected(title, ["a", "b", "R+", "R-"], pairs, tests, leads)


def ranks(cells: Cells, at: int | None, floor: float) -> Table:
    medians = _medians(cells, at, floor)
    algorithms, (means, p) = list(medians), stats.friedman(np.column_stack(list(medians.values())))
    rows = [(algorithms[k], means[k], p) for k in np.argsort(means, kind="stable")]
    return Table("Friedman ranks", ["algorithm", "mean rank", "p that all are alike"], rows)


def _corrected(
    title: str,
    columns: list[str],
    keys: Sequence[tuple[str, ...]],
    tests: Sequence[tuple[float, ...]],
    first_leads: Sequence[bool],
) -> Table:
    """Tabulates tests with Holm's correction. A key ends in its pair, and a test in its p."""
    rows = [
        (*key, *test, p, None if p >= stats.SIGNIFICANCE else key[-2] if leads else key[-1])
        for key, test, leads, p in zip(keys, tests, first_leads, stats.holm([t[-1] for t in tests]))
    ]
    return Table(title, [*columns, "p", "Holm p", "better"], rows)


def _medians(cells: Cells, at: int | None, floor: float) -> dict[str, Array]:
    """Each algorithm's median error on each problem."""
    problems, algorithms = labels_of(cells)
    return {
        a: np.array(
            [stats.order_statistics(errors_of(cells[p, a], at, floor)).median for p in problems]
        )
        for a in algorithms
    }


def _pairs(cells: Cells) -> list[tuple[str, str]]:
    algorithms = labels_of(cells)[1]
    if len(algorithms) < 2:
        raise ValueError(
            f"algorithms={algorithms}: a comparison needs at least two. Run another, or add one "
            "with including()."
        )
    return list(itertools.combinations(algorithms, 2))
