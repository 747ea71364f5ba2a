"""Compares a program's trace with the program itself, without any of the checks of a trace."""

import contextlib
import enum
import linecache
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np

import gpude
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.derivatives import partial_derivatives
from gpude._jit.graph import Graph, gather
from gpude._jit.interpreter import rolling
from gpude._jit.interpreter.reach import Reach
from gpude._jit.trace import trace
from gpude._jit.verifier import verify
from tools.programs.grammar import module_of

POINTS = np.random.default_rng(0).uniform(-2, 2, (80, 4))
_NUDGES = 1 + 1e-11 * np.random.default_rng(1).standard_normal((24, 4))
_POINTS_WITH_SLOPES = 8
_FILE = "<program>"


class Verdict(enum.Enum):
    TAKEN = "taken"
    REFUSED = "refused"
    RAISES = "raises"  # The program itself does, for any x, and so does its tracing.
    WRONG = "wrong"
    CRASH = "crash"
    HANG = "hang"

    @property
    def is_fault(self):
        return self in (Verdict.WRONG, Verdict.CRASH, Verdict.HANG)


class Judgement(NamedTuple):
    verdict: Verdict
    details: str = ""


def loaded(body):
    """Returns the globals of the program's module."""
    source, names = module_of(body), {"__name__": "program"}
    linecache.cache[_FILE] = len(source), None, source.splitlines(keepends=True), _FILE
    exec(compile(source, _FILE, "exec", dont_inherit=True), names)
    return names


def _value(function, point):
    try:
        return float(function(point.copy()))
    except Exception:
        return np.nan


def _agree(found, expected):
    return np.isclose(found, expected, rtol=1e-8, atol=1e-8, equal_nan=True)


def _rolling_all(is_wanted):
    """Short loops are written out, and that would leave most of the rolling of loops untried."""
    lowered = {"_FEWEST_OPERATIONS": 1, "_FEWEST_ROUNDS": 1}
    return mock.patch.multiple(rolling, **lowered) if is_wanted else contextlib.nullcontext()


def judged(body, rolls_all=False, slopes=False):
    """With `slopes`, a program that is taken also has its derivatives compared."""
    with (
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
        _rolling_all(rolls_all),
    ):
        names = loaded(body)
        function = names["objective"]
        try:
            graph = trace(gpude.jit(function), (), POINTS).graph
            verify(graph)
        except Exception as error:
            return _failed(function, error)
        if Reach([function, names["HISTORY"]]).traced:
            return Judgement(Verdict.WRONG, "A traced value was left behind.")
        found = BatchedGraph(graph, np.dtype(np.float64))(POINTS)[:, 0]
        for point, value in zip(POINTS, found):
            if _agree(value, expected := _value(function, point)):
                continue
            # Where rounding alone can turn a branch, the program has no one value.
            if all(_agree(_value(function, point * nudge), expected) for nudge in _NUDGES):
                return Judgement(Verdict.WRONG, f"At {point}: {expected}, but traced {value}.")
            if not _agree(_value(function, point), expected):
                return Judgement(Verdict.WRONG, "Its value depends on earlier calls.")
        if slopes:
            return _judged_slopes(function, graph)
    return Judgement(Verdict.TAKEN)


def _judged_slopes(function, graph):
    """The details of a program that passes are the count of slopes that could be compared."""
    dim, points, compared = POINTS.shape[1], POINTS[:_POINTS_WITH_SLOPES], 0
    try:
        slopes = Graph(gather(partial_derivatives(graph, dim), np.arange(dim)))
        verify(slopes)
        found = BatchedGraph(slopes, np.dtype(np.float64))(points)
    except Exception as error:
        return Judgement(Verdict.CRASH, f"Its derivatives raised {error!r}.")
    for (k, j), slope in np.ndenumerate(found):
        if (expected := _difference(function, points[k], np.eye(dim)[j])) is not None:
            if not np.isclose(slope, expected, rtol=1e-4, atol=1e-4):
                return Judgement(
                    Verdict.WRONG, f"At {points[k]}, slope {j} is {expected}, not {slope}."
                )
            compared += 1
    return Judgement(Verdict.TAKEN, str(compared))


def _difference(function, point, axis):
    """A central difference, or None where one-sided ones show a kink, a jump or lost digits."""
    steps = np.array([1e-6, -1e-6, 1e-7, -1e-7])
    centre = _value(function, point)
    sides = [(_value(function, point + step * axis) - centre) / step for step in steps]
    is_smooth = np.allclose(sides, sides[0], rtol=2e-5, atol=2e-5) and abs(centre) < 1e4
    return np.mean(sides[:2]) if is_smooth and np.isfinite(sides).all() else None


def _failed(function, error):
    # `trace` calls the function after a refusal, to pass on any exception of the function's own.
    refusal = error if isinstance(error, gpude.TraceError) else error.__context__
    while refusal and not isinstance(refusal, gpude.TraceError):
        refusal = refusal.__context__
    if refusal is None:
        always_raises = all(np.isnan(_value(function, point)) for point in POINTS)
        return Judgement(Verdict.RAISES if always_raises else Verdict.CRASH, repr(error))
    text = str(refusal)
    if "Tracing has taken" in text:
        return Judgement(Verdict.HANG, text)
    is_unplaced = refusal is error and not text.startswith(_FILE)
    return Judgement(
        Verdict.CRASH if "bug in gpude" in text or is_unplaced else Verdict.REFUSED, text
    )
