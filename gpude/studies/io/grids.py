"""Finds the table of numbers among a file's cells, below any titles and beside any labels."""

import re
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.studies.io import headers
from gpude.studies.io.formats import Split
from gpude.studies.io.headers import SummaryError
from gpude.studies.io.numbers import group_marks, is_no_value, number_in

_DECISIVE = sys.maxsize  # As the count of a mismatch that no other reading may overrule.
_PANDAS_HEADER = (
    "its first line, 0, is taken as a run's error, but pandas writes that as a header too. If it "
    "is one, remove it. If not, give layout='finals'."
)


class Grid(NamedTuple):
    """A table of numbers, as one reading of a file gives it."""

    numbers: Array
    roles: Sequence[str | None] = ()  # Of its columns, if a header names each of them.
    reading: str = ""  # What sets it apart from the file's other readings, for a message.
    doubt: str = ""


class _Mismatch(Exception):
    """Says why cells are no table with some decimal mark, and how many numbers they had."""

    def __init__(self, message: str, numbers_read: int) -> None:
        super().__init__(message)
        self.numbers_read = numbers_read


def grids_in(label: str, splits: Sequence[Split], marks: Sequence[str]) -> list[Grid]:
    """Every table that a file can be taken for.

    There are several if a comma may be a separator, a decimal mark or a mark of thousands, or if
    the file has several sheets. The caller has to tell them apart.
    """
    found: list[Grid] = []
    furthest, is_summary = (-1, "it has no numbers"), False
    for cells in splits:
        for mark in marks:
            try:
                grid = _grid(cells, mark)
            except _Mismatch as mismatch:
                furthest = max(furthest, (mismatch.numbers_read, str(mismatch)))
            except SummaryError:
                is_summary = True
            else:
                if not any(np.array_equal(grid.numbers, o.numbers, equal_nan=True) for o in found):
                    found.append(grid)
    if furthest[0] == _DECISIVE:
        found.clear()
    if is_summary and (not found or splits[0].separator):
        raise SummaryError(label)
    if not found:
        raise ValueError(
            f"{label} is not a table of numbers: {furthest[1]}. Mend it, or give an array."
        )
    # A header with a name for each of several columns shows which separator is meant.
    named = [grid for grid in found if len(grid.roles) > 1 and splits[0].separator]
    return named or found


def _grid(cells: Split, mark: str) -> Grid:
    rows = _without_footer(cells.rows)
    are_split = cells.separator != " " and bool(rows) and len(rows[-1]) > 1
    groups = group_marks([cell for row in rows for cell in row], mark, are_split)
    numbers = [[number_in(cell, mark, groups) for cell in row] for row in rows]
    count = sum(number is not None for row in numbers for number in row)
    if not count:
        raise _Mismatch("it has no numbers", 0)
    # CEC 2022's last row may have its name where the other rows have their count of evaluations.
    is_term = len(rows) > 1 and re.fullmatch(r"fe[ _]?term", rows[-1][0], re.IGNORECASE)
    if is_term and numbers[-2][0] is not None:
        numbers[-1][0] = np.nan

    # The last row shows which columns hold numbers.
    columns = [k for k, number in enumerate(numbers[-1]) if number is not None] or [0]
    first = 0
    while first < len(rows) - 1 and _is_heading(rows[first], numbers[first], columns):
        first += 1
    for row, values in zip(rows[first:], numbers[first:]):
        _require_like(row, values, columns, is_alone=first == len(rows) - 1, count=count)
    body = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows[first:]]
    labels = [column for k, column in enumerate(zip(*body)) if k not in columns]
    is_statistic = np.any([[False] * len(body), *map(headers.statistic_rows, labels)], axis=0)
    if is_statistic.all():
        raise SummaryError("")
    header = _header(rows[:first], len(rows[-1]))
    roles = headers.roles_of(header)
    if header and not all(
        headers.fits(roles[k], (row[k] for row in numbers[first:])) for k in columns
    ):
        header = []
    if header:
        columns = _columns_of_runs(header, roles, columns, body)
    elif any(
        headers.are_statistics(row) and 0 <= len(row) - len(columns) <= 2 for row in rows[:first]
    ):
        raise SummaryError("")
    table = np.array([[values[k] for k in columns] for values in numbers[first:]], np.float64)
    reading = f"in {cells.name!r}" if cells.name else f"with decimal={mark!r}"
    doubt = _PANDAS_HEADER * (not first and _may_have_pandas_header(rows))
    return Grid(table[~is_statistic], [roles[k] for k in columns if header], reading, doubt)


def _header(headings: list[list[str]], width: int) -> list[str]:
    """The heading that names the columns. Some that it names last may be empty."""
    fitting = [row for row in headings if len(row) == width]
    is_longer = bool(headings) and len(headings[-1]) > width > 1
    if not fitting and is_longer and any(headers.roles_of(headings[-1][:width])):
        return headings[-1]
    return fitting[-1] if fitting else []


def _columns_of_runs(
    header: list[str], roles: list[str | None], columns: list[int], body: list[list[str]]
) -> list[int]:
    """Checks the columns against their names, and sorts those that are named for runs."""
    is_of_no_use = headers.are_of_no_use(roles)
    data = [k for k in columns if not is_of_no_use[k]]
    numbers = [headers.run_number(header[k]) for k in data]
    are_runs = len(data) > 1 and None not in numbers
    statistics = [roles[k] for k in columns].count("statistic")
    if statistics and not are_runs and (statistics > 1 or not data):
        raise SummaryError("")
    is_clear = len(data) > 1 or "error" in [roles[k] for k in data]
    for k, name in enumerate([] if is_clear else header):
        if name and not is_of_no_use[k] and not any(row[k] for row in body):
            raise _Mismatch(f"its column {name!r} is empty, and no other is named error", _DECISIVE)
    in_order = [k for _, k in sorted(zip(numbers, data))] if are_runs else data
    return [k for k in columns if k not in data] + in_order if are_runs else columns


def _may_have_pandas_header(rows: list[list[str]]) -> bool:
    """Whether a list begins with 0, and goes on as pandas writes real numbers."""
    cells = [",".join(row) for row in rows[1:]]
    is_real = (re.fullmatch(r"-?\d+(\.\d+|(\.\d+)?e[+-]\d\d+)", cell) for cell in cells)
    return rows[0] == ["0"] and bool(cells) and all(is_real)


def _without_footer(rows: list[list[str]]) -> list[list[str]]:
    """Drops a last line of prose below rows of several cells, where it cannot be a mistyped run."""
    is_prose = len(rows) > 1 and not re.search(r"\d", "".join(rows[-1]))
    return rows[:-1] if is_prose and len(rows[-2]) > len(rows[-1]) == 1 else rows


def _is_label(cell: str) -> bool:
    """Whether a cell is empty, or a name or a date, and not numbers that were split wrongly."""
    is_date = re.fullmatch(
        r"\d{4}-\d\d-\d\d([ T][\d:.]+Z?)?|\d\d?([./])\d\d?\2\d{4}|\d+:\d\d:\d\d", cell
    )
    is_name = cell[:1].isalpha() and not re.search(r"[;|\t]\s*[+-]?\d", cell)
    is_tag = re.fullmatch(r"\d+[:%]", cell)  # As in "Run 1: 0.5", or a summary's "25%".
    return bool(not cell or is_date or is_tag or (is_name and not is_no_value(cell)))


def _require_like(
    row: list[str], values: list[float | None], columns: list[int], is_alone: bool, count: int
) -> None:
    """Refuses a row unless it has numbers in just these columns, and labels in the others."""
    for k, (cell, value) in enumerate(zip(row, values)):
        # Without other rows, only its first cells can be told to be labels.
        may_be_label = k not in columns and (k < columns[0] or not is_alone)
        if value is None and not (may_be_label and _is_label(cell)):
            raise _Mismatch(
                f"{cell!r} stands among its numbers" if cell else "a cell is empty", count
            )
    if (found := [k for k, value in enumerate(values) if value is not None]) != columns:
        if len(found) == len(columns):
            raise _Mismatch("only some of its rows have a label", count)
        raise _Mismatch(f"its rows have {len(found)} and {len(columns)} numbers", count)


def _is_heading(row: list[str], values: list[float | None], columns: list[int]) -> bool:
    """Whether a row is a title or header. A row of data with a mistake must not pass for one."""
    cells, numbers = ([part[k] for k in columns if k < len(row)] for part in (row, values))
    if not cells or (columns[0] and len(row) <= columns[-1] and values[0] is None):
        return all(value is None for value in values[:1])
    if row[:2] == ["", "0"] and len(row) == 2:  # The header of a pandas Series.
        return True
    words = re.split(r"[\s;|]+", " ".join(map(str, cells)))
    measured = sum(
        bool(re.match(r"[+-]?\d+([.,]|e[+-]?)\d", word, re.IGNORECASE)) for word in words
    )
    if all(number is not None or is_no_value(str(c)) for number, c in zip(numbers, cells)):
        return False
    width = len(columns)
    if not re.search(r"\d", "".join(row)):
        return True
    if len(numbers) == width > 2 and sum(number is None for number in numbers[1:]) <= 1:
        return numbers[1:] == list(range(1, width)) or numbers[1:] == list(range(width - 1))
    return 2 * measured < len(words) and any(
        re.search(r"[^\W\d]|[-=#*_]{2}", str(cell)) for cell in cells
    )
