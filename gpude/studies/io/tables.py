"""Tells what a table of errors holds: final errors, or curves with a run to a column or a row."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._problem.protocol import FLOOR
from gpude.problems.suites import CurveForm
from gpude.studies.io.grids import Grid
from gpude.studies.io.headers import are_of_no_use, fits

LAYOUTS = ("finals", "run per column", "run per row")
_ROUNDING = 1e-6  # The share of itself by which a number in a file may be out.
_COUNT_TOLERANCE = 1e-3  # Relative. A header may give the record counts to a few digits.
_PRINTED = 5e-3  # The share by which a number with three digits may be out.
_PERCENT = 100  # Counts that end at this or less are shares of the budget.
_LEAST_NUMBERING = 3  # Fewer numbers could count up by chance.


class Errors(NamedTuple):
    """Someone's errors on one problem: final ones, or curves."""

    curves: Array  # A row for each run. With final errors alone, it has one column.
    counts: Array | None = None  # The evaluations at each column.
    solved_at: Array | None = None  # The row FEterm: when each run reached the floor.
    doubt: str = ""  # What was wrong with the source, and what was done about it.
    spent: Array | None = None  # Each run's evaluations, if they stand beside its final error.

    def doubted(self, doubt: str) -> "Errors":
        return self._replace(doubt=f"{self.doubt} {doubt}".strip())


def understood(
    label: str, grids: Sequence[Grid], forms: Sequence[CurveForm], layout: str | None
) -> Errors:
    """Returns the one reading of a source that makes sense, and refuses none or several."""
    found: dict[str, Errors] = {}
    unread: list[Grid] = []  # Of several sheets or matrices.
    for grid in grids:
        readings = list(_readings(label, grid, forms, layout))
        if not readings and grid.reading.startswith("in ") and len(grids) > 1:
            unread.append(grid)
        for name, errors in readings:
            errors = errors.doubted(grid.doubt * (layout is None))
            if not any(are_same(errors, other) for other in found.values()):
                found[f"{name} {grid.reading}".strip() if len(grids) > 1 else name] = errors
    found = {name: errors for name, errors in found.items() if not errors.doubt} or found
    if found and unread and all(errors.counts is None for errors in found.values()):
        raise ValueError(
            f"{label} has {' and '.join(found)}, and a table of shape {unread[0].numbers.shape} "
            f"{unread[0].reading}. Give the array that you mean, and for curves record_at=."
        )
    if len(found) > 1:
        fixes = [f"layout= as one of {', '.join(map(repr, LAYOUTS))}"] * (layout is None)
        fixes += ["decimal='.' or ','"] * any("decimal=" in name for name in found)
        fixes += ["an array of the errors that you mean"] * (layout is not None or len(grids) > 1)
        raise ValueError(
            f"{label} is ambiguous: it can be {' or '.join(found)}. Give {', or '.join(fixes)}."
        )
    if not found:
        shapes = " or ".join(dict.fromkeys(str(grid.numbers.shape) for grid in grids))
        lengths = " or ".join(f"{len(form.counts):,}" for form in forms)
        curves = f"curves at {lengths} record counts" if forms else "curves at known counts"
        raise ValueError(
            f"{label} has shape {shapes}, which is neither one list of errors nor {curves}"
            f"{f' with layout={layout!r}' * (layout in LAYOUTS[1:])}. Give the evaluation counts "
            "of its curves as record_at=, or name the column of its final errors error."
        )
    errors = falling_or_final(label, next(iter(found.values())), layout)
    gaps = np.isnan(errors.curves[~np.isnan(errors.curves[:, -1])]).sum()
    return errors.doubted(f"its curves have no number at {gaps:,} places." * bool(gaps))


def are_curves(grids: Sequence[Grid], forms: Sequence[CurveForm]) -> bool:
    """Whether some table has the shape of curves, whatever its header seems to say."""
    shapes = [grid.numbers.shape for grid in grids if min(grid.numbers.shape) > 1]
    return any(
        len(counts) in shape or (has_term and len(counts) + 1 in shape)
        for shape in shapes
        for counts, has_term in forms
    )


def falling_or_final(label: str, errors: Errors, layout: str | None) -> Errors:
    """Refuses curves that rise, unless `layout` asks for just their final errors."""
    curves, counts = errors.curves, errors.counts
    if layout == "finals":
        return errors._replace(
            curves=curves[:, -1:], counts=None if counts is None else counts[-1:]
        )
    rises = curves[:, 1:] > curves[:, :-1] + _ROUNDING * np.abs(curves[:, :-1]) + FLOOR
    if rises.any():
        run, place = np.argwhere(rises)[0]
        raise ValueError(
            f"{label} has an error that rises, from {curves[run, place]:g} to "
            f"{curves[run, place + 1]:g} in run {run + 1}, and the best error so far never does. "
            "If its last errors are right, give layout='finals' to use only those."
        )
    return errors


def are_same(one: Errors, other: Errors) -> bool:
    arrays = ([np.nan if part is None else part for part in errors[:3]] for errors in (one, other))
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(*arrays))


def is_copy(one: Errors, other: Errors) -> bool:
    """Whether two files have the same final errors, to the few digits that one may print."""
    a, b = one.curves[:, -1], other.curves[:, -1]
    return a.shape == b.shape and np.allclose(a, b, _PRINTED, FLOOR, equal_nan=True)


def _readings(
    label: str, grid: Grid, forms: Sequence[CurveForm], layout: str | None
) -> Iterator[tuple[str, Errors]]:
    """The ways to take one table, each with its name."""
    table, roles = np.atleast_2d(grid.numbers), list(grid.roles)
    roles = roles if all(map(fits, roles, table.T)) else []
    is_named = are_of_no_use(roles)
    if roles.count("evaluations") == 1 and table.shape[1] > 1:
        counts = table[:, roles.index("evaluations")]
        if _are_counts(counts[~np.isnan(counts)]) and np.nanmax(counts) > _PERCENT:
            order = np.argsort(counts, kind="stable")
            form = CurveForm(np.sort(counts[~np.isnan(counts)]), np.isnan(counts[-1]))
            columns = zip(table.T, is_named)
            lines = [line[order] for line, named in columns if not (named or _numbers_runs(line))]
            if errors := _as_curves(np.array(lines, ndmin=2), form):
                yield "curves", errors
                return
    if any(is_named) and not all(is_named):
        table = table[:, np.logical_not(is_named)]

    bare, own_counts = _without_numbering(table, forms)
    is_list = 1 in bare.shape
    if is_list and layout in (None, "finals"):
        if layout is None and grid.reading and 1 in table.shape and _numbers_runs(bare.ravel()):
            raise ValueError(
                f"{label} holds only {bare.flat[0]:g}, {bare.flat[1]:g} and so on, like the "
                "numbers of runs without errors. If they are the errors, give layout='finals'."
            )
        yield f"{bare.size} final errors", Errors(bare.reshape(-1, 1))
    for name, curves in (("run per column", bare.T), ("run per row", bare)):
        if layout in (None, name) or (layout == "finals" and not is_list):
            for form in forms:
                if own_counts is not None and len(own_counts) == len(form.counts):
                    form = form._replace(counts=own_counts)
                if errors := _as_curves(curves, form):
                    yield f"{len(curves)} curves, with a {name}", errors


def _are_counts(line: Array) -> bool:
    return bool(len(np.unique(line)) == len(line) > 1 and ((line >= 0) & (line % 1 == 0)).all())


def _as_curves(curves: Array, form: CurveForm) -> Errors | None:
    counts, last = form.counts.astype(np.int64), curves[:, -1]
    if curves.shape[1] < 2:
        return None
    if curves.shape[1] == len(counts):
        return Errors(curves, counts)
    is_term = form.may_have_fe_term and ((last >= 0) & (last % 1 == 0)).all()
    if is_term and curves.shape[1] == len(counts) + 1:
        return _with_fe_term(curves[:, :-1], counts, last)
    return None


def _with_fe_term(curves: Array, counts: Array, stated: Array) -> Errors:
    """Where the row FEterm contradicts a curve, the first count at the floor takes its place."""
    is_at_floor = curves <= FLOOR * (1 + _ROUNDING)
    is_solved, first = is_at_floor[:, -1], is_at_floor.argmax(axis=1)
    earliest, latest = np.append(0, counts)[first], counts[first]
    # A program may round its record counts the other way.
    is_wrong = is_solved & ((stated < np.maximum(earliest - 1, 1)) | (stated > latest + 1))
    is_false = ~is_solved & (stated > 0) & (stated < counts[-1] * (1 - _COUNT_TOLERANCE))
    doubt = ""
    if (is_contradicted := is_wrong | is_false).any():
        k = int(is_contradicted.argmax())
        when = f"between {earliest[k]:,} and {latest[k]:,}" if is_solved[k] else "never"
        doubt = (
            f"its row FEterm contradicts the curves of {is_contradicted.sum():,} of "
            f"{len(curves):,} runs. Run {k + 1} has FEterm {stated[k]:,.0f}, and its curve reaches "
            f"1e-8 {when}. The curves are used in its place. If the budget was not "
            f"{counts[-1]:,}, give the counts of the curves as record_at=."
        )
    solved_at = np.where(is_solved, np.where(is_wrong, latest, stated), np.nan)
    return Errors(
        np.where(is_at_floor, np.minimum(curves, FLOOR), curves), counts, solved_at, doubt
    )


def _numbers_runs(line: Array) -> bool:
    return len(line) >= _LEAST_NUMBERING and line[0] in (0, 1) and bool((np.diff(line) == 1).all())


def _gives_counts(line: Array, forms: Sequence[CurveForm]) -> bool:
    """Whether these are the record counts of some budget, or their shares of it."""
    return len(line) >= _LEAST_NUMBERING and any(
        len(line) == len(counts)
        and line[-1] > 0
        and np.allclose(
            line, counts * (line[-1] / counts[-1]), _COUNT_TOLERANCE, line[-1] > _PERCENT
        )
        for counts, _ in forms
    )


def _without_numbering(table: Array, forms: Sequence[CurveForm]) -> tuple[Array, Array | None]:
    """Takes off a first row, and a first or last column, that number the runs or give the counts.

    It returns those counts too, if it has found any.
    """

    def is_numbering(line: Array) -> bool:
        line = line[:-1] if np.isnan(line[-1]) else line  # Beside the row FEterm.
        if _gives_counts(line, forms) and line[-1] > _PERCENT:
            counts.append(np.rint(line))
        return _numbers_runs(line) or _gives_counts(line, forms)

    counts: list[Array] = []
    has_rows, has_columns = (length > 1 for length in table.shape)
    if has_rows and has_columns and is_numbering(table[0, 1:]) and is_numbering(table[1:, 0]):
        return table[1:, 1:], next(iter(counts), None)
    counts.clear()
    top, left = has_rows and is_numbering(table[0]), has_columns and is_numbering(table[:, 0])
    right = has_columns and not left and is_numbering(table[:, -1])
    return table[int(top) :, int(left) : -1 if right else None], next(iter(counts), None)
