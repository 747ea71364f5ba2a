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
from gpude.backends.python.errors import ErrorLog, note_point
from gpude.backends.python.host_function import HostFunction, ShapeError


def _as_it_is(array: Any) -> Any:
    return array


class EvaluationBuffer(NamedTuple):
    """Points, and what the functions have given for them so far."""

    points: Any
    values: Array  # The scores, in float64.
    done: Array
    owners: Owners | None = None  # With PerRun data.
    errors: ErrorLog | None = None  # Without one, an exception ends the call.

    def take(self, which: Array) -> "EvaluationBuffer":
        """Some of the points, with no more data than they need, since they may go to a worker."""
        owners = self.owners
        if owners:
            runs, places = np.unique(owners.runs[which], return_inverse=True)
            owners = Owners(places, {k: v[runs] for k, v in owners.columns.items() if is_data(k)})
        parts = self.points[which], self.values[which], self.done[which]
        return EvaluationBuffer(*parts, owners, self.errors)

    def args(
        self,
        part: HostFunction,
        points: int | slice | Array,
        convert: Callable[[Any], Any] = _as_it_is,
    ) -> Sequence[Any]:
        """A function's arguments for one point, or for several with a row of data each."""
        if self.owners is None:
            return part.args
        runs, columns = self.owners.runs[points], self.owners.columns
        return [
            convert(columns[a.column][runs]) if isinstance(a, PerRunColumn) else a
            for a in part.args
        ]


class Transfer(NamedTuple):
    """The functions that move arrays to and from wherever a vectorised function wants them."""

    upload: Callable[[Any], Any] = _as_it_is
    download: Callable[[Any], Any] = _as_it_is


ON_HOST = Transfer()


class Functions:
    """All of a problem's plain functions. This is what a worker is sent.

    `guard` has the columns of the constraints that must be met for the objective to be called.
    """

    def __init__(self, parts: Sequence[HostFunction], guard: Sequence[int], width: int) -> None:
        # A guarded objective has to wait for the constraints.
        self.parts = sorted(parts, key=lambda part: bool(guard) and part.is_objective)
        self.guard, self._width, self._axes_are_proven = list(guard), width, False

    def is_refused(self, scores: Array) -> Array:
        """Which of these points break a constraint of the guard."""
        return np.asarray(scores[..., self.guard].any(axis=-1))

    def fill(
        self, buffer: EvaluationBuffer, deadline: float = math.inf, transfer: Transfer = ON_HOST
    ) -> None:
        """Works on the points that are not done, and stops early once `deadline` has passed."""
        if self.parts[0].vectorized:
            self._all_at_once(buffer, transfer)
            return
        waiting, found = np.flatnonzero(~buffer.done), list[float]()
        some = buffer.take(waiting) if len(waiting) < len(buffer.done) else buffer
        try:
            args = some.args if some.owners else None
            self.score_each(some.points, some.values, found, deadline, some.errors, args)
        finally:
            finished = waiting[: len(found) // self._width]
            buffer.values[finished] = np.reshape(found, (-1, self._width))
            buffer.done[finished] = True

    def score_each(
        self,
        points: Array,
        compiled: Array | None,
        found: list[float],
        deadline: float,
        errors: ErrorLog | None,
        args_of: Callable[[HostFunction, int], Sequence[Any]] | None = None,
    ) -> None:
        """Appends each point's score to `found` as soon as it is whole.

        `compiled` has the columns that need no Python. With a cheap objective most of the time
        goes here, so this works on Python's own numbers.
        """
        if self._width == 1 and args_of is None:
            self._value_each(points, found, deadline, errors)
            return
        guard = self.guard
        for k in range(len(points)):
            score = [0.0] * self._width if compiled is None else compiled[k].tolist()
            for part in self.parts:
                if guard and part.is_objective and any(map(score.__getitem__, guard)):
                    continue
                args = args_of(part, k) if args_of else part.args
                try:  # Each function gets a copy of its own, which it may keep or overwrite.
                    value = part.function(points[k].copy(), *args)
                except Exception as error:
                    value = no_value(error, part, points[k], errors)
                score[part.columns] = part.scored(value)
            if guard and any(map(score.__getitem__, guard)):
                score[0] = math.inf
            found += score
            if deadline < math.inf and time.monotonic() >= deadline:
                return

    def _value_each(
        self, points: Array, found: list[float], deadline: float, errors: ErrorLog | None
    ) -> None:
        """The same, for an objective alone."""
        (part,), copies, has_deadline = self.parts, points.copy(), deadline < math.inf
        function, args = part.function, part.args
        for k in range(len(points)):
            try:
                value = function(copies[k], *args) if args else function(copies[k])
            except Exception as error:
                value = no_value(error, part, points[k], errors)
            found.append(value if isinstance(value, float) else part.scored(value)[0])
            if has_deadline and time.monotonic() >= deadline:
                return

    def _all_at_once(self, buffer: EvaluationBuffer, transfer: Transfer) -> None:
        for part in self.parts:
            wanted = ~buffer.done
            if self.guard and part.is_objective:
                wanted &= ~self.is_refused(buffer.values)
            if wanted.all():
                buffer.values[:, part.columns] = self._rows(part, buffer, transfer)
            elif len(which := np.flatnonzero(wanted)):
                buffer.values[which, part.columns] = self._rows(part, buffer.take(which), transfer)
        if self.guard:
            buffer.values[self.is_refused(buffer.values), 0] = np.inf
        buffer.done[:] = True
        self._axes_are_proven |= len(buffer.done) > 1

    def _rows(self, part: HostFunction, buffer: EvaluationBuffer, transfer: Transfer) -> Array:
        def call(first: int, end: int) -> Array:
            """With a log of errors, it halves the points until it has found those that raise."""
            points, args = (
                buffer.points[first:end],
                buffer.args(part, slice(first, end), transfer.upload),
            )
            try:  # It gets a copy, which it may keep or overwrite.
                values = part.function(points.copy(), *args)
            except Exception as error:
                if end - first == 1:
                    values = [no_value(error, part, transfer.download(points)[0], buffer.errors)]
                elif buffer.errors is None:
                    raise
                else:
                    middle = (first + end) // 2
                    return np.concatenate([call(first, middle), call(middle, end)])
            return part.scored_rows(transfer.download(values), points.shape)

        count, dim = buffer.points.shape
        if self._axes_are_proven or count == 1 or count not in (dim, part.width):
            return call(0, count)
        # A function that takes the wrong axis for the points can return the right shape, if two
        # lengths happen to be equal. Called with the first point alone, it returns a wrong one.
        try:
            first = call(0, 1)
        except ShapeError as error:
            mistake = error
        else:
            return np.concatenate([first, call(1, count)])
        call(0, count)  # If the whole batch fails too, its shapes make the clearer message.
        raise mistake


def no_value(error: Exception, part: HostFunction, point: Array, log: ErrorLog | None) -> Array:
    """Gives NaN in the place of what a function has raised, or without a log raises it on."""
    if log is None:
        note_point(error, part.label, point)
        raise error
    log.enter(error, part.label, point)
    return np.full(part.width, np.nan)
