"""Calls the user's plain functions for the points of a round."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.backends.python.part import PythonPart, ShapeError


class Guard(NamedTuple):
    """The limits of some columns of a sheet, outside which the objective is not called."""

    columns: Array
    lower: Array
    upper: Array

    def admits(self, values: Array) -> Array:
        guarded = values[..., self.columns]
        return np.asarray(((guarded >= self.lower) & (guarded <= self.upper)).all(axis=-1))


class Sheet(NamedTuple):
    """Points, and what the functions have given for them so far."""

    points: Any
    values: Array  # A score's columns, but a plain constraint's hold its values, not violations.
    done: Array

    def take(self, which: Array) -> "Sheet":
        return Sheet(self.points[which], self.values[which], self.done[which])


def _as_it_is(array: Any) -> Any:
    return array


class Functions:
    """All of a problem's plain functions. This is what a worker is sent."""

    def __init__(self, parts: Sequence[PythonPart], guard: Guard | None) -> None:
        # A guarded objective has to wait for the constraints.
        self._parts = sorted(parts, key=lambda part: bool(guard) and not part.columns.start)
        self._guard, self._axes_are_proven = guard, False

    def fill(
        self, sheet: Sheet, deadline: float = math.inf, to_host: Callable[[Any], Any] = _as_it_is
    ) -> None:
        """Works on the points that are not done, and stops early once `deadline` has passed."""
        if self._parts[0].vectorized:
            self._all_at_once(sheet, to_host)
        else:
            self._point_by_point(sheet, deadline)

    def _point_by_point(self, sheet: Sheet, deadline: float) -> None:
        values, guard, has_deadline = sheet.values, self._guard, deadline < math.inf
        # Each function gets copies of its own, which it may keep or overwrite.
        calls = [
            (part, np.array(sheet.points), values[:, part.columns.start], part.width == 1)
            for part in self._parts
        ]
        waiting, finished = np.flatnonzero(~sheet.done).tolist(), 0
        try:
            for k in waiting:
                for part, points, column, is_single in calls:
                    if guard and not part.columns.start and not guard.admits(values[k]):
                        continue
                    value = part.function(points[k], *part.args)
                    if is_single and isinstance(value, float):
                        column[k] = value
                    else:
                        values[k, part.columns] = part.row(value)
                finished += 1
                if has_deadline and time.monotonic() >= deadline:
                    break
        finally:
            sheet.done[waiting[:finished]] = True

    def _all_at_once(self, sheet: Sheet, to_host: Callable[[Any], Any]) -> None:
        for part in self._parts:
            wanted = ~sheet.done
            if self._guard and not part.columns.start:
                wanted &= self._guard.admits(sheet.values)
            if wanted.all():
                sheet.values[:, part.columns] = self._rows(part, sheet, to_host)
            elif len(which := np.flatnonzero(wanted)):
                sheet.values[which, part.columns] = self._rows(part, sheet.take(which), to_host)
        sheet.done[:] = True
        self._axes_are_proven |= len(sheet.done) > 1

    def _rows(self, part: PythonPart, sheet: Sheet, to_host: Callable[[Any], Any]) -> Array:
        def call(rows: slice) -> Array:
            return part.rows(sheet.points[rows], part.args, to_host)

        count, dim = sheet.points.shape
        if self._axes_are_proven or count == 1 or count not in (dim, part.width):
            return call(slice(None))
        # A function that takes the wrong axis for the points can return the right shape, if two
        # lengths happen to be equal. Called with the first point alone, it returns a wrong one.
        try:
            first = call(slice(1))
        except ShapeError as error:
            mistake = error
        else:
            return np.concatenate([first, call(slice(1, None))])
        call(slice(None))  # If the whole batch fails too, its shapes make the clearer message.
        raise mistake
