"""Table 1 of Knobloch, Mlýnek and Srb: how often MDEA finds a hidden well, against R."""

import math
from typing import Any

from gpude import plots, problems, stats
from gpude.algorithms.mdea import MDEA
from gpude.studies.reproductions.report import Report, Request, fisher, published, verdict
from gpude.studies.table import Table

_DIM, _POPULATION, _GENERATIONS = 8, 800, 4000
# Outside the well the value is never negative, and inside it always is below this.
_TARGET = -1.0
# The well is a unit ball in a box of side 8.
_SHARE = math.pi ** (_DIM / 2) / math.gamma(_DIM / 2 + 1) / 8**_DIM


def reproduce(request: Request) -> Report:
    paper = published("knobloch_success")
    runs = request.run_count(paper=80, quick=24, quick_on_numpy=2)
    algorithms = {f"R={row['R']}": MDEA(_POPULATION, F=0.8, CR=0.9, R=row["R"]) for row in paper}
    well = problems.get("hidden_well", _DIM)
    results = request.study(
        [well], algorithms, runs=runs, max_generations=_GENERATIONS, target=_TARGET
    )[well.name]

    rows = []
    for row, result in zip(paper, results.values()):
        ours = int(result.runs.success.sum())
        p = fisher(ours, runs, int(row["successes"]), int(row["runs"]))
        floor = stats.success_floor(_SHARE, row["random_individuals"], _GENERATIONS)
        ratio = stats.success_ratio(result.runs.success)
        rows.append(
            (row["R"], ours, runs, *ratio, row["successes"] / row["runs"], floor, p, verdict(p))
        )
    columns = ["R", "successes", "runs", "ratio", "low", "high", "paper", "floor", "p", "verdict"]
    title = "MDEA on hidden_well: success ratios with 95% intervals, beside the paper's of 80 runs"

    def draw(figure: Any) -> None:
        ax = plots.success_by_parameter(results, "R", ax=figure.add_subplot())
        shares = [row[0] for row in rows]
        ax.plot(shares, [row[6] for row in rows], "s", label="Knobloch, Mlýnek and Srb")
        ax.plot(shares, [row[7] for row in rows], ":", label="floor from the random points alone")
        ax.set(xlabel="R, the share replaced by random points", title="MDEA on hidden_well")
        ax.legend(loc="upper left")

    agreeing = sum(row[-1] == "agrees" for row in rows)
    findings = [f"{agreeing} of {len(rows)} rows agree with the paper (Fisher's test, p > 0.01)."]
    return Report(runs, {"mdea": Table(title, columns, rows)}, findings, {"mdea": draw})
