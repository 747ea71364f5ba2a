"""Calls the user's plain functions for the points of a round."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base.per_run import PerRunColumn
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Owners
from gpude.backends.per_run_data import is_data
from gpude.backends.python.host_function import HostFunction, ShapeError


class FeasibilityGuard(NamedTuple):
    """The limits of some columns of a buffer, outside which the objective is not called."""

    columns: Array
    lower: Array
    upper: Array

    def admits(self, values: Array) -> Array:
        guarded = values[..., self.columns]
        return np.asarray(((guarded >= self.lower) & (guarded <= self.upper)).all(axis=-1))


class EvaluationBuffer(NamedTuple):
    """Points, and what the functions have given for them so far."""

    points: Any
    values: Array  # A score's columns, but a plain constraint's hold its values, not violations.
    done: Array
    owners: Owners | None = None  # With PerRun data.

    def take(self, which: Array) -> "EvaluationBuffer":
        """Some of the points, with no more data than they need, since they may go to a worker."""
        owners = self.owners
        if owners:
            runs, places = np.unique(owners.runs[which], return_inverse=True)
            owners = Owners(places, {k: v[runs] for k, v in owners.columns.items() if is_data(k)})
        return EvaluationBuffer(self.points[which], self.values[which], self.done[which], owners)

    def args(
        self, part: HostFunction, points: int | slice, convert: Callable[[Any], Any]
    ) -> Sequence[Any]:
        """A function's arguments for one point, or for several with a row of data each."""
        assert self.owners is not None
        runs, columns = self.owners.runs[points], self.owners.columns
        return [
            convert(columns[a.column][runs]) if isinstance(a, PerRunColumn) else a
            for a in part.args
        ]


def _as_it_is(array: Any) -> Any:
    return array


class Transfer(NamedTuple):
    """The functions that move arrays to and from wherever a vectorised function wants them."""

    upload: Callable[[Any], Any] = _as_it_is
    download: Callable[[Any], Any] = _as_it_is


ON_HOST = Transfer()


class Functions:
    """All of a problem's plain functions. This is what a worker is sent."""

    def __init__(self, parts: Sequence[HostFunction], guard: FeasibilityGuard | None) -> None:
        # A guarded objective has to wait for the constraints.
        self._parts = sorted(parts, key=lambda part: bool(guard) and not part.columns.start)
        self._guard, self._axes_are_proven = guard, False

    def fill(
        self, buffer: EvaluationBuffer, deadline: float = math.inf, transfer: Transfer = ON_HOST
    ) -> None:
        """Works on the points that are not done, and stops early once `deadline` has passed."""
        if self._parts[0].vectorized:
            self._all_at_once(buffer, transfer)
        else:
            self._point_by_point(buffer, deadline)

    def _point_by_point(self, buffer: EvaluationBuffer, deadline: float) -> None:
        values, guard, has_deadline = buffer.values, self._guard, deadline < math.inf
        # Each function gets copies of its own, which it may keep or overwrite.
        calls = [
            (part, np.array(buffer.points), values[:, part.columns.start], part.width == 1)
            for part in self._parts
        ]
        waiting, finished = np.flatnonzero(~buffer.done).tolist(), 0
        try:
            for k in waiting:
                for part, points, column, is_single in calls:
                    if guard and not part.columns.start and not guard.admits(values[k]):
                        continue
                    args = buffer.args(part, k, _as_it_is) if buffer.owners else part.args
                    value = part.function(points[k], *args)
                    if is_single and isinstance(value, float):
                        column[k] = value
                    else:
                        values[k, part.columns] = part.row(value)
                finished += 1
                if has_deadline and time.monotonic() >= deadline:
                    break
        finally:
            buffer.done[waiting[:finished]] = True

    def _all_at_once(self, buffer: EvaluationBuffer, transfer: Transfer) -> None:
        for part in self._parts:
            wanted = ~buffer.done
            if self._guard and not part.columns.start:
                wanted &= self._guard.admits(buffer.values)
            if wanted.all():
                buffer.values[:, part.columns] = self._rows(part, buffer, transfer)
            elif len(which := np.flatnonzero(wanted)):
                buffer.values[which, part.columns] = self._rows(part, buffer.take(which), transfer)
        buffer.done[:] = True
        self._axes_are_proven |= len(buffer.done) > 1

    def _rows(self, part: HostFunction, buffer: EvaluationBuffer, transfer: Transfer) -> Array:
        def call(rows: slice) -> Array:
            args = buffer.args(part, rows, transfer.upload) if buffer.owners else part.args
            return part.rows(buffer.points[rows], args, transfer.download)

        count, dim = buffer.points.shape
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
