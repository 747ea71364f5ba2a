"""Finds each problem's errors among files, and among the sheets of a workbook."""

import contextlib
import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gpude._base import checks
from gpude._base.typing import FilePath
from gpude.problems.suites import SUITES, identify
from gpude.studies.io import folders, frames, headers, tables
from gpude.studies.io.formats import Split, cells_in
from gpude.studies.io.grids import grids_in
from gpude.studies.io.headers import SummaryError
from gpude.studies.io.reader import Found, Reader, Wanted
from gpude.studies.io.tables import Errors

if TYPE_CHECKING:
    import pandas as pd


def from_files(reader: Reader, paths: Sequence[FilePath]) -> dict[str, Found]:
    """Reads a file for each problem if there are such, and otherwise files of several."""
    present = folders.files_at(paths)
    files = folders.result_files(present, reader.algorithm)
    found = _from_named_files(reader, files)
    if found:
        return found
    given = [Path(path).expanduser() for path in paths]
    for path in present:
        if path not in given and (folders.identify_file(path) or folders.is_no_result(path.stem)):
            continue
        for label, one in _from_file_of_several(reader, path, path in given).items():
            if label in found and not tables.is_copy(found[label].errors, one.errors):
                raise ValueError(
                    f"{found[label].source} and {one.source} are both for {label}: give one."
                )
            found[label] = one
    return found


def from_file(reader: Reader, one: Wanted, path: Path) -> Found:
    label, splits = str(path), _sheets_for(reader, one, path)
    for sheet in splits if len(splits) > 1 and splits[0].name else ():
        if frames.frame_in([sheet], reader.names_problem) is not None:
            raise _several_sheets(reader, path, [sheet.name for sheet in splits])
    frame = frames.frame_in(splits, reader.names_problem)
    if frame is not None and not _are_curves(reader, one, splits, frame):
        return reader.from_table_of(one, label, frame)
    grids = grids_in(label, splits, reader.marks)
    return Found(label, tables.understood(label, grids, reader.forms(one), reader.layout))


def _are_curves(reader: Reader, one: Wanted, splits: list[Split], frame: "pd.DataFrame") -> bool:
    """Whether a header only seems to name errors or functions, as a comment or T1, T2 may."""
    roles = set(headers.roles_of(list(frame.columns)))
    if not roles <= {None, "error", "statistic"} or any(map(headers.dim_number, frame.columns)):
        return False
    try:
        return tables.are_curves(grids_in("", splits, reader.marks), reader.forms(one))
    except ValueError:
        return False


def _several_sheets(reader: Reader, path: Path, names: list[str]) -> ValueError:
    return ValueError(
        f"{path} has the sheets {names}. Name the one that you mean {reader.algorithm!r}, or give "
        "it as a frame."
    )


def _sheets_for(reader: Reader, one: Wanted, path: Path) -> list[Split]:
    """The ways to split a file, without sheets or matrices that are named for other things."""
    splits = cells_in(path)
    if not splits[0].name:
        return splits
    fitting = [
        sheet
        for sheet in splits
        if sheet.rows
        and folders.dim_in(sheet.name) in (None, one.dim)
        and (not reader.names_function(sheet.name) or reader.is_called(one, sheet.name))
        and headers.role_of(sheet.name) not in ("other", "evaluations", "dim")
        and not folders.is_no_result(sheet.name)
    ]
    if not fitting:
        raise ValueError(
            f"{path} has {[sheet.name for sheet in splits]}, and none of them is for "
            f"{one.label} at dim {one.dim}: give its errors."
        )
    # A matrix called x is a point, even if the algorithm's label is X.
    ours = [
        s for s in fitting if s.name != "x" and s.name.casefold() == reader.algorithm.casefold()
    ]
    errors = [sheet for sheet in fitting if "err" in sheet.name.lower()]
    rest = [sheet for sheet in fitting if headers.role_of(sheet.name) != "statistic"]
    # A lone "min_error" has each run's, but beside other matrices it may be the least of them.
    return ours or [sheet for sheet in fitting if sheet in rest or sheet in errors] or fitting


def _from_file_of_several(reader: Reader, path: Path, is_given: bool) -> dict[str, Found]:
    """Reads a file that names its problems itself, in a header or in its sheets' names."""
    own_dim = folders.dim_in(path.stem) or headers.dim_number(path.parent.name)
    wanted = [one for one in reader.wanted if own_dim in (None, one.dim)]
    try:
        splits = cells_in(path)
    except ValueError:
        if is_given:
            raise
        return {}
    names = [sheet.name for sheet in splits if reader.names_function(sheet.name)]
    if names:
        reader.require_numbering(names)
        named = [one for one in wanted if any(reader.is_called(one, name) for name in names)]
        return _noting_twins(reader, {one.label: from_file(reader, one, path) for one in named})
    found: dict[str, Found] = {}
    for dim in dict.fromkeys(one.dim for one in wanted):
        alike = [one for one in wanted if one.dim == dim]
        sheets = _sheets_for(reader, alike[0], path)
        named_frames = [
            (sheet[0].name, frame)
            for sheet in ([[sheet] for sheet in sheets] if sheets[0].name else [sheets])
            if (frame := frames.frame_in(sheet, reader.names_problem)) is not None
        ]
        if len(named_frames) > 1:
            raise _several_sheets(reader, path, [name for name, _ in named_frames])
        for name, frame in named_frames:
            # Unless the sheet's name gives its dim, the table has to tell the dims apart.
            fitting = alike if folders.dim_in(name) else wanted
            found |= dataclasses.replace(reader, wanted=fitting).from_frame(str(path), frame)
    return found


def _from_named_files(reader: Reader, files: Sequence[folders.ResultFile]) -> dict[str, Found]:
    reader.require_numbering(file.function for file in files)
    found, authors = {}, set[str]()
    for one in reader.wanted:
        fitting = [f for f in files if (f.function, f.dim) == (reader.number_of(one), one.dim)]
        likeliest = folders.likeliest(fitting)
        if readable := _readable(reader, one, likeliest):
            if len(readable) > 1:
                raise ValueError(
                    f"results has {' and '.join(file.path.name for file in readable)} for "
                    f"{one.label}: give a list of one algorithm's files."
                )
            ((file, read),) = readable.items()
            others = [other.path for other in fitting if other not in likeliest]
            errors = read.errors.doubted(_doubt_of(reader, one, file.path, read.errors, others))
            found[one.label] = read._replace(errors=errors)
            authors.add(file.algorithm.casefold())
    if len(authors) > 1:
        warnings.warn(
            f"results has files of {' and '.join(sorted(authors))}, which are all taken as "
            f"{reader.algorithm}'s. If they are not, give a list of one algorithm's files.",
            stacklevel=checks.callers_level(),
        )
    return _noting_twins(reader, found)


def _noting_twins(reader: Reader, found: dict[str, Found]) -> dict[str, Found]:
    """Notices one file's errors taken for a function at two dims, instances or suites."""
    first: dict[tuple[str, int | None], str] = {}
    for one in (one for one in reader.wanted if one.label in found):
        source, errors = found[one.label]
        twin = first.setdefault((source, reader.number_of(one)), one.label)
        if (
            twin != one.label
            and errors.curves.any()
            and tables.are_same(errors, found[twin].errors)
        ):
            doubt = f"its errors are taken for both {twin} and {one.label}. If not, give a dict."
            found[one.label] = Found(source, errors.doubted(doubt))
    return found


def _doubt_of(
    reader: Reader, one: Wanted, path: Path, errors: Errors, others: Sequence[Path]
) -> str:
    """Notices a file of another suite, and other files with other errors for this problem."""
    suite, function = folders.suite_in(path), identify(one.name)
    if suite in SUITES and function and SUITES[suite] is not function.suite:
        return f"its name says {suite}, and it is taken for {one.label}."
    for other in others:
        with contextlib.suppress(ValueError):  # Then it is no result.
            if not tables.is_copy(from_file(reader, one, other).errors, errors):
                return f"{other.name} has other errors, and is passed over. List the files to use."
    return ""


def _readable(
    reader: Reader, one: Wanted, files: Sequence[folders.ResultFile]
) -> dict[folders.ResultFile, Found]:
    """Reads a problem's files. Beside a result, a summary or a copy is passed over."""
    found: dict[folders.ResultFile, Found] = {}
    for number, file in enumerate(files, start=1):
        try:
            read = from_file(reader, one, file.path)
        except SummaryError:
            if number == len(files) and not found:
                raise
            continue
        if not any(tables.are_same(read.errors, other.errors) for other in found.values()):
            found[file] = read
    return found
