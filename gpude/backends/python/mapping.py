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
_CLOCK_TICK = time.get_clock_info("monotonic").resolution
_Handler = Callable[[Exception, Array], float]


class _Raised:
    """An exception in the place of a value. It is made fit for the journey only if it is sent."""

    def __init__(self, error: BaseException | sending.RemoteException) -> None:
        self.error = error.rebuilt() if isinstance(error, sending.RemoteException) else error

    def __reduce__(self) -> Any:
        return _Raised, (sending.RemoteException(self.error),)


class _Call:
    """A function with its arguments. It is pickled only if the map sends it elsewhere.

    In this process `on_error`, if given, gets an exception and its point, and raises or gives NaN.
    Otherwise the exception is the answer, so that the other points' answers are not lost.
    """

    def __init__(
        self, function: Callable[..., Any], args: Sequence[Any], on_error: _Handler | None
    ) -> None:
        self._function, self._args, self._settings = function, args, users_settings()
        self.packed, self._thread, self._on_error = b"", threading.get_ident(), on_error

    def __call__(self, point: Array) -> Any:
        given = np.array(point) if self._on_error else point  # The function may overwrite it.
        try:
            if threading.get_ident() == self._thread:  # Which has the user's settings already.
                return self._function(given, *self._args)
            with np.errstate(**self._settings):
                return self._function(given, *self._args)
        except (Exception, SystemExit) as error:
            if self._on_error and isinstance(error, Exception):
                return self._on_error(error, point)
            return _Raised(error)

    def __getstate__(self) -> bytes:
        content = self._function, self._args, self._settings
        self.packed = self.packed or sending.packed(content, "workers")
        return self.packed

    def __setstate__(self, packed: bytes) -> None:
        self._function, self._args, self._settings = sending.unpacked(packed)
        self.packed, self._thread, self._on_error = packed, 0, None


def _listed(mapper: Callable[..., Any], call: _Call, points: Any) -> list[Any]:
    answers = mapper(call, points)
    if isinstance(answers, multiprocessing.pool.IMapUnorderedIterator):
        raise ValueError(
            "workers= gives its answers as imap_unordered does, in an order that does not tell "
            "which point each is for. Use the pool's map or imap."
        )
    return list(answers)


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
        # Any other map may know only the objective, since SciPy hands it nothing else, and may
        # look at the answers or catch the exceptions.
        self._is_standard = mapper is map or isinstance(getattr(mapper, "__self__", None), _POOLS)
        self._rate = 0.0  # Points a second, in the latest wave.
        self._calls: dict[str, _Call] = {}  # By label.
        self._proven = set[str]()  # The vectorised functions whose axes have been tried.

    def fill(self, buffer: EvaluationBuffer, deadline: float) -> None:
        """A map cannot be stopped, so with a deadline it gets the points in waves.

        A wave is what should take half the time that is left, and at least a point a processor.
        """
        waiting = np.flatnonzero(~buffer.done)
        if deadline == math.inf or self._functions.parts[0].vectorized:
            self._fill_wave(buffer, waiting)
            return
        while len(waiting):
            start = time.monotonic()
            size = max(self._processors, int(self._rate * (deadline - start) / 2))
            wave, waiting = waiting[:size], waiting[size:]
            self._fill_wave(buffer, wave)
            self._rate = len(wave) / max(time.monotonic() - start, _CLOCK_TICK)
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
        mapper = self._mapper if part.is_objective or self._is_standard else map
        groups, pieces, answers = self._groups(part, buffer, rows), list[Array](), list[Any]()
        for group in groups:
            call, given = self._call_for(part, buffer, group), buffer.points[group]
            if part.vectorized:
                count = 1 if buffer.owners else min(processors, len(group))
                pieces += np.array_split(group, count)
                given = np.array_split(given, count)
            was_packed = call.packed
            try:
                found = for_the_user(_listed, mapper, call, given)
            except Exception as error:
                if buffer.errors is not None:
                    error.add_note(
                        "The map given as workers= raised this itself. on_error='nan' covers only "
                        "the function that the map is handed, so call that for each point."
                    )
                raise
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
        def on_error(error: Exception, point: Array) -> float:
            return float(no_value(error, part, point, buffer.errors)[0])

        is_watched = part.is_objective and not (self._is_standard or part.vectorized)
        handler = on_error if is_watched else None
        if buffer.owners:
            args = buffer.args(part, group if part.vectorized else group[0])
            return _Call(part.function, args, handler)
        if part.label not in self._calls:
            self._calls[part.label] = _Call(part.function, part.args, handler)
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
