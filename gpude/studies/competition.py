"""Runs algorithms on a suite, and makes all the tables, figures and files of a paper."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gpude import plots
from gpude._problem.problem import Problem
from gpude.algorithms.shared.settings import Algorithm
from gpude.problems.suites import Suite, suite_of
from gpude.studies.caveats import UNEQUAL_BUDGETS
from gpude.studies.collection import Study
from gpude.studies.errors import Cells, dim_of
from gpude.studies.reproductions.report import Drawing, Report, Setup, panels
from gpude.studies.run import study as run_study
from gpude.studies.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Entry(NamedTuple):
    """The problems and algorithms of a comparison, and the label that the signs compare with."""

    problems: Sequence[Problem]
    algorithms: dict[str, Algorithm]
    others: dict[str, str]  # Folders of result files, by label.
    against: str
    reading: dict[str, str | None]  # The options of `Study.including`, for those folders.


def compare(
    setup: Setup, entry: Entry, budget: int | None, per_dim: Sequence[int] | None, folder: Path
) -> Report:
    """Runs, saves, exports and reports a study, or one for each budget in `per_dim`."""
    if entry.others:  # A file that cannot be read should be known before hours of work.
        first = dict([next(iter(entry.algorithms.items()))])
        trial = run_study(entry.problems, first, runs=1, max_evaluations=1, backend="numpy")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", UNEQUAL_BUDGETS)
            _with_others(trial, entry)
    suite = suite_of(entry.problems[0].name)
    tables: dict[str, Table] = {}
    figures: dict[str, Drawing] = {}
    ranks = []
    notes: list[str] = []  # On the ranks.
    for each in dict.fromkeys(per_dim or [0]):
        stage = f"-{each}-per-dim" if per_dim and len(per_dim) > 1 else ""
        ours = setup.study(
            entry.problems,
            entry.algorithms,
            stage,
            runs=setup.runs,
            max_evaluations=(lambda problem, each=each: each * problem.dim) if each else budget,
            accuracy=suite.accuracy,
        )
        whole = _with_others(ours, entry)
        whole.save(folder / f"study{stage}.gpude")
        for name in suite.export_formats:
            ours.export(folder / f"{name}{stage}", name)
        for dim, part in _by_dim(whole, suite).items():
            label = f"{stage}-dim{dim}" if dim else stage
            table = part.comparison(entry.against)
            about = f"Dim {dim}. " * bool(dim) + f"{each:,} evaluations a variable. " * bool(each)
            tables[f"comparison{label}"] = dataclasses.replace(table, title=about + table.title)
            figures |= {f"{name}{label}": draw for name, draw in _figures(part, bool(dim)).items()}
            if len(part.algorithms) > 1:
                ranked = part.by_function().ranks()
                found = {row[0]: row[1] for row in ranked.rows}
                notes += [ranked.notes] * bool(ranked.notes)
                spent = part[part.problems[0], part.algorithms[0]].settings["max_evaluations"]
                ranks.append([dim or None, spent, *(found[name] for name in part.algorithms)])
        if len(whole.algorithms) > 1:
            tables[f"signed-ranks{stage}"] = whole.by_function().signed_rank_tests()
        if suite.score is not None and len(whole.algorithms) > 1:
            try:
                tables[f"scores{stage}"] = whole.scores()
            except ValueError as error:
                tables[f"scores{stage}"] = Table(f"No score. {error}", ["algorithm"], [])
    if ranks:
        columns = ["dim", "evaluations", *whole.algorithms]
        tables["ranks"] = Table("Friedman's mean ranks", columns, ranks, " ".join(notes))
    runs = len(ours[ours.problems[0], ours.algorithms[0]].runs)
    return Report(
        runs, tables, [f"The tables, figures, exports and saved study are in {folder}."], figures
    )


def _with_others(study: Study, entry: Entry) -> Study:
    for label, folder in entry.others.items():
        study = study.including(label, folder, **entry.reading)
    return study


def _by_dim(study: Study, suite: Suite) -> dict[int, Study]:
    """Splits a study by dim. Functions that each have a fixed dim stay together, under 0."""
    parts: dict[int, Cells] = {}
    for problem in study:
        for algorithm, result in study[problem].items():
            dim = 0 if suite.has_fixed_dims else dim_of(result)
            parts.setdefault(dim, {})[problem, algorithm] = result
    return {dim: Study(cells) for dim, cells in parts.items()}


def _figures(study: Study, has_one_dim: bool) -> dict[str, Drawing]:
    def on_one_axes(plot: Callable[..., object], figure: "Figure") -> None:
        plot(study, ax=figure.add_subplot())

    def convergence(figure: "Figure") -> None:
        pooled = study.by_function()
        for ax, problem in zip(panels(figure, len(pooled.problems), 5), pooled):
            curves = {a: r for a, r in pooled[problem].items() if len(r.settings["record_at"])}
            plots.convergence(curves, ax=ax).set_title(problem)

    figures: dict[str, Drawing] = {"convergence": convergence}
    if has_one_dim:
        figures["ecdf"] = functools.partial(on_one_axes, plots.runtime_ecdf)
    if len(study.algorithms) > 1:
        figures["critical-difference"] = functools.partial(on_one_axes, plots.critical_difference)
    return figures
