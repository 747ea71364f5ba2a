"""Table 1 of Knobloch, Mlýnek and Srb: how often MDEA finds a hidden well, against R."""

import math
from typing import TYPE_CHECKING

import numpy as np

from gpude import plots, problems, stats
from gpude._problem.problem import Problem
from gpude.algorithms.mdea import MDEA
from gpude.studies.reproductions.report import (
    Report,
    Setup,
    count_agreeing,
    fisher,
    published,
    verdict,
)
from gpude.studies.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIM, _POPULATION, _GENERATIONS = 8, 800, 4000
_TARGET = -1e-300  # Any negative value is in the well, since the bowl has none.
_ROW_SIGNIFICANCE = 0.005  # For each of eight rows, so about 4% for the table.


def _share_of_box(well: Problem) -> float:
    """The part of the box that counts as success: nearly all of a unit ball around (3, ..., 3)."""
    # Dropping two coordinates of a point on a sphere leaves one that is uniform in a ball.
    directions = np.random.default_rng(0).normal(size=(100_000, _DIM + 2))
    in_ball = 3 + (directions / np.linalg.norm(directions, axis=1, keepdims=True))[:, :_DIM]
    ball = math.pi ** (_DIM / 2) / math.gamma(_DIM / 2 + 1)
    return float(np.mean(well.evaluate(in_ball) <= _TARGET) * ball / np.prod(np.diff(well.bounds)))


def reproduce(setup: Setup) -> Report:
    """Runs MDEA on the hidden well for each R, and compares its successes with the paper's."""
    paper = published("knobloch_success")
    runs = setup.run_count(paper=80, quick=24, quick_on_numpy=2)
    algorithms = {f"R={row['R']}": MDEA(_POPULATION, F=0.8, CR=0.9, R=row["R"]) for row in paper}
    well = problems.get("hidden_well", _DIM)
    results = setup.study(
        [well], algorithms, runs=runs, max_generations=_GENERATIONS, target=_TARGET
    )[well.name]

    rows, share = [], _share_of_box(well)
    for row, result in zip(paper, results.values()):
        ours = int(result.runs.success.sum())
        p = fisher(ours, runs, int(row["successes"]), int(row["runs"]))
        floor = stats.success_floor(share, row["random_individuals"], _GENERATIONS)
        ratio = stats.success_ratio(result.runs.success)
        rows.append(
            (
                row["R"],
                ours,
                runs,
                *ratio,
                row["successes"] / row["runs"],
                floor,
                p,
                verdict(p, _ROW_SIGNIFICANCE),
            )
        )
    columns = ["R", "successes", "runs", "ratio", "low", "high", "paper", "floor", "p", "verdict"]
    title = "MDEA on hidden_well: success ratios with 95% intervals, beside the paper's of 80 runs"

    def draw(figure: "Figure") -> None:
        ax = plots.success_by_parameter(results, "R", ax=figure.add_subplot())
        replaced = [row[0] for row in rows]
        ax.plot(replaced, [row[6] for row in rows], "s", label="Knobloch, Mlýnek and Srb")
        ax.plot(replaced, [row[7] for row in rows], ":", label="floor from the random points alone")
        ax.set(xlabel="R, the share replaced by random points", title="MDEA on hidden_well")
        ax.legend(loc="upper left")

    agreeing = count_agreeing(rows)
    findings = [
        f"{agreeing} of {len(rows)} rows agree with the paper "
        f"(Fisher's test, p > {_ROW_SIGNIFICANCE})."
    ]
    return Report(runs, {"mdea": Table(title, columns, rows)}, findings, {"mdea": draw})
