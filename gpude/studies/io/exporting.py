"""Writes a study's results for a competition, for COCO's cocopp, or for IOHanalyzer."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpude._base import checks
from gpude._problem.protocol import FLOOR
from gpude._result.measures import optimum_of, started_part
from gpude._result.result import Result
from gpude._result.shortfall import Shortfall
from gpude.problems.suites import OTHER, FunctionId, identify
from gpude.studies.errors import (
    LEVEL_TOLERANCE,
    Cells,
    dim_of,
    errors_of,
    first_hits,
    labels_of,
    problem_name,
)

_COCO_HEADER = (
    "% f evaluations | g evaluations | best noise-free fitness - Fopt | measured fitness | "
    "best measured fitness"
)
_NO_VALUE = 1e300  # The finite error that is written for a run with no finite value.
Files = Iterator[tuple[str, str]]  # Each file's name and text.


class _Entry(NamedTuple):
    """One algorithm's result on one problem, with what the files call that problem."""

    name: str
    id: FunctionId
    dim: int
    result: Result


class _Run(NamedTuple):
    """One run's progress, as COCO's and IOHanalyzer's files hold it."""

    instance: int
    optimum: float
    rows: list[tuple[int, float]]  # An evaluation, and the best error by then.


def export(cells: Cells, folder: Path, format: str) -> list[Path]:
    """Writes a folder for each algorithm, and returns the files' paths.

    Every text is made before any is written, so that a refusal leaves no files.
    """
    write = _WRITERS[checks.one_of("format", format, _WRITERS)]
    shortfall = Shortfall.total(result._shortfall() for result in cells.values())
    cells = {key: part for key, result in cells.items() if (part := started_part(result))}
    if not cells:
        raise ValueError("No run has started, so there is nothing to export: let the study run.")
    shortfall.warn()
    numbers = {
        name: k + 1 for k, name in enumerate(dict.fromkeys(problem_name(r) for r in cells.values()))
    }
    texts: dict[Path, str] = {}
    taken: dict[str, str] = {}
    for algorithm in labels_of(cells)[1]:
        safe = re.sub(r"[^\w.+-]+", "-", algorithm, flags=re.ASCII).strip(".-") or "algorithm"
        if taken.setdefault(safe.lower(), algorithm) != algorithm:
            raise ValueError(
                f"{algorithm!r} and {taken[safe.lower()]!r} would share the folder {safe}: relabel "
                "one."
            )
        entries = []
        for result in (result for (_, other), result in cells.items() if other == algorithm):
            name = problem_name(result)
            if result.settings["problem"]["optimum"] is None:
                raise ValueError(
                    f"{name} has no optimum, and these formats hold errors: give "
                    "Problem(optimum=...)."
                )
            found = identify(name) or FunctionId(OTHER, numbers[name], 1)
            entries.append(_Entry(name, found, dim_of(result), result))
        if len(suites := {entry.id.suite.name for entry in entries}) > 1:
            raise ValueError(
                f"The study has problems of {sorted(suites)}, whose numbers clash: export one "
                "suite at a time."
            )
        texts |= {folder / safe / name: text for name, text in write(safe, entries)}
    for path, text in texts.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8", newline="\n")
    return list(texts)


def _competition(algorithm: str, entries: list[_Entry]) -> Files:
    for name, (suite, function, _), dim, result in entries:
        budget = result.settings["max_evaluations"]
        if "competition" not in suite.export_formats or budget is None:
            raise ValueError(
                f"format='competition' needs a CEC suite and max_evaluations, and {name} lacks "
                "one. Use 'ioh'."
            )
        counts = suite.record_counts(dim, budget).tolist()
        if not set(counts) <= set(result.settings["record_at"].tolist()):
            raise ValueError(
                f"{name} lacks the competition's records: run it from problems.suite, or with "
                f"record_at={counts}."
            )
        table = np.array([errors_of(result, count, FLOOR) for count in counts])
        if suite.has_fe_term:
            if (hits := first_hits(result, FLOOR)) is None:
                raise ValueError(f"{name} lacks the level 1e-8: run it with accuracy=1e-8.")
            table = np.vstack([np.maximum(table, FLOOR), np.nan_to_num(hits, nan=budget)])
        yield (
            suite.result_file_name(algorithm, function, dim),
            "".join(" ".join(f"{n:.16e}" for n in row) + "\n" for row in table),
        )


def _runs(entry: _Entry) -> Iterator[_Run]:
    result, optimum = entry.result, optimum_of(entry.result)
    levels, runs = result.settings["record_levels"] - optimum, result.runs
    if not len(levels) or not runs.nfev.all():
        raise ValueError(
            f"{entry.name} has no runtimes to export: run it from problems.suite, or with "
            "record_levels."
        )
    for final, count, hits, curve in zip(
        errors_of(result), runs.nfev, runs.evaluations_to, runs.best_at
    ):
        final = max(final, 0) if np.isfinite(final) else _NO_VALUE
        # Readers start a run at evaluation 1, whose error is not kept. A stand-in does for it.
        rows = {1: 10 * max(levels.max(), final)}
        for at, value in zip(result.settings["record_at"].tolist(), curve - optimum):
            if at < count and np.isfinite(value):
                rows[at] = max(value, 0)
                rows[1] = max(rows[1], value) if at > 1 else rows[1]
        for level, hit in zip(levels, hits):
            if not np.isnan(hit):  # A little below the level, whichever way a reader rounds it.
                rows[int(hit)] = min(
                    rows.get(int(hit), np.inf), max(level * (1 - LEVEL_TOLERANCE), final)
                )
        rows[int(count)] = final
        counts = sorted(rows)
        yield _Run(
            entry.id.instance,
            optimum,
            list(zip(counts, np.minimum.accumulate([rows[n] for n in counts]))),
        )


def _grouped(entries: list[_Entry]) -> dict[int, dict[int, list[_Run]]]:
    """Groups the runs by function, and then by dim."""
    groups: dict[int, dict[int, list[_Run]]] = {}
    for entry in entries:
        groups.setdefault(entry.id.function, {}).setdefault(entry.dim, []).extend(_runs(entry))
    return groups


def _coco(algorithm: str, entries: list[_Entry]) -> Files:
    suite = entries[0].id.suite
    if "coco" not in suite.export_formats:
        raise ValueError(
            f"format='coco' is for BBOB, and cocopp would take {entries[0].name} for one of its "
            "functions. Use 'ioh'."
        )
    for function, by_dim in _grouped(entries).items():
        index = []
        for dim, runs in by_dim.items():
            stem, lines = f"data_f{function}/f{function}_DIM{dim}", []
            for run in runs:
                lines.append(_COCO_HEADER)
                lines += [f"{n} 0 {e:.9e}" + f" {e + run.optimum:.9e}" * 2 for n, e in run.rows]
            for suffix in ("dat", "tdat"):  # cocopp loads nothing without both.
                yield f"{stem}.{suffix}", "\n".join(lines) + "\n"
            ends = ", ".join("{}:{}|{:.9e}".format(run.instance, *run.rows[-1]) for run in runs)
            index.append(
                f"suite = '{suite.name}', funcId = {function}, DIM = {dim}, "
                f"Precision = {FLOOR:.3e}, "
                f"algId = '{algorithm}', coco_version = '', logger = 'bbob', "
                f"data_format = 'bbob-new2'\n% Written by gpude\n{stem}.dat, {ends}\n"
            )
        yield f"f{function}.info", "".join(index)


def _ioh(algorithm: str, entries: list[_Entry]) -> Files:
    names = {entry.id.function: re.sub(r"/i\d+$", "", entry.name) for entry in entries}
    for function, by_dim in _grouped(entries).items():
        scenarios = []
        for dim, runs in by_dim.items():
            path = f"data_f{function}/f{function}_DIM{dim}.dat"
            yield (
                path,
                "".join(
                    "evaluations raw_y\n" + "".join(f"{n} {e:.9e}\n" for n, e in run.rows)
                    for run in runs
                ),
            )
            ends = [
                {
                    "instance": run.instance,
                    "evals": count,
                    "best": {"evals": count, "y": float(error), "x": []},
                }
                for run in runs
                for count, error in run.rows[-1:]
            ]
            scenarios.append({"dimension": dim, "path": path, "runs": ends})
        about = {
            "version": "0.4.2",
            "suite": entries[0].id.suite.name.upper(),
            "function_id": function,
            "function_name": names[function],
            "maximization": False,
            "algorithm": {"name": algorithm, "info": ""},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": scenarios,
        }
        yield f"IOHprofiler_f{function}.json", json.dumps(about) + "\n"


_WRITERS = {"competition": _competition, "coco": _coco, "ioh": _ioh}
