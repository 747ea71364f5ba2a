"""Compares a function with its trace at a point, and says whose fault a gap is."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.agreement import Trace
from gpude._jit.errors import TraceError, located
from gpude._jit.integrals import Gap
from gpude._jit.probes import Region

WAY_OUT = "Without @gpude.jit the function works as it is, at Python's speed."
_HIDDEN_STATE = (
    "A jit function must depend on x and on fixed data alone, since randomness or a changing "
    "state would be frozen into the kernel."
)
_OUR_FAULT = (
    "The function gives the same answer each time, so the trace is wrong, and the fault is "
    "gpude's. GPUDE_DEBUG=graph shows the trace."
)
_COMPLEX_POWER = (
    "If a negative float of Python's is raised to a fraction there, the result is complex, which a "
    "trace cannot follow: write abs(a) ** p, or complex(a) ** p."
)
_EIGENVECTORS = (
    "The sign of an eigenvector is arbitrary, and a kernel's is not NumPy's. If the value depends "
    "on it, fix the sign, as by `vectors * np.sign(vectors[0])`."
)
_CAUSES = {
    Gap.NOT_THE_SOLVERS: _OUR_FAULT,
    Gap.OURS_IS_WORSE: (
        "The kernel's integrator is less accurate here than SciPy's. Give a smaller rtol= and "
        "atol=, and hmax= (in solve_ivp, max_step=) below the length of any pulse."
    ),
    Gap.SCIPY_IS_LOOSE: (
        "The trace is the more accurate, and the search uses it. For the two to agree, give "
        "SciPy's solver an atol= well below the size of the smallest variable, or a smaller rtol=."
    ),
    Gap.SCIPY_MISSES_A_PULSE: (
        "SciPy's solver steps over a change in the slope, such as a short pulse, and the kernel's "
        "does not. Give odeint hmax= below the length of the shortest pulse."
    ),
}


class Answer(NamedTuple):
    """What the function gave at a point: its values, or an exception and NaN."""

    point: Array
    values: Array
    error: Exception | None = None

    def __str__(self) -> str:
        return str(self.values) if self.error is None else repr(self.error)


def answers(
    trace: Trace, points: Iterable[Array], region: Region, deadline: Callable[[], float], least: int
) -> Iterator[Answer | None]:
    """Calls the function at the `least` first points, and at others until the deadline.

    It gives None where the function must not be called.
    """
    tried = 0
    for point in points:
        if tried >= least and time.thread_time() > deadline():
            return
        if not region.admits(point):
            yield None
            continue
        tried += 1
        try:
            yield Answer(point, trace.plain(point))
        except Warning:  # The user's filter has made an error of it, which says nothing of a trace.
            yield None
        except Exception as error:
            yield Answer(point, np.full(trace.graph.output.size, np.nan), error)


def gap_at(trace: Trace, answer: Answer, found: Array, is_probe: bool = True) -> Gap | None:
    """Returns None if the trace's `found` is the function's answer, and otherwise why it is not."""
    point, plain, error = answer
    if plain.shape != found.shape:
        return Gap.NOT_THE_SOLVERS
    if error is None and trace.is_near(plain, found, is_probe):
        return None
    # Both rank last. And a slope may raise at a step that only SciPy's solver tries.
    if error is not None and (not (found < np.inf).any() or trace.has_odes):
        return None
    return trace.gap(point, plain, found, may_flip=is_probe)


def cause_of(trace: Trace, answer: Answer, found: Array, gap: Gap) -> str:
    if gap is not Gap.NOT_THE_SOLVERS:
        return _CAUSES[gap]
    if (again := _second_answer(trace, answer)) is not None:
        return f"It gave {answer} and then {again} at the same point. {_HIDDEN_STATE}"
    if trace.has_eigenvectors:
        return _EIGENVECTORS
    may_be_complex = trace.has_python_powers and np.isnan(found).all()
    return _COMPLEX_POWER if may_be_complex else _OUR_FAULT


def _second_answer(trace: Trace, answer: Answer) -> object:
    """Returns what the function gives now at the same point, or None if that is the same."""
    try:
        again = trace.plain(answer.point)
    except Exception as error:
        return None if type(error) is type(answer.error) else repr(error)
    is_same = answer.error is None and np.array_equal(again, answer.values, equal_nan=True)
    return None if is_same else again


def require_steady(trace: Trace, answer: Answer) -> None:
    if (again := _second_answer(trace, answer)) is not None:
        message = f"{trace.name} gave {answer} and then {again} at the same point."
        raise located(TraceError(f"{message} {_HIDDEN_STATE} {WAY_OUT}"), trace.line)


def described(trace: Trace, answer: Answer, found: Array, cause: str) -> str:
    point = answer.point.tolist()
    return f"{trace.name} gives {answer} at x={point}, but its trace gives {found}. {cause}"


def refusal(trace: Trace, answer: Answer, found: Array, cause: str) -> TraceError:
    return located(TraceError(f"{described(trace, answer, found, cause)} {WAY_OUT}"), trace.line)
