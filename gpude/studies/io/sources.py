"""Finds each problem's errors in what `Study.including` was given."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from gpude._base import checks
from gpude._base.typing import FilePath
from gpude.studies.io import headers, tables
from gpude.studies.io.file_sources import from_file, from_files
from gpude.studies.io.grids import Grid
from gpude.studies.io.headers import SummaryError
from gpude.studies.io.reader import Found, Reader, Wanted
from gpude.studies.io.tables import Errors

if TYPE_CHECKING:
    import pandas as pd

# By a problem's label, name or function number. A mapping's key type is invariant, so it is open.
_ErrorsByProblem: TypeAlias = Mapping[Any, FilePath | ArrayLike]
ErrorSource: TypeAlias = "FilePath | Sequence[FilePath] | _ErrorsByProblem | pd.DataFrame"


def read(reader: Reader, source: ErrorSource) -> dict[str, Found]:
    """What the source has, by the problems' labels."""
    if hasattr(source, "columns"):
        return reader.from_frame("results", cast("pd.DataFrame", source))
    if isinstance(source, Mapping):
        return _from_mapping(reader, source)
    is_list = isinstance(source, Iterable) and not isinstance(source, str | os.PathLike)
    paths: list[Any] = list(cast(Iterable[Any], source)) if is_list else [source]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError(
            f"results={checks.shown(source)}: give a dict of problems and their errors, a "
            "frame, or a folder or list of a competition's files."
        )
    return from_files(reader, paths)


def _from_mapping(reader: Reader, source: _ErrorsByProblem) -> dict[str, Found]:
    reader.require_numbering(source)
    found = {}
    for one in reader.wanted:
        keys = (
            [one.label] if one.label in source else [k for k in source if reader.is_called(one, k)]
        )
        if len(keys) > 1:
            raise ValueError(f"results has {keys} for {one.label}: give one of them.")
        for key in keys:
            if key != one.label and sum(reader.is_called(o, key) for o in reader.wanted) > 1:
                raise ValueError(
                    f"results[{key!r}] fits several problems: use labels such as {one.label!r}."
                )
            found[one.label] = _from_entry(reader, one, f"results[{key!r}]", source[key])
    return found


def _from_entry(reader: Reader, one: Wanted, label: str, entry: FilePath | ArrayLike) -> Found:
    if isinstance(entry, str | os.PathLike):
        return from_file(reader, one, Path(entry).expanduser())
    roles = headers.roles_of(list(getattr(entry, "columns", ())))
    if roles.count("error") == 1:
        return reader.from_table_of(one, label, cast("pd.DataFrame", entry))
    array = checks.real_array(label, entry)
    if any(is_statistic := headers.statistic_rows(_index_of(entry))):
        array = array[np.logical_not(is_statistic)]
    is_summary = "statistic" in roles and all(headers.are_of_no_use(roles))
    if is_summary or (is_statistic and all(is_statistic)):
        raise SummaryError(label)
    if array.ndim > 2 or not array.size:
        raise ValueError(f"{label} has shape {array.shape}: give final errors, or curves.")
    if array.ndim < 2:
        return Found(label, Errors(array.reshape(-1, 1)))
    return Found(
        label, tables.understood(label, [Grid(array, roles)], reader.forms(one), reader.layout)
    )


def _index_of(entry: object) -> Iterable[object]:
    """The row labels of a frame or a series."""
    index = getattr(entry, "index", ())
    return index if isinstance(index, Iterable) else ()
