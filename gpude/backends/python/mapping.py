"""`workers=` as a function like `map`, which gets what it would get from SciPy.

That is a function of one point, and the points. The answers are that function's values, so a map
may as well compute them in a way of its own.
"""

import concurrent.futures
import math
import multiprocessing.pool
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpude._base.numpy_errors import for_the_user, users_settings
from gpude._base.typing import Array
from gpude.backends.python import sending
from gpude.backends.python.functions import EvaluationBuffer, Functions, no_value
from gpude.backends.python.host_function import HostFunction

_POOLS = (multiprocessing.pool.Pool, concurrent.futures.Executor)


class _Raised:
    """An exception in the place of a value. It is made fit for the journey only if it is sent."""

    def __init__(self, error: BaseException | sending.RemoteException) -> None:
        self.error = error.rebuilt() if isinstance(error, sending.RemoteException) else error

    def __reduce__(self) -> Any:
        return _Raised, (sending.RemoteException(self.error),)


class _Call:
    """A function with its arguments. It is pickled only if the map sends it elsewhere."""

    def __init__(self, function: Callable[..., Any], args: Sequence[Any]) -> None:
        self._function, self._args, self._settings = function, args, users_settings()
        self.packed, self._thread = b"", threading.get_ident()

    def __call__(self, point: Array) -> Any:
        try:
            if threading.get_ident() == self._thread:  # Which has the user's settings already.
                return self._function(point, *self._args)
            with np.errstate(**self._settings):
                return self._function(point, *self._args)
        except (Exception, SystemExit) as error:
            return _Raised(error)

    def __getstate__(self) -> bytes:
        content = self._function, self._args, self._settings
        self.packed = self.packed or sending.packed(content, "workers")
        return self.packed

    def __setstate__(self, packed: bytes) -> None:
        self._function, self._args, self._settings = sending.unpacked(packed)
        self.packed, self._thread = packed, 0


def _listed(mapper: Callable[..., Any], call: _Call, points: Any) -> list[Any]:
    return list(mapper(call, points))


class UsersMap:
    """Has the user's map call a problem's functions."""

    def __init__(
        self,
        mapper: Callable[..., Any],
        functions: Functions,
        processors: int,
        on_copying: Callable[[], None],
    ) -> None:
        self._mapper, self._functions, self._on_copying = mapper, functions, on_copying
        self._processors = processors
        # Any other map may know only the objective, since SciPy hands it nothing else.
        self._takes_constraints = isinstance(getattr(mapper, "__self__", None), _POOLS)
        self._calls: dict[str, _Call] = {}  # By label.
        self._proven = set[str]()  # The vectorised functions whose axes have been tried.

    def fill(self, buffer: EvaluationBuffer, deadline: float) -> None:
        """A map cannot be stopped, so with a deadline it gets a point a processor at a time."""
        waiting, parts = np.flatnonzero(~buffer.done), self._functions.parts
        is_whole = deadline == math.inf or parts[0].vectorized
        size = len(waiting) if is_whole else self._processors
        for first in range(0, len(waiting), size):
            self._fill_wave(buffer, waiting[first : first + size])
            if time.monotonic() >= deadline:
                return

    def _fill_wave(self, buffer: EvaluationBuffer, wave: Array) -> None:
        """After an exception it keeps the scores of all other points, and then raises that."""
        functions, raised = self._functions, list[BaseException]()
        for part in functions.parts:
            is_guarded = part.is_objective and functions.guard
            wanted = wave[~functions.is_refused(buffer.values[wave])] if is_guarded else wave
            pieces, answers = self._answers(part, buffer, wanted, self._processors)
            are_numbers = all(isinstance(answer, float) for answer in answers)
            if are_numbers and part.is_objective and not part.vectorized:
                buffer.values[np.ravel(pieces), 0] = answers
                continue
            for piece, answer in zip(pieces, answers):
                try:
                    buffer.values[piece, part.columns] = self._scored(part, buffer, piece, answer)
                except (Exception, SystemExit) as error:
                    raised.append(error)
                    wave = np.setdiff1d(wave, piece)
        if functions.guard:
            buffer.values[wave[functions.is_refused(buffer.values[wave])], 0] = np.inf
        buffer.done[wave] = True
        if raised:
            raise raised[0]

    def _answers(
        self, part: HostFunction, buffer: EvaluationBuffer, rows: Array, processors: int
    ) -> tuple[Any, list[Any]]:
        """Gives pieces of the rows, and an answer for each. Only a vectorised one has several."""
        mapper = self._mapper if part.is_objective or self._takes_constraints else map
        groups, pieces, answers = self._groups(part, buffer, rows), list[Array](), list[Any]()
        for group in groups:
            call, given = self._call_for(part, buffer, group), buffer.points[group]
            if part.vectorized:
                count = 1 if buffer.owners else min(processors, len(group))
                pieces += np.array_split(group, count)
                given = np.array_split(given, count)
            was_packed, found = call.packed, for_the_user(_listed, mapper, call, given)
            if len(found) != len(given):
                raise ValueError(
                    f"workers= gave {len(found)} answers for {len(given)} points. It has to work "
                    "like map(function, points)."
                )
            if call.packed and not was_packed:
                self._on_copying()
            answers += found
        return pieces if part.vectorized else np.concatenate([rows[:0], *groups])[:, None], answers

    def _groups(self, part: HostFunction, buffer: EvaluationBuffer, rows: Array) -> list[Array]:
        """The rows for each call of the map. With `PerRun` data, each run has its own function."""
        if part.vectorized and len(rows) > 1 and part.label not in self._proven:
            # With one point, a function that takes the wrong axis gives the wrong shape.
            self._proven.add(part.label)
            return [rows[:1], *self._groups(part, buffer, rows[1:])]
        if buffer.owners is None:
            return [rows] if len(rows) else []
        runs = buffer.owners.runs[rows]
        return [rows[runs == run] for run in np.unique(runs)]

    def _call_for(self, part: HostFunction, buffer: EvaluationBuffer, group: Array) -> _Call:
        if buffer.owners:
            return _Call(part.function, buffer.args(part, group if part.vectorized else group[0]))
        if part.label not in self._calls:
            self._calls[part.label] = _Call(part.function, part.args)
        return self._calls[part.label]

    def _scored(
        self, part: HostFunction, buffer: EvaluationBuffer, piece: Array, answer: Any
    ) -> Any:
        points = buffer.points[piece]
        if not isinstance(answer, _Raised):
            return (
                part.scored_rows(answer, points.shape) if part.vectorized else part.scored(answer)
            )
        if not isinstance(answer.error, Exception) or (len(piece) > 1 and buffer.errors is None):
            raise answer.error
        if len(piece) == 1:
            return part.scored(no_value(answer.error, part, points[0], buffer.errors))
        halves = (self._answers(part, buffer, half, 1) for half in np.array_split(piece, 2))
        return np.vstack(
            [self._scored(part, buffer, *one) for half in halves for one in zip(*half)]
        )
