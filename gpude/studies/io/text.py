"""Reads a table of numbers from a text file, however a program or a spreadsheet has saved it."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path

import numpy as np

from gpude._base.typing import Array

_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_NO_VALUE = re.compile(r"n/?a|null|none|missing|fail(ed)?|#[A-Z/0]+[!?]?", re.IGNORECASE)
# Only with a decimal mark after them, since 1,234 alone could be either.
_THOUSANDS = re.compile(r"[+-]?\d{1,3}([ '.,])\d{3}(\1\d{3})*(?!\1)[.,]\d+")
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def readings(path: Path) -> list[Array]:
    """Returns every table that the file can be taken for.

    There are two if a comma may be a separator or a decimal mark, and the caller has to tell them
    apart by their shapes.
    """
    lines = [line for line in _decoded(path.read_bytes()).splitlines() if line.strip(' \t,;|"\x1a')]
    found: list[Array] = []
    furthest = (-1, "it has no numbers")
    for separator in _SEPARATORS:
        for mark in ".,":
            try:
                table = _table([_cells(line, separator) for line in lines], mark)
            except _Mismatch as mismatch:
                furthest = max(furthest, (mismatch.numbers_read, str(mismatch)))
            else:
                if not any(np.array_equal(table, other, equal_nan=True) for other in found):
                    found.append(table)
    if not found:
        raise ValueError(
            f"{path} is not a table of numbers: {furthest[1]}. Mend it, or give an array."
        )
    return found


class _Mismatch(Exception):
    """Says why a file is no table with some separator and decimal mark, and how much was read."""

    def __init__(self, message: str, numbers_read: int) -> None:
        super().__init__(message)
        self.numbers_read = numbers_read


def _decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        # Its digits are ASCII's, like any code page's.
        text = content.decode("cp1252", errors="replace")
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("\ufeff", "")


def _cells(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    cells = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str, mark: str) -> float | None:
    if grouped := _THOUSANDS.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    if mark == ",":
        cell = cell.replace(",", ".") if "." not in cell else ""
    return float(re.sub("[dD]", "e", cell)) if _NUMBER.fullmatch(cell) else None


def _is_heading(cells: list[str], numbers: list[float | None], width: int) -> bool:
    """Whether a row is a title or header. A row of data with a mistake must not pass for one."""
    words = re.split(r"[\s;|]+", " ".join(cells))
    measured = sum(
        bool(re.match(r"[+-]?\d+([.,]|e[+-]?)\d", word, re.IGNORECASE)) for word in words
    )
    if all(number is not None or _NO_VALUE.fullmatch(c) for number, c in zip(numbers, cells)):
        return False
    if len(numbers) == width > 2 and sum(number is None for number in numbers[1:]) <= 1:
        return numbers[1:] == list(range(1, width)) or numbers[1:] == list(range(width - 1))
    return 2 * measured < len(words) and any(
        re.search(r"[^\W\d]|[-=#*_]{2}", cell) for cell in cells
    )


def _table(rows: list[list[str]], mark: str) -> Array:
    numbers = [[_number(cell, mark) for cell in cells] for cells in rows]
    count = sum(number is not None for row in numbers for number in row)
    if not count:
        raise _Mismatch("it has no numbers", 0)
    # Labels, or an empty margin, on the left.
    last = numbers[-1]
    margin = next((k for k, number in enumerate(last) if number is not None), 0)
    is_labelled = margin and all(not cell or cell[0].isalpha() for cell in rows[-1][:margin])
    margin, first = margin if is_labelled else 0, 0
    while first < len(rows) - 1 and (
        len(rows[first]) <= margin
        or _is_heading(rows[first][margin:], numbers[first][margin:], len(last) - margin)
        or (margin and len(rows[first]) < len(last) and numbers[first][0] is None)
    ):
        first += 1
    for cells, row in zip(rows[first:], numbers[first:]):
        if None in row[margin:] or any(number is not None for number in row[:margin]):
            wrong = cells[row.index(None, margin)] if None in row[margin:] else cells[0]
            raise _Mismatch(f"{wrong!r} stands among its numbers", count)
        if len(row) != len(last):
            raise _Mismatch(f"its rows have {len(row)} and {len(last)} cells", count)
    return np.array([row[margin:] for row in numbers[first:]], np.float64)
