"""Makes results of other people's errors, for the problems of a study."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from gpude._base import checks
from gpude._base.status import Status
from gpude._base.typing import Array, FilePath
from gpude._problem.protocol import FLOOR
from gpude._result.parts import Runs
from gpude._result.result import Result
from gpude.problems.suites import identify, suite_of
from gpude.studies.errors import dim_of, problem_name
from gpude.studies.io import tables, text
from gpude.studies.io.tables import Errors

if TYPE_CHECKING:
    import pandas as pd


# By a problem's label, name or function number. A mapping's key type is invariant, so it is open.
_ErrorsByProblem: TypeAlias = Mapping[Any, FilePath | ArrayLike]
ErrorSource: TypeAlias = "FilePath | Sequence[FilePath] | _ErrorsByProblem | pd.DataFrame"


class _Wanted:
    """One of the study's problems, known by a result on it."""

    def __init__(
        self, label: str, like: Result, record_at: ArrayLike | None, layout: str | None
    ) -> None:
        self.label, self.like, self._layout = label, like, layout
        self.name, self.dim = problem_name(like), dim_of(like)
        self.id, self.suite = identify(self.name), suite_of(self.name)
        self.counts: Array | None = None
        if record_at is not None:
            self.counts = np.rint(checks.real_array("record_at", record_at)).astype(np.int64)
        elif self.id:
            self.counts = self.suite.record_counts(self.dim, self.suite.budget(self.dim))

    def errors_in(self, label: str, found: Sequence[Array], layout: str | None = None) -> Errors:
        """Interprets the tables that a source may hold as errors on this problem."""
        return tables.understood(
            label, found, self.counts, layout or self._layout, self.suite.has_fe_term
        )

    def read(self, source: FilePath | ArrayLike) -> Errors:
        """Reads the errors on this problem from a file or an array."""
        if isinstance(source, str | os.PathLike):
            return self.errors_in(str(source), text.readings(Path(source).expanduser()))
        label = f"results[{self.label!r}]"
        array = checks.real_array(label, source)
        if array.ndim > 2 or not array.size:
            raise ValueError(f"{label} has shape {array.shape}: give final errors, or curves.")
        return Errors(array.reshape(-1, 1)) if array.ndim < 2 else self.errors_in(label, [array])

    def is_called(self, name: object) -> bool:
        """Whether `name` is the problem's label, its name, or its number, as in 5 or "F5"."""
        number = re.fullmatch(r"[ft]?0*(\d+)(\.0)?", str(name).strip(), re.IGNORECASE)
        return name in (self.label, self.name) or bool(
            number and self.id and int(number[1]) == self.id.function
        )


def imported(
    ours: Mapping[str, Result],
    algorithm: str,
    source: ErrorSource,
    record_at: ArrayLike | None,
    layout: str | None,
) -> dict[str, Result]:
    """Reads an algorithm's errors from `source`, and makes a result for each problem of `ours`."""
    if layout is not None:
        checks.one_of("layout", layout, tables.LAYOUTS)
    wanted = [_Wanted(label, like, record_at, layout) for label, like in ours.items()]
    if hasattr(source, "columns"):
        found = _from_frame(wanted, algorithm, cast("pd.DataFrame", source))
    elif isinstance(source, Mapping):
        found = {
            one.label: one.read(source[key])
            for one in wanted
            if (key := _key_for(one, source, wanted)) is not None
        }
    elif isinstance(source, str | os.PathLike | Sequence):
        found = _from_files(wanted, algorithm, source)
    else:
        raise TypeError(
            f"results={checks.shown(source)}: give a dict of problems and their errors, a tidy "
            "frame, or a folder or list of a competition's files."
        )
    if missing := [one.label for one in wanted if one.label not in found]:
        raise ValueError(
            f"results has nothing for {checks.shown(missing)}. Give errors for every problem of "
            "the study. Files are known by names such as jSO_5_30.txt, for function 5 at dim 30."
        )
    return {one.label: _result(one, algorithm, found[one.label]) for one in wanted}


def _key_for(one: _Wanted, source: _ErrorsByProblem, wanted: list[_Wanted]) -> str | int | None:
    key = one.label if one.label in source else next(filter(one.is_called, source), None)
    if key not in (None, one.label) and sum(other.is_called(key) for other in wanted) > 1:
        raise ValueError(
            f"results[{key!r}] fits several problems: use labels such as {one.label!r}."
        )
    return key


def _from_files(
    wanted: list[_Wanted], algorithm: str, source: FilePath | Sequence[FilePath]
) -> dict[str, Errors]:
    paths = [
        Path(path).expanduser()
        for path in ([source] if isinstance(source, str | os.PathLike) else source)
    ]
    files = [
        file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])
    ]
    files = [file for file in files if not file.name.startswith(".")]
    found = {}
    for one in wanted:
        named = [
            (about, file) for file in files if (about := one.suite.identify_result_file(file.stem))
        ]
        of_algorithm = [
            pair for pair in named if pair[0].algorithm.casefold() == algorithm.casefold()
        ]
        fitting = [
            file
            for about, file in of_algorithm or named
            if one.is_called(about.function) and about.dim == one.dim
        ]
        if len(fitting) > 1:
            raise ValueError(
                f"results has {' and '.join(file.name for file in fitting)} for {one.label}: give "
                "a list of one algorithm's files."
            )
        if fitting:
            found[one.label] = one.read(fitting[0])
    return found


def _from_frame(wanted: list[_Wanted], algorithm: str, frame: "pd.DataFrame") -> dict[str, Errors]:
    frame = frame.rename(columns=lambda name: str(name).strip().lower())
    key = "problem" if "problem" in frame else "function"
    if key not in frame or "error" not in frame or ("evaluations" in frame and "run" not in frame):
        raise ValueError(
            f"results has the columns {list(frame)}: give problem (or function) and error, and "
            "for curves also run and evaluations."
        )
    if "algorithm" in frame and frame["algorithm"].nunique() > 1:
        checks.one_of("algorithm", algorithm, list(frame["algorithm"].unique()))
        frame = frame[frame["algorithm"] == algorithm]
    found = {}
    for one in wanted:
        names = [name for name in frame[key].unique() if one.is_called(name)]
        rows = frame[frame[key].isin(names)]
        if "dim" in frame:
            rows = rows[rows["dim"].astype(int) == one.dim]
        elif names != [one.label] and any(
            sum(other.is_called(name) for other in wanted) > 1 for name in names
        ):
            raise ValueError(
                f"results has {names[0]!r}, which fits several problems: add a column dim."
            )
        identity = [name for name in ("run", "evaluations") if name in frame]
        if identity and rows.duplicated(identity).any():
            raise ValueError(
                f"results repeats a {' and '.join(identity)} for {one.label}: give each once."
            )
        if len(rows) and "evaluations" in frame:
            # A run that has stopped keeps its last error.
            curves = rows.pivot(index="run", columns="evaluations", values="error").ffill(axis=1)
            found[one.label] = Errors(curves.to_numpy(float), curves.columns.to_numpy(np.int64))
        elif len(rows):
            found[one.label] = Errors(checks.real_array("error", rows["error"]).reshape(-1, 1))
    return found


def _result(one: _Wanted, algorithm: str, errors: Errors) -> Result:
    """Makes a result with the errors as values and 0 as optimum, since a bias would round them."""
    like, (curves, counts, solved_at) = one.like.settings, errors
    optimum, count = None if like["problem"]["optimum"] is None else 0.0, len(curves)
    levels, reached = np.empty(0), np.empty((count, 0))
    if solved_at is not None:
        levels, reached = (
            np.array([FLOOR]),
            np.where(curves[:, -1] <= FLOOR, solved_at, np.nan)[:, None],
        )
    counts = np.empty(0, np.int64) if counts is None else counts
    status = np.where(np.isnan(curves[:, -1]), Status.ALL_NAN, Status.MAX_EVALUATIONS)
    success = (curves[:, -1] <= FLOOR) & (optimum is not None)
    runs = Runs(
        number=np.arange(count, dtype=np.uint32),
        x=np.full((count, one.dim), np.nan),
        fun=curves[:, -1].copy(),
        nfev=np.full(count, counts[-1] if len(counts) else 0),
        nit=np.zeros(count, np.int64),
        status=np.where(success, Status.TARGET, status).astype(np.uint8),
        success=success,
        violation=np.zeros(count),
        best_at=curves[:, : len(counts)],
        evaluations_to=reached,
    )
    settings = like | {
        "algorithm": {"name": algorithm},
        "runs": runs.number,
        "record_at": counts,
        "record_levels": levels,
        "problem": like["problem"] | {"optimum": optimum},
        "target": None if optimum is None else FLOOR,
        "max_evaluations": int(counts[-1]) if len(counts) else None,
        "max_generations": None,
        "x0": None,
    }
    return Result(runs, "imported", settings)
