"""Reads errors from named columns: a row for each run or record, or a column for each function."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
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
    """The table of a text or of one sheet, if its header names a column of errors among others,
    several problems, or a problem and several runs."""
    import pandas as pd

    found = []
    for cells in splits:
        for first, header in enumerate(cells.rows[:_MOST_TITLE_ROWS]):
            roles, rows = headers.roles_of(header), cells.rows[first + 1 :]
            lengths = {len(row) for row in rows}
            is_filled = lengths == {len(header)}
            if len(header) < 2 or not rows or max(lengths) > len(header):
                continue
            # A title may look like a header too, but then the rows do not fit it.
            is_plausible = is_filled or (cells.separator != " " and len(set(roles) - {None}) > 1)
            is_plausible &= all(number_in(name, ".") is None for name in header)
            is_wide = sum(name[:1].isalpha() and names_problem(name) for name in header) > 1
            is_wide |= "problem" in roles and len(_run_columns(header)) > 1
            is_wide |= len(_dim_columns(header)) > 1
            is_plausible &= all(
                headers.fits(role, (number_in(row[k], ".") for row in rows if k < len(row)))
                for k, role in enumerate(roles)
                if role in ("run", "dim")
            )
            is_one_curve = set(roles) == {"evaluations", "error"}
            if is_wide or (roles.count("error") == 1 and is_plausible and not is_one_curve):
                padded = [row + [""] * (len(header) - len(row)) for row in rows]
                found.append(pd.DataFrame(padded, columns=header, dtype=object))
                title = " ".join(cell for row in cells.rows[:first] for cell in row)
                if "dim" not in roles and (dim := headers.dim_number(title)):
                    found[-1]["dim"] = dim
                break
    return max(found, key=lambda frame: frame.shape[1], default=None)


def _dim_columns(names: Iterable[object]) -> list[object]:
    return [name for name in names if re.fullmatch(r"(d|dim)\W?\d+|\d+d", str(name), re.I)]


def _run_columns(names: Iterable[object]) -> list[object]:
    return [name for name in names if headers.run_number(name) is not None]


def tidy(
    label: str, frame: "pd.DataFrame", algorithm: str, names_problem: Callable[[object], bool]
) -> "pd.DataFrame":
    """One algorithm's rows, with the usual names for their columns, and a column "error"."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    given = list(frame.columns)
    frame = _without_other_rows(label, _with_usual_names(label, frame), names_problem)
    # A spreadsheet names a group of rows once, in a merged cell or in the first of them.
    groups = [name for name in ("problem", "dim", "algorithm") if name in frame]
    frame = frame.assign(
        **{name: frame[name].mask(_is_blank(frame[name])).ffill() for name in groups}
    )
    if "error" not in frame:
        has_runs = len(_run_columns(given) + _dim_columns(given)) > 1 or any(
            map(names_problem, given)
        )
        if not has_runs and "statistic" in headers.roles_of(given):
            raise headers.SummaryError(label)
        frame = _melted(label, frame, names_problem)
    if "algorithm" in frame and frame["algorithm"].nunique() > 1:
        checks.one_of("algorithm", algorithm, list(frame["algorithm"].unique()))
        frame = frame[frame["algorithm"] == algorithm]
    return frame


def _is_blank(column: "pd.Series") -> Array:
    return (column.isna() | (column.astype(str) == "")).to_numpy()


def _up_to_the_last(is_filled: Array) -> Array:
    """Which runs count: a gap among them is a failed run, and blanks after them are none."""
    return np.asarray(np.logical_or.accumulate(is_filled[::-1])[::-1])


def _with_usual_names(label: str, frame: "pd.DataFrame") -> "pd.DataFrame":
    given = list(frame.columns)
    names, roles = list(given), headers.roles_of(given)
    for role in set(roles) - {None, "other", "statistic"}:
        places = [k for k, other in enumerate(roles) if other == role]
        exact = [k for k in places if str(given[k]).strip().lower() == role]
        if len(places) > 1 and len(exact) != 1:
            raise ValueError(f"{label} has several columns for the {role}, in {given}: keep one.")
        names[(exact or places)[0]] = str(role)
    return frame.set_axis(names, axis=1)


def _without_other_rows(
    label: str, frame: "pd.DataFrame", names_problem: Callable[[object], bool]
) -> "pd.DataFrame":
    """Drops a row of units below the header, statistics, and a study's runs that never started."""
    first = [str(cell) for cell in frame.iloc[0]] if len(frame) > 1 else ["0"]
    if not any(re.search(r"\d|^(nan|inf)", cell, re.I) or is_no_value(cell) for cell in first):
        frame = frame.iloc[1:]
    if "status" in frame and "evaluations" in frame:
        frame = frame[frame["evaluations"].astype(str) != "0"]
    texts = frame.select_dtypes(exclude="number")
    labels = [frame.index, *(column for name, column in texts.items() if name != "algorithm")]
    is_statistic = np.any([headers.statistic_rows(column) for column in labels], axis=0)
    if "run" in frame:  # A row that has such a word in any column, and is no run.
        has_word = texts.map(headers.is_statistic).any(axis=1).to_numpy(bool)
        labels = [frame["run"], frame.iloc[:, 0]]
        is_labelled = np.any([headers.statistic_rows(column) for column in labels], axis=0)
        is_statistic = is_labelled | (has_word & _is_blank(frame["run"]))
    if "problem" in frame:  # One of the study's problems may be called "sum".
        names = frame["problem"]
        is_named = [names_problem(name) and not headers.function_number(name) for name in names]
        is_only_the_name = np.array(headers.statistic_rows(names), np.bool_) & is_named
        is_statistic = is_statistic & ~is_only_the_name
    if len(frame) and is_statistic.all():
        raise headers.SummaryError(label)
    return frame.iloc[np.flatnonzero(np.logical_not(is_statistic))]


def _melted(
    label: str, frame: "pd.DataFrame", names_problem: Callable[[object], bool]
) -> "pd.DataFrame":
    """Turns a column for each function, or for each run, into rows. Some may have fewer runs."""
    import pandas as pd

    if "problem" in frame and len(runs := _run_columns(frame.columns)) > 1:
        kept = [name for name in ("problem", "evaluations", "dim", "algorithm") if name in frame]
        long = frame[[*kept, *runs]].melt(kept, var_name="run", value_name="error")
        is_filled = ~_is_blank(long["error"]).reshape(len(runs), -1)
        return long[_up_to_the_last(is_filled).ravel()]
    if len(dims := _dim_columns(frame.columns)) > 1:
        kept = [name for name in ("problem", "run", "evaluations", "algorithm") if name in frame]
        return frame[[*kept, *dims]].melt(kept, var_name="dim", value_name="error")
    functions = [name for name in frame.columns if names_problem(name)]
    is_unnamed = 0 in frame.columns  # pandas numbers the columns that have no names from 0.
    is_turned = any(isinstance(name, str) and names_problem(name) for name in frame.index)
    if not functions or is_unnamed or is_turned or "problem" in frame:
        raise ValueError(
            f"{label} has the columns {checks.shown(list(frame))}: give problem (or function) and "
            "error, and for curves also run and evaluations; or a column for each function, named "
            "such as F5; or a column function, and others named such as Run 1."
        )
    shared = [n for n in ("run", "evaluations", "generation", "dim", "algorithm") if n in frame]
    parts = []
    for name in functions:
        is_filled = ~_is_blank(frame[name])
        rows = frame[_up_to_the_last(is_filled) | (not is_filled.any())]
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
    errors = numbers_of(label, rows["error"], marks)
    if np.isnan(errors).all():
        raise ValueError(f"{label} has nothing in its column error: give the error of each run.")
    identity = [name for name in ("run", "evaluations") if name in rows]
    if "run" in rows and rows.duplicated(identity).any():
        raise ValueError(
            f"{label} repeats a {' and '.join(identity)}: give each once. If a column tells "
            "algorithms or dims apart, name it algorithm or dim."
        )
    finals = Errors(errors.reshape(-1, 1), doubt=_doubt_of_groups(rows))
    if "evaluations" not in rows:
        may_be_curves = "generation" in rows and "run" not in rows and layout != "finals"
        if may_be_curves and _are_curves(numbers_of(label, rows["generation"], marks), errors):
            raise ValueError(
                f"{label} has errors that fall from generation to generation. For curves, give "
                "the columns run and evaluations. If each row is a run, give layout='finals'."
            )
        return finals
    counts = numbers_of(label, rows["evaluations"], marks)
    is_each_run_once = "run" not in rows or rows["run"].is_unique
    if is_each_run_once and np.isnan(counts).any():
        return finals
    if not ((counts >= 0) & (counts % 1 == 0)).all():
        raise ValueError(f"{label} has evaluations of {checks.shown(counts)}: give whole counts.")
    if "run" not in rows and layout != "finals" and _are_curves(counts, errors):
        raise ValueError(
            f"{label} has errors that fall as the evaluations rise. If they are curves, add a "
            "column run. If each row is a run, give layout='finals'."
        )
    if is_each_run_once:
        return finals._replace(spent=counts.astype(np.int64))
    # A run that has stopped keeps its last error.
    records = rows[["run"]].assign(evaluations=counts, error=errors)
    curves = records.pivot(index="run", columns="evaluations", values="error").ffill(axis=1)
    curves = curves.loc[records["run"].unique()]
    found = Errors(curves.to_numpy(np.float64), curves.columns.to_numpy(np.int64))
    return falling_or_final(label, found, layout)


def _are_curves(counts: Array, errors: Array) -> bool:
    """Whether most rows have more evaluations than the one before, and never a greater error."""
    goes_on = np.diff(counts) > 0
    return bool(2 * goes_on.sum() > len(goes_on) and (np.diff(errors)[goes_on] <= 0).all())


def _doubt_of_groups(rows: "pd.DataFrame") -> str:
    """Notices an unknown column that cuts rows without run numbers into equal stretches."""
    for name, column in () if "run" in rows else rows.items():
        lengths = [len(list(group)) for _, group in itertools.groupby(column.astype(str))]
        is_grouped = len(lengths) == column.nunique() > 1 and min(lengths) == max(lengths) > 1
        if str(name).lower() == "seed" and 1 < column.nunique() < len(column):
            return "it repeats a seed. If a column tells algorithms apart, name it algorithm."
        if is_grouped and headers.role_of(name) is None:
            return (
                f"its column {name!r} divides the runs into {len(lengths)} groups, which are "
                "pooled. If it tells algorithms or dims apart, name it algorithm or dim."
            )
    return ""
