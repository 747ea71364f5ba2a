"""The options that every reproduction takes, the report that it gives, and shared helpers."""

import csv
import json
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from gpude._base.version import __version__
from gpude._problem.problem import Problem
from gpude.algorithms.shared.settings import Algorithm
from gpude.backends.choice import Hardware, resolve
from gpude.studies.collection import Study
from gpude.studies.run import PerProblem, study
from gpude.studies.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Drawing: TypeAlias = Callable[["Figure"], None]  # Draws on an empty figure.

# A difference counts only if it is this unlikely from samples of the paper's size and ours.
AGREEMENT_SIGNIFICANCE = 0.01
AGREES = "agrees"


class Setup(NamedTuple):
    """The options of an experiment, as the command line gives them."""

    quick: bool = False
    runs: int | None = None
    seed: int = 1
    backend: str = "auto"
    threads: int | None = None
    progress: bool | None = None
    checkpoint: Path | None = None
    dims: Sequence[int] | None = None
    functions: Sequence[int] | None = None

    @property
    def chosen_backend(self) -> str:
        """The backend that will run, with "auto" resolved."""
        return resolve(Hardware.checked(self.backend), suits_a_card=True)

    @property
    def is_tiny(self) -> bool:
        """Whether to run the smallest version: a quick one, on the slowest backend."""
        return self.quick and self.chosen_backend == "numpy"

    def run_count(self, paper: int, quick: int, quick_on_numpy: int) -> int:
        """The number of runs that was asked for, or else the one for this size of experiment."""
        if self.runs or not self.quick:
            return self.runs or paper
        return quick_on_numpy if self.is_tiny else quick

    def study(
        self,
        problems: Sequence[Problem],
        algorithms: Mapping[str, PerProblem[Algorithm]],
        stage: str = "",
        **options: Any,
    ) -> Study:
        """Runs a study on the requested hardware. Each named stage has a separate checkpoint."""
        path = self.checkpoint and self.checkpoint.with_stem(self.checkpoint.stem + stage)
        shared = {name: getattr(self, name) for name in ("seed", "backend", "threads", "progress")}
        return study(problems, algorithms, checkpoint=path, **{**shared, **options})


class Report(NamedTuple):
    """The tables, findings and figures of an experiment."""

    runs: int
    tables: dict[str, Table]
    findings: list[str]
    # Each draws on a matplotlib figure, and only if the figures are asked for.
    figures: dict[str, Drawing]

    def text(self) -> str:
        """Returns the tables and findings as plain text."""
        return "\n\n".join([*map(Table.to_text, self.tables.values()), "\n".join(self.findings)])

    def json(self, setup: Setup) -> str:
        """Returns the tables and findings as JSON, with the version, seed and backend."""
        tables = {
            name: [dict(zip(table.columns, map(json_value, row))) for row in table.rows]
            for name, table in self.tables.items()
        }
        about = {"gpude": __version__, "seed": setup.seed, "backend": setup.chosen_backend}
        content = {**about, "runs": self.runs, "tables": tables, "findings": self.findings}
        return json.dumps(content, indent=1, allow_nan=False) + "\n"

    def write(self, directory: Path) -> None:
        """Writes the text, each table as Markdown, CSV and LaTeX, and each figure as PNG."""
        from matplotlib.figure import Figure

        texts = {"report.txt": self.text() + "\n"}
        for name, table in self.tables.items():
            texts[f"{name}.md"], texts[f"{name}.csv"] = (
                table.to_markdown(notes=True),
                table.to_csv(),
            )
            texts[f"{name}.tex"] = table.to_latex(notes=True)
        for name, text in texts.items():
            (directory / name).write_text(text, encoding="utf-8")
        for name, draw in self.figures.items():
            figure = Figure(figsize=(6.4, 4), layout="constrained")
            draw(figure)
            figure.savefig(directory / f"{name}.png", dpi=100)


def json_value(value: object) -> object:
    """Replaces NaN and infinity, which JSON lacks, by None."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def published(name: str) -> list[dict[str, Any]]:
    """Reads a paper's table, as a dict for each row. Empty cells are None."""

    def parsed(cell: str) -> str | float | None:
        return None if not cell else cell if cell[0].isalpha() else float(cell)

    with (Path(__file__).with_name("published") / f"{name}.csv").open() as file:
        return [{key: parsed(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def verdict(p: float, significance: float = AGREEMENT_SIGNIFICANCE) -> str:
    """Says whether a test with this p-value agrees with the paper."""
    return verdict_of(p > significance)


def verdict_of(agrees: bool) -> str:
    """The word in a table's column of verdicts."""
    return AGREES if agrees else "DIFFERS"


def count_agreeing(rows: Sequence[Sequence[object]]) -> int:
    """Counts the rows that end in the verdict that they agree with the paper."""
    return sum(row[-1] == AGREES for row in rows)


def fisher(successes: int, runs: int, their_successes: int, their_runs: int) -> float:
    """The p-value of Fisher's exact test that two success ratios are the same."""
    from scipy.stats import fisher_exact

    counts = [[successes, runs - successes], [their_successes, their_runs - their_successes]]
    return float(fisher_exact(counts).pvalue)


def panels(figure: "Figure", count: int, across: int) -> list["Axes"]:
    """Adds a grid of `count` axes to a figure, which it resizes to suit."""
    across = min(across, count)
    down = -(-count // across)
    figure.set_size_inches(max(4.2 * across, 6.4), max(3.2 * down, 4))
    return [figure.add_subplot(down, across, k + 1) for k in range(count)]
