"""Reads errors from named columns: a row for each run or record, or a column for each function."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gpude._base import checks
from gpude._base.typing import Array
from gpude.studies.io import headers
from gpude.studies.io.formats import Split
from gpude.studies.io.numbers import group_marks, is_no_value, number_in
from gpude.studies.io.tables import Errors, falling_or_final

if TYPE_CHECKING:
    import pandas as pd

_MOST_TITLE_ROWS = 20


def frame_in(
    splits: Sequence[Split], names_problem: Callable[[object], bool]
) -> "pd.DataFrame | None":
    """A file's table, if its header names a column of errors among others, or several problems."""
    import pandas as pd

    found = []
    for cells in splits:
        for first, header in enumerate(cells.rows[:_MOST_TITLE_ROWS]):
            roles, rows = list(map(headers.role_of, header)), cells.rows[first + 1 :]
            lengths = {len(row) for row in rows}
            is_filled = lengths == {len(header)}
            if len(header) < 2 or not rows or max(lengths) > len(header):
                continue
            # A title may look like a header too, but then the rows do not fit it.
            is_plausible = is_filled or (cells.separator != " " and len(set(roles) - {None}) > 1)
            is_wide = sum(name[:1].isalpha() and names_problem(name) for name in header) > 1
            if (roles.count("error") == 1 and is_plausible) or is_wide:
                padded = [row + [""] * (len(header) - len(row)) for row in rows]
                found.append(pd.DataFrame(padded, columns=header, dtype=object))
                break
    return max(found, key=lambda frame: frame.shape[1], default=None)


def tidy(
    label: str, frame: "pd.DataFrame", algorithm: str, names_problem: Callable[[object], bool]
) -> "pd.DataFrame":
    """One algorithm's rows, with the usual names for their columns, and a column "error"."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    given = list(frame.columns)
    roles = [headers.role_of(name) for name in given]
    for role in set(roles) - {None, "other"}:
        places = [k for k, other in enumerate(roles) if other == role]
        exact = [k for k in places if str(given[k]).strip().lower() == role]
        if len(places) > 1 and len(exact) != 1:
            raise ValueError(f"{label} has several columns for the {role}, in {given}: keep one.")
        roles = [
            None if k in places and k != (exact or places)[0] else r for k, r in enumerate(roles)
        ]
    frame = frame.set_axis(
        [r if r not in (None, "other") else n for r, n in zip(roles, given)], axis=1
    )
    # A study's own frame has rows for runs that never started.
    frame = (
        frame[frame["nfev"].astype(str) != "0"] if "nfev" in frame and "status" in frame else frame
    )
    texts = (
        frame.reset_index()
        .select_dtypes(exclude="number")
        .drop(columns="algorithm", errors="ignore")
    )
    is_statistic = texts.map(headers.is_statistic).any(axis=1).to_numpy(bool)
    if ("error" not in frame and headers.are_statistics(given)) or (
        len(frame) and is_statistic.all()
    ):
        raise headers.SummaryError(label)
    frame = frame[~is_statistic]
    if "error" not in frame:
        frame = _melted(label, frame, names_problem)
    if "evaluations" in frame and "run" not in frame:
        raise ValueError(f"{label} has the columns {given}: curves need a column run too.")
    if "algorithm" in frame and frame["algorithm"].nunique() > 1:
        checks.one_of("algorithm", algorithm, list(frame["algorithm"].unique()))
        frame = frame[frame["algorithm"] == algorithm]
    return frame


def _melted(
    label: str, frame: "pd.DataFrame", names_problem: Callable[[object], bool]
) -> "pd.DataFrame":
    """Turns a column for each function into rows. A column may end before the others."""
    import pandas as pd

    functions = [name for name in frame.columns if names_problem(name)]
    is_unnamed = 0 in frame.columns  # pandas numbers the columns that have no names from 0.
    is_turned = any(isinstance(name, str) and names_problem(name) for name in frame.index)
    if not functions or is_unnamed or is_turned or "problem" in frame:
        raise ValueError(
            f"{label} has the columns {checks.shown(list(frame))}: give problem (or function) and "
            "error, and for curves also run and evaluations; or a column for each function, named "
            "such as F5."
        )
    shared, parts = (
        [name for name in ("run", "evaluations", "dim", "algorithm") if name in frame],
        [],
    )
    for name in functions:
        is_filled = (frame[name].notna() & (frame[name] != "")).to_numpy()
        rows = frame[np.logical_or.accumulate(is_filled[::-1])[::-1] | (not is_filled.any())]
        parts.append(rows[shared].assign(problem=name, error=rows[name]))
    return pd.concat(parts)


def numbers_of(label: str, column: "pd.Series", marks: Sequence[str]) -> Array:
    """A column's numbers, with NaN for an empty cell. Text may have any of the decimal marks."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(np.float64, na_value=np.nan)
    cells = [str(cell).strip() for cell in column.where(column.notna(), "")]
    readings, wrong = [], ""
    for mark in marks:
        groups = group_marks(cells, mark, are_split=True) + "." * (
            mark == "," and column.name != "error"
        )
        values = [number_in(cell, mark, groups) if cell else np.nan for cell in cells]
        if None not in values:
            readings.append(np.array(values, np.float64))
        wrong = wrong or next((cell for cell, value in zip(cells, values) if value is None), "")
    if not readings:
        raise ValueError(
            f"{label}: {wrong!r} stands among its numbers in the column {column.name}. Mend it."
        )
    if column.name != "error":  # A count is whole, so a mark in it groups thousands.
        return max(readings, key=np.nansum)
    if not np.array_equal(readings[0], readings[-1], equal_nan=True):
        raise ValueError(
            f"{label} has errors such as {max(cells, key=len)}: give decimal='.' or ','."
        )
    return readings[0]


def errors_in(label: str, rows: "pd.DataFrame", marks: Sequence[str], layout: str | None) -> Errors:
    """The errors in the tidy rows of one problem."""
    # A row of units, or of dashes, may stand below the header.
    first = str(rows["error"].iloc[0])
    if (
        len(rows) > 1
        and not is_no_value(first)
        and not any(map(str.isdigit, "".join(map(str, rows.iloc[0]))))
    ):
        rows = rows if number_in(first, ".") is not None else rows.iloc[1:]
    errors = numbers_of(label, rows["error"], marks)
    if np.isnan(errors).all():
        raise ValueError(f"{label} has nothing in its column error: give the error of each run.")
    identity = [name for name in ("run", "evaluations") if name in rows]
    if identity and rows.duplicated(identity).any():
        raise ValueError(f"{label} repeats a {' and '.join(identity)}: give each once.")
    if "evaluations" not in rows:
        return Errors(errors.reshape(-1, 1))
    counts = numbers_of(label, rows["evaluations"], marks)
    if not ((counts >= 0) & (counts % 1 == 0)).all():
        raise ValueError(f"{label} has evaluations of {checks.shown(counts)}: give whole counts.")
    # A run that has stopped keeps its last error.
    records = rows[["run"]].assign(evaluations=counts, error=errors)
    curves = records.pivot(index="run", columns="evaluations", values="error").ffill(axis=1)
    curves = curves.loc[records["run"].unique()]
    found = Errors(curves.to_numpy(np.float64), curves.columns.to_numpy(np.int64))
    return falling_or_final(label, found, layout)
