"""Hu et al.: SaCDEhaS against its baseline on CEC 2011, with p tuned for each problem."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from gpude import plots, problems, stats
from gpude._base.typing import Array
from gpude._problem.problem import Problem
from gpude._problem.protocol import FLOOR
from gpude.algorithms.jde import JDE
from gpude.algorithms.sacdehas import SaCDEhaS
from gpude.algorithms.shared.settings import Algorithm
from gpude.studies.collection import Study
from gpude.studies.reproductions.report import Report, Setup, panels
from gpude.studies.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POPULATIONS = {
    f"cec2011/t{number:02}": size
    for number, size in zip(
        (1, 2, 3, 4, 5, 6, 7, 10, 12, 13), (50, 250, 10, 10, 100, 80, 150, 80, 150, 150)
    )
}
# The paper's grid is not in the copy at hand. This one spans what "a small probability" can mean.
_CHANCES = (1e-5, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1)
_STAGES = np.array([50_000, 100_000, 150_000])
# The paper claims the best values of the 2011 competition's entries, and not later records. Its
# figure for T12 is lost from the copy at hand.
_CLAIMED_BEST = {
    "t01": 0,
    "t02": -28.422532,
    "t03": 1.151489e-5,
    "t04": 13.770762,
    "t07": 0.5,
    "t12": None,
}
# The paper's baseline reached those values here too, and ours does under no reading that was tried.
_BASELINE_FALLS_SHORT = ("t02", "t07")
_CLAIMED_INSENSITIVE = ("t03", "t07")
# A claimed value counts as reached within this share of it, or within FLOOR if it is 0.
_NEAR_BEST = 1e-4


def reproduce(setup: Setup) -> Report:
    """Tunes p for each problem, runs SaCDEhaS against its baseline, and judges the claims."""
    runs = setup.run_count(paper=25, quick=5, quick_on_numpy=2)
    stages = _STAGES // (100 if setup.is_tiny else 4 if setup.quick else 1)
    suite, budget = [problems.get(name) for name in _POPULATIONS], stages[-1]

    def with_chance(p: float) -> Callable[[Problem], Algorithm]:
        return lambda problem: SaCDEhaS(_POPULATIONS[problem.name], p)

    sweep = setup.study(
        suite, {f"{p:g}": with_chance(p) for p in _CHANCES}, runs=runs, max_evaluations=budget
    )
    tuning, chosen = _tuning(sweep)

    # Fresh run numbers, so that the choice of p cannot have fitted these runs' luck.
    rivals: dict[str, Callable[[Problem], Algorithm]] = {
        "SaCDEhaS": lambda problem: with_chance(chosen[problem.name])(problem),
        "baseline": lambda problem: JDE(_POPULATIONS[problem.name], repair="periodic"),
    }
    record_at = [*stages, *np.linspace(budget / 50, budget, 50).astype(int)]
    fresh = range(runs, 2 * runs)
    final = setup.study(
        suite, rivals, "-final", runs=fresh, max_evaluations=budget, record_at=record_at
    )
    comparison = _comparison(final, stages)
    claims = _claims(tuning, comparison, final)

    def draw(figure: "Figure") -> None:
        for ax, name in zip(panels(figure, len(suite), 4), final.problems):
            plots.convergence(final[name], ax=ax).set_title(f"{name}, p = {chosen[name]:g}")

    holding = sum(row[-1] == "holds" for row in claims.rows)
    findings = [
        f"{holding} of the paper's {len(claims.rows)} claims hold, at a budget of {budget:,}.",
        "The claim on t12 cannot be judged. On t02 and t07 our baseline falls well short of the "
        "paper's as well, so the fault there may lie in our reading of it.",
    ]
    tables = {
        "sacdehas_sweep": tuning,
        "sacdehas_comparison": comparison,
        "sacdehas_claims": claims,
    }
    return Report(runs, tables, findings, {"sacdehas": draw})


def _rounded(values: Iterable[float]) -> Array:
    """Rounds to seven digits and at most 12 decimals, so that rounding errors are not wins."""
    return np.array([float(f"{round(value, 12):.6e}") for value in values])


def _tuning(sweep: Study) -> tuple[Table, dict[str, float]]:
    from scipy.stats import kruskal

    rows, chosen = [], {}
    for name in sweep.problems:
        samples = [_rounded(result.runs.fun) for result in sweep[name].values()]
        means = [sample.mean() for sample in samples]
        chosen[name] = _CHANCES[int(np.argmin(means))]
        sensitivity = kruskal(*samples).pvalue if len(np.unique(samples)) > 1 else 1.0
        rows.append((name, *means, chosen[name], sensitivity))
    columns = [
        "problem",
        *(f"p={label}" for label in sweep.algorithms),
        "chosen",
        "Kruskal-Wallis p",
    ]
    return Table("Mean final value against p", columns, rows), chosen


def _comparison(final: Study, stages: Array) -> Table:
    rows = []
    for name in final.problems:
        for k, stage in enumerate(stages):
            ours, base = (result.runs.best_at[:, k] for result in final[name].values())
            rows.append(
                (name, stage, *_rounded([ours.min(), base.min(), ours.mean(), base.mean()]))
            )
    columns = ["problem", "evaluations", "best", "baseline best", "mean", "baseline mean"]
    return Table("SaCDEhaS with the chosen p, and its baseline, on fresh runs", columns, rows)


def _claims(tuning: Table, comparison: Table, final: Study) -> Table:
    rows: list[tuple[str, str, bool | None]] = []
    values = np.array([row[2:] for row in comparison.rows])
    for kind, pair in (("best", values[:, :2]), ("mean", values[:, 2:])):
        wins, ties, losses, p = stats.sign_test(*pair.T)
        evidence = f"{wins} wins, {ties} ties, {losses} losses, p = {p:.2g}"
        rows.append((f"better {kind} values", evidence, wins > losses and p < stats.SIGNIFICANCE))

    for key, known in _CLAIMED_BEST.items():
        best, baseline = (result.fun for result in final[f"cec2011/{key}"].values())
        claim = f"the competition's best value on {key}"
        if known is None:
            rows.append((claim, f"{best:.7g}; the paper's figure is lost", None))
            continue
        evidence = f"{best:.7g} against {known:.7g}"
        if key in _BASELINE_FALLS_SHORT:
            evidence += f"; our baseline's {baseline:.4g} is well short of the paper's too"
        rows.append((claim, evidence, best <= known + (_NEAR_BEST * abs(known) or FLOOR)))
    for key in _CLAIMED_INSENSITIVE:
        p = next(row[-1] for row in tuning.rows if row[0].endswith(key))
        rows.append(
            (f"{key} is insensitive to p", f"Kruskal-Wallis p = {p:.2g}", p >= stats.SIGNIFICANCE)
        )
    judged = [
        (
            claim,
            evidence,
            "cannot be judged" if holds is None else "holds" if holds else "not found",
        )
        for claim, evidence, holds in rows
    ]
    return Table("The paper's claims", ["claim", "evidence", "verdict"], judged)
