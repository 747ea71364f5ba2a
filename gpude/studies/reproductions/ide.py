"""Table 1 of Ali, Pant and Singh: evaluations to an error of 1e-4, for DE and four IDE schemes."""

from typing import TYPE_CHECKING

import numpy as np

from gpude import plots, problems
from gpude._result.measures import evaluations_spent
from gpude.algorithms.de import DE
from gpude.algorithms.ide import IDE
from gpude.algorithms.shared.settings import Algorithm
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

_DIM, _POPULATION, _BUDGET = 50, 500, 1_000_000
_FUNCTIONS = ("ackley", "exponential", "griewank", "levy_montalvo2", "schwefel")
# The paper gives no spread of its counts, and they come in steps of a shuffle period.
_TOLERANCE = 0.08
_ACCURACY = 1e-4  # The error at which the paper counts a run as converged.


def reproduce(setup: Setup) -> Report:
    """Runs DE and the IDE schemes, and compares their mean evaluations with the paper's."""
    paper = {(row["function"], row["scheme"]): row for row in published("ali_ide")}
    runs = setup.run_count(paper=30, quick=5, quick_on_numpy=1)
    algorithms: dict[str, Algorithm] = {"DE": DE(_POPULATION, F=0.5, CR=0.5)}
    for (_, scheme), row in paper.items():
        if scheme != "DE":
            algorithms[scheme] = IDE(
                _POPULATION, 0.5, 0.5, row["subpopulations"], row["shuffle_every"]
            )
    study = setup.study(
        [problems.get(name, _DIM) for name in (["exponential"] if setup.is_tiny else _FUNCTIONS)],
        algorithms,
        runs=runs,
        max_evaluations=_BUDGET,
        accuracy=_ACCURACY,
        record_at=np.linspace(_POPULATION, _BUDGET, 101).astype(int),
    )

    rows = []
    for name in study.problems:
        for scheme, result in study[name].items():
            # The authors tested for the end only at a shuffle.
            period = _POPULATION * getattr(algorithms[scheme], "shuffle_every", 1)
            spent = (
                _POPULATION + np.ceil((evaluations_spent(result) - _POPULATION) / period) * period
            )
            ours, successes = np.minimum(spent, _BUDGET).mean(), result.runs.success.sum()
            if theirs := paper.get((name, scheme), {}).get("mean_evaluations"):
                agrees = abs(ours - theirs) <= max(_TOLERANCE * theirs, period)
                change = 100 * (ours / theirs - 1)
            else:  # In the paper, nothing converged.
                agrees, change = successes == 0, None
            rows.append((name, scheme, successes, ours, theirs, change, verdict_of(agrees)))
    columns = ["function", "scheme", "successes", "evaluations", "paper", "difference %", "verdict"]

    def draw(figure: "Figure") -> None:
        for ax, name in zip(panels(figure, len(study.problems), 3), study.problems):
            plots.convergence(study[name], floor=_ACCURACY, ax=ax).set_title(name)

    agreeing = count_agreeing(rows)
    findings = [
        f"{agreeing} of {len(rows)} rows are within {_TOLERANCE:.0%} or one shuffle period of the "
        "paper."
    ]
    table = Table(
        f"Mean evaluations to an error of 1e-4 at dim 50, over {runs} runs", columns, rows
    )
    return Report(runs, {"ide": table}, findings, {"ide": draw})
