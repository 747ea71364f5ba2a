"""Reads numbers as programs and spreadsheets write them, with either decimal mark."""

import re

DECIMAL_MARKS = (".", ",")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_NO_VALUE = re.compile(r"n/?a|null|none|missing|fail(ed)?|#[A-Z/0]+[!?]?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '.,])\d{3}(\1\d{3})*(?P<fraction>(?!\1)[.,]\d+)?")


def number_in(cell: str, mark: str, group_marks: str = "") -> float | None:
    """The number in a cell, or None if it has none with this decimal mark.

    Groups of thousands are always taken before a fraction, as in 1,234.5. In a whole number, such
    as 200,000, they are taken only with one of `group_marks`, since it could be a fraction too.
    """
    grouped = _GROUPED.fullmatch(cell)
    if grouped and grouped[1] != mark and (grouped["fraction"] or grouped[1] in group_marks):
        cell = cell.replace(grouped[1], "")
    if mark == ",":
        cell = cell.replace(",", ".") if "." not in cell else ""
    return float(re.sub("[dD]", "e", cell)) if _NUMBER.fullmatch(cell) else None


def group_marks(cells: list[str], mark: str, are_split: bool) -> str:
    """The marks that may group the thousands of a whole number among these cells.

    A point does so only beside decimal commas, and a space only if it has not split the cells.
    """
    has_decimal_commas = mark == "," and any(re.search(r"\d,\d", cell) for cell in cells)
    return ",'" + " " * are_split + "." * has_decimal_commas


def is_no_value(cell: str) -> bool:
    """Whether a cell says that its number is missing, as "#N/A" does."""
    return bool(_NO_VALUE.fullmatch(cell))
