"""Tells what a table of errors holds: final errors, or curves with a run to a column or a row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._problem.protocol import FLOOR

LAYOUTS = ("finals", "run per column", "run per row")
# A file's numbers are rounded, so a curve may rise by this share of its error, plus FLOOR.
_RISE_TOLERANCE = 1e-6
_COUNT_TOLERANCE = 1e-3  # Relative. A header may give the record counts to a few digits.


class Errors(NamedTuple):
    """Someone's errors on one problem: final ones, or curves."""

    curves: Array  # A row for each run. With final errors alone, it has one column.
    counts: Array | None = None  # The evaluations at each column.
    solved_at: Array | None = None  # CEC 2022's FEterm.


def understood(
    label: str,
    tables: Sequence[Array],
    counts: Array | None,
    layout: str | None,
    may_have_fe_term: bool,
) -> Errors:
    """Returns the one reading of `tables` that makes sense, and refuses none or several."""
    found: dict[str, Errors] = {}
    for number, table in enumerate(tables):
        other = " with other separators" * bool(number)
        bare = _without_numbering(np.atleast_2d(table), counts)
        if 1 in bare.shape and layout in (None, "finals"):
            found[f"{bare.size} final errors{other}"] = Errors(bare.reshape(-1, 1))
        for name, curves in (("run per column", bare.T), ("run per row", bare)):
            if layout in (None, name) and (errors := _as_curves(curves, counts, may_have_fe_term)):
                found[f"{len(curves)} curves, with a {name}{other}"] = errors
    if len(found) > 1:
        raise ValueError(
            f"{label} is ambiguous: it can be {' or '.join(found)}. Give layout= as one of "
            f"{', '.join(map(repr, LAYOUTS))}."
        )
    if not found:
        shapes = " or ".join(str(table.shape) for table in tables)
        wanted = (
            "give record_at="
            if counts is None
            else f"one side has to be the {len(counts)} record counts, or give others in record_at="
        )
        raise ValueError(
            f"{label} has shape {shapes}, which is no list of final errors. For curves, {wanted}."
        )
    (errors,) = found.values()
    curves = errors.curves
    if (curves[:, 1:] > curves[:, :-1] + _RISE_TOLERANCE * np.abs(curves[:, :-1]) + FLOOR).any():
        raise ValueError(
            f"{label} has an error that rises from one count to the next. Give the best error "
            "so far, and no numbers but errors."
        )
    return errors


def _as_curves(curves: Array, counts: Array | None, may_have_fe_term: bool) -> Errors | None:
    if counts is None or curves.shape[1] < 2:
        return None
    if curves.shape[1] == len(counts):
        return Errors(curves, counts)
    last = curves[:, -1]
    if (
        may_have_fe_term
        and curves.shape[1] == len(counts) + 1
        and ((last >= 1) & (last % 1 == 0)).all()
    ):
        return Errors(curves[:, :-1], counts, last)
    return None


def _is_numbering(line: Array, counts: Array | None) -> bool:
    """Whether these number the runs, or give the record counts as counts, shares or percentages."""
    if len(line) < 3:
        return False
    if line[0] in (0, 1) and (np.diff(line) == 1).all():
        return True
    if counts is None or len(line) != len(counts):
        return False
    return any(
        np.allclose(line, counts * (top / counts[-1]), rtol=_COUNT_TOLERANCE)
        for top in (counts[-1], 1, 100)
    )


def _without_numbering(table: Array, counts: Array | None) -> Array:
    rows, columns = table.shape
    if (
        rows > 1
        and columns > 1
        and _is_numbering(table[0, 1:], counts)
        and _is_numbering(table[1:, 0], counts)
    ):
        return table[1:, 1:]
    top, left = (
        rows > 1 and _is_numbering(table[0], counts),
        columns > 1 and _is_numbering(table[:, 0], counts),
    )
    return table[int(top) :, int(left) :]
