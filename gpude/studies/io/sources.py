"""Finds each problem's errors in what `Study.including` was given."""

import dataclasses
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast

from numpy.typing import ArrayLike

from gpude._base import checks
from gpude._base.typing import Array, FilePath
from gpude.problems.suites import CurveForm, identify, suite_of
from gpude.studies.io import folders, frames, tables
from gpude.studies.io.formats import cells_in
from gpude.studies.io.grids import Grid, grids_in
from gpude.studies.io.headers import SummaryError, are_statistics, function_number, role_of
from gpude.studies.io.tables import Errors

if TYPE_CHECKING:
    import pandas as pd

# By a problem's label, name or function number. A mapping's key type is invariant, so it is open.
_ErrorsByProblem: TypeAlias = Mapping[Any, FilePath | ArrayLike]
ErrorSource: TypeAlias = "FilePath | Sequence[FilePath] | _ErrorsByProblem | pd.DataFrame"
NUMBERINGS = ("code", "report")


class Wanted(NamedTuple):
    """One of the study's problems."""

    label: str
    name: str
    dim: int


class Found(NamedTuple):
    """A problem's errors, and what to call their source in a message."""

    source: str
    errors: Errors


@dataclasses.dataclass
class Reader:
    """Reads one algorithm's errors, with the checked options of `Study.including`."""

    wanted: Sequence[Wanted]
    algorithm: str
    record_at: Array | None
    layout: str | None
    numbering: str | None
    marks: Sequence[str]  # The decimal marks that a text may have.

    def read(self, source: ErrorSource) -> dict[str, Found]:
        """What the source has, by the problems' labels."""
        if hasattr(source, "columns"):
            return self._from_frame("results", cast("pd.DataFrame", source))
        if isinstance(source, Mapping):
            return self._from_mapping(source)
        is_list = isinstance(source, Iterable) and not isinstance(source, str | os.PathLike)
        paths: list[Any] = list(cast(Iterable[Any], source)) if is_list else [source]
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise TypeError(
                f"results={checks.shown(source)}: give a dict of problems and their errors, a "
                "frame, or a folder or list of a competition's files."
            )
        return self._from_files(paths)

    def _number_of(self, one: Wanted) -> int | None:
        """The number that the source has for the problem's function."""
        found = identify(one.name)
        if found and self.numbering == "report":
            return found.suite.number_in_report(found.function)
        return found and found.function

    def _is_called(self, one: Wanted, name: object) -> bool:
        number = function_number(name)
        return name in (one.label, one.name) or (
            number is not None and number == self._number_of(one)
        )

    def _names_problem(self, name: object) -> bool:
        is_known = any(name in (one.label, one.name) for one in self.wanted)
        return is_known or function_number(name) is not None or bool(identify(str(name)))

    def _require_numbering(self, names: Iterable[object]) -> None:
        """Notices numbers that may be a report's, which has no gap for a withdrawn function."""
        numbers = {number for name in names if (number := function_number(name)) is not None}
        found = [function for one in self.wanted if (function := identify(one.name))]
        for suite in {function.suite for function in found} if self.numbering is None else ():
            last, withdrawn = len(suite.names), min(suite.withdrawn_numbers, default=0)
            is_affected = any(f.suite is suite and f.function >= withdrawn for f in found)
            if withdrawn and is_affected and withdrawn in numbers and last not in numbers:
                message = (
                    f"results has function {withdrawn} and no function {last}. The code of "
                    f"{suite.title} has {last} functions, of which f{withdrawn} is withdrawn, and "
                    f"its later report numbers the others from 1 to {suite.number_in_report(last)}"
                    f". If F{withdrawn} here is the code's f{withdrawn + 1}, give "
                    "numbering='report', and otherwise numbering='code'."
                )
                if max(numbers) == suite.number_in_report(last):
                    raise ValueError(message)
                warnings.warn(
                    f"{message} It is taken as the code's.", stacklevel=checks.callers_level()
                )

    def _from_mapping(self, source: _ErrorsByProblem) -> dict[str, Found]:
        self._require_numbering(source)
        found = {}
        for one in self.wanted:
            keys = (
                [one.label]
                if one.label in source
                else [k for k in source if self._is_called(one, k)]
            )
            if len(keys) > 1:
                raise ValueError(f"results has {keys} for {one.label}: give one of them.")
            for key in keys:
                if key != one.label and sum(self._is_called(o, key) for o in self.wanted) > 1:
                    raise ValueError(
                        f"results[{key!r}] fits several problems: use labels such as {one.label!r}."
                    )
                found[one.label] = self._from_entry(one, f"results[{key!r}]", source[key])
        return found

    def _from_entry(self, one: Wanted, label: str, entry: FilePath | ArrayLike) -> Found:
        if isinstance(entry, str | os.PathLike):
            return self._from_file(one, Path(entry).expanduser())
        roles = [role_of(name) for name in getattr(entry, "columns", ())]
        if "error" in roles:
            return self._from_table_of(one, label, cast("pd.DataFrame", entry))
        if are_statistics([*getattr(entry, "columns", ()), *_index_of(entry)]):
            raise SummaryError(label)
        array = checks.real_array(label, entry)
        if array.ndim > 2 or not array.size:
            raise ValueError(f"{label} has shape {array.shape}: give final errors, or curves.")
        if array.ndim < 2:
            return Found(label, Errors(array.reshape(-1, 1)))
        return Found(
            label, tables.understood(label, [Grid(array, roles)], self._forms(one), self.layout)
        )

    def _forms(self, one: Wanted) -> list[CurveForm]:
        suite = suite_of(one.name)
        forms = suite.curve_forms(one.dim) if identify(one.name) else []
        if self.record_at is None:
            return forms
        return [CurveForm(self.record_at, any(form.may_have_fe_term for form in forms))]

    def _from_file(self, one: Wanted, path: Path) -> Found:
        label, splits = str(path), cells_in(path)
        if (frame := frames.frame_in(splits, self._names_problem)) is not None:
            return self._from_table_of(one, label, frame)
        grids = grids_in(label, splits, self.marks)
        return Found(label, tables.understood(label, grids, self._forms(one), self.layout))

    def _from_table_of(self, one: Wanted, label: str, frame: "pd.DataFrame") -> Found:
        """Reads named columns that were given for this problem, but may hold others too."""
        rows = self._rows_of(
            one, label, frames.tidy(label, frame, self.algorithm, self._names_problem)
        )
        if not len(rows):
            raise ValueError(
                f"{label} has no rows for {one.label} at dim {one.dim}: give its errors."
            )
        return Found(label, frames.errors_in(label, rows, self.marks, self.layout))

    def _rows_of(self, one: Wanted, label: str, frame: "pd.DataFrame") -> "pd.DataFrame":
        if "problem" in frame:
            names = [name for name in frame["problem"].unique() if self._is_called(one, name)]
            frame = frame[frame["problem"].isin(names)]
        if "dim" in frame:
            dims = frame["dim"].astype(str).str.strip("dD").rename("dim")
            frame = frame[frames.numbers_of(label, dims, ".") == one.dim]
        return frame

    def _from_frame(self, label: str, frame: "pd.DataFrame") -> dict[str, Found]:
        given, frame = list(frame), frames.tidy(label, frame, self.algorithm, self._names_problem)
        if "problem" not in frame:
            raise ValueError(f"{label} has the columns {given}: add a column problem, or function.")
        names, found = frame["problem"].unique(), {}
        self._require_numbering(names)
        for name in names:
            fitting = [one for one in self.wanted if self._is_called(one, name)]
            keys = [one.dim if "dim" in frame else 0 for one in fitting]
            if len(set(keys)) < len(keys):
                raise ValueError(
                    f"{label} has {name!r}, which fits several problems: add a column dim, or use "
                    f"labels such as {fitting[0].label!r}."
                )
        for one in self.wanted:
            if len(rows := self._rows_of(one, label, frame)):
                source = f"{label}, for {one.label},"
                found[one.label] = Found(
                    source, frames.errors_in(source, rows, self.marks, self.layout)
                )
        return found

    def _from_files(self, paths: Sequence[FilePath]) -> dict[str, Found]:
        files = folders.result_files(paths, self.algorithm)
        if len(paths) == 1 and (path := Path(paths[0]).expanduser()).is_file():
            frame = frames.frame_in(cells_in(path), self._names_problem)
            if frame is not None and not (files and "error" in map(role_of, frame.columns)):
                return self._from_frame(str(path), frame)
        self._require_numbering(file.function for file in files)
        found, authors = {}, set[str]()
        for one in self.wanted:
            fitting = [f for f in files if (f.function, f.dim) == (self._number_of(one), one.dim)]
            if readable := self._readable(one, folders.likeliest(fitting)):
                if len(readable) > 1:
                    raise ValueError(
                        f"results has {' and '.join(file.path.name for file in readable)} for "
                        f"{one.label}: give a list of one algorithm's files."
                    )
                ((file, found[one.label]),) = readable.items()
                authors.add(file.algorithm.casefold())
        if len(authors) > 1:
            warnings.warn(
                f"results has files of {' and '.join(sorted(authors))}, which are all taken as "
                f"{self.algorithm}'s. If they are not, give a list of one algorithm's files.",
                stacklevel=checks.callers_level(),
            )
        return found

    def _readable(
        self, one: Wanted, files: Sequence[folders.ResultFile]
    ) -> dict[folders.ResultFile, Found]:
        """Reads a problem's files. Beside a result, a summary or a copy is passed over."""
        found: dict[folders.ResultFile, Found] = {}
        for number, file in enumerate(files, start=1):
            try:
                read = self._from_file(one, file.path)
            except SummaryError:
                if number == len(files) and not found:
                    raise
                continue
            if not any(tables.are_same(read.errors, other.errors) for other in found.values()):
                found[file] = read
        return found


def _index_of(entry: object) -> Iterable[object]:
    """The row labels of a frame or a series."""
    index = getattr(entry, "index", ())
    return index if isinstance(index, Iterable) else ()
