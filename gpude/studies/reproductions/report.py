"""What every reproduction takes and gives."""

import csv
import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gpude._base.version import __version__
from gpude.backends.choice import Hardware, resolve
from gpude.studies.collection import Study
from gpude.studies.run import study
from gpude.studies.table import Table

# A difference counts only if it is this unlikely from samples of the paper's size and ours.
AGREEMENT_SIGNIFICANCE = 0.01
AGREES = "agrees"


class Setup(NamedTuple):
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
        return resolve(Hardware.checked(self.backend), suits_a_card=True)

    @property
    def is_tiny(self) -> bool:
        """Whether to run the smallest version: a quick one, on the slowest backend."""
        return self.quick and self.chosen_backend == "numpy"

    def run_count(self, paper: int, quick: int, quick_on_numpy: int) -> int:
        if self.runs or not self.quick:
            return self.runs or paper
        return quick_on_numpy if self.is_tiny else quick

    def study(self, problems: Any, algorithms: Any, stage: str = "", **options: Any) -> Study:
        """A study on the requested hardware. A later stage has a checkpoint of its own."""
        path = self.checkpoint and self.checkpoint.with_stem(self.checkpoint.stem + stage)
        shared = {name: getattr(self, name) for name in ("seed", "backend", "threads", "progress")}
        return study(problems, algorithms, checkpoint=path, **{**shared, **options})


class Report(NamedTuple):
    runs: int
    tables: dict[str, Table]
    findings: list[str]
    # Each draws on a matplotlib figure, and only if the figures are asked for.
    figures: dict[str, Callable[[Any], None]]

    def text(self) -> str:
        return "\n\n".join([*map(Table.to_text, self.tables.values()), "\n".join(self.findings)])

    def json(self, setup: Setup) -> str:
        tables = {
            name: [dict(zip(table.columns, map(json_value, row))) for row in table.rows]
            for name, table in self.tables.items()
        }
        about = {"gpude": __version__, "seed": setup.seed, "backend": setup.chosen_backend}
        content = {**about, "runs": self.runs, "tables": tables, "findings": self.findings}
        return json.dumps(content, indent=1, allow_nan=False) + "\n"

    def write(self, directory: Path) -> None:
        from matplotlib.figure import Figure

        texts = {"report.txt": self.text() + "\n"}
        for name, table in self.tables.items():
            texts[f"{name}.md"], texts[f"{name}.csv"] = table.to_markdown(), table.to_csv()
            texts[f"{name}.tex"] = table.to_latex()
        for name, text in texts.items():
            (directory / name).write_text(text, encoding="utf-8")
        for name, draw in self.figures.items():
            figure = Figure(figsize=(6.4, 4), layout="constrained")
            draw(figure)
            figure.savefig(directory / f"{name}.png", dpi=100)


def json_value(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def published(name: str) -> list[dict[str, Any]]:
    """A paper's table. Empty cells are None."""

    def parsed(cell: str) -> Any:
        return None if not cell else cell if cell[0].isalpha() else float(cell)

    with (Path(__file__).with_name("published") / f"{name}.csv").open() as file:
        return [{key: parsed(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def verdict(p: float, significance: float = AGREEMENT_SIGNIFICANCE) -> str:
    return verdict_of(p > significance)


def verdict_of(agrees: bool) -> str:
    """The word in a table's column of verdicts."""
    return AGREES if agrees else "DIFFERS"


def count_agreeing(rows: Sequence[Sequence[object]]) -> int:
    """Counts the rows that end in the verdict that they agree with the paper."""
    return sum(row[-1] == AGREES for row in rows)


def fisher(successes: int, runs: int, their_successes: int, their_runs: int) -> float:
    from scipy.stats import fisher_exact

    counts = [[successes, runs - successes], [their_successes, their_runs - their_successes]]
    return float(fisher_exact(counts).pvalue)


def panels(figure: Any, count: int, across: int) -> list[Any]:
    """A grid of `count` axes, on a figure resized to suit."""
    across = min(across, count)
    down = -(-count // across)
    figure.set_size_inches(max(4.2 * across, 6.4), max(3.2 * down, 4))
    return [figure.add_subplot(down, across, k + 1) for k in range(count)]
