"""Compares a function with its trace at chosen points, and says whose fault a gap is.

The checks cost time in every call, so after the points that matter most they stop at a deadline.
"""

import itertools
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpude._base.checks import callers_level
from gpude._base.typing import Array
from gpude._jit.agreement import Gap, Trace
from gpude._jit.consumers import ode
from gpude._jit.consumers.cost import elements, has_loops
from gpude._jit.consumers.survey import Survey
from gpude._jit.errors import TraceError, located
from gpude._jit.probes import Region, covering, is_corner, on_every_side, spread_units

WAY_OUT = "Without @gpude.jit the function works as it is, at Python's speed."
_HIDDEN_STATE = (
    "A jit function must depend on x and on fixed data alone, since randomness or a changing "
    "state would be frozen into the kernel."
)
_OUR_FAULT = (
    "The function gives the same answer each time, so the trace is wrong, and the fault is "
    "gpude's. GPUDE_DEBUG=graph shows the trace."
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
        "does not. Give hmax= (in solve_ivp, max_step=) below the length of the shortest pulse."
    ),
}
_TOO_STIFF = (
    "The kernel's integrator has given up: the system is too stiff for RK45. Narrow the bounds, or "
    "loosen the tolerances."
)
# In seconds. The probes may take as long as all before them did, within these limits: about half
# of the shortest call, and a fortieth of one that takes a second.
_LEAST_PROBING, _MOST_PROBING = 0.001, 0.025
FIXED_POINTS = 5  # An exception that the function raises at these reaches the user.
_ALWAYS_TRIED = 4  # Further points, however slow the function is.
_MOST_SIDES, _MOST_OTHERS, _OF_EACH_KIND = 40, 12, 2  # The most points of each kind.
# As many points are surveyed as hold this many numbers in all nodes together, which a cache holds.
_SURVEYED_ELEMENTS, _SURVEYED_WITH_LOOPS = 150_000, 32


class Answer(NamedTuple):
    """What the function gave at a point: its values, or an exception and NaN."""

    point: Array
    values: Array
    error: Exception | None = None


def answers(
    trace: Trace, points: Iterable[Array], region: Region, deadline: Callable[[], float]
) -> Iterator[Answer | None]:
    """Calls the function at each point until the deadline. It gives None where it must not."""
    tried = 0
    for point in points:
        if tried >= _ALWAYS_TRIED and time.thread_time() > deadline():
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


def _allowance(since: float) -> float:
    return min(max(time.thread_time() - since, _LEAST_PROBING), _MOST_PROBING)


def check(trace: Trace, fixed: Array, region: Region, started: float) -> Array:
    """Raises a TraceError unless the two agree at `fixed` and at probes. Tracing `started` then.

    Returns the probes at which an ODE seems too stiff, which would take too long to make sure of.
    """
    expected = [Answer(point, trace.plain(point)) for point in fixed]
    if expected:
        _require_steady(trace, expected[0])
    sides = on_every_side(trace.graph, region, time.thread_time() + _allowance(started) / 2)
    count = max(_SURVEYED_ELEMENTS // elements(trace.graph), _ALWAYS_TRIED)
    count = min(count, _SURVEYED_WITH_LOOPS) if has_loops(trace.graph) else count
    spread = region.at(spread_units(region.dim)[:count])
    points = np.vstack([fixed, sides[:count], spread])
    survey = Survey(trace.graph, len(points), wanted=len(fixed))
    found, first_spread = survey(points), len(points) - len(spread)
    deadline = time.thread_time() + _allowance(started) * (1 if trace.is_forced else 0.5)
    scale = np.abs(found[: len(fixed)]).max(initial=0, where=np.isfinite(found[: len(fixed)]))

    doubts = []
    for k, answer in enumerate(expected):
        if survey.statuses[k] == ode.EXHAUSTED and not np.isnan(answer.values).all():
            raise refusal(trace, answer, found[k], _TOO_STIFF)
        # Where a system blows up, SciPy returns whatever it had reached, which is no value either.
        is_lost = survey.statuses[k] != ode.SOLVED and np.isnan(found[k]).all()
        if not is_lost and (gap := gap_at(trace, answer, found[k], scale, is_probe=False)):
            doubts.append(_unless_tolerable(trace, answer, found[k], gap, is_decisive=True))

    order = _by_importance(found, survey, len(fixed), first_spread, trace.is_forced)
    # Once SciPy has missed a pulse, it is worth the time to learn if that is more than a corner's.
    tried = answers(trace, points[order], region, lambda: np.inf if doubts else deadline)
    for k, probed in zip(order, tried):
        gap = probed and gap_at(trace, probed, found[k], scale)
        if probed and gap and gap is not Gap.SCIPY_IS_LOOSE:
            is_inner = k < first_spread or not is_corner(k - first_spread, region.dim)
            doubts.append(_unless_tolerable(trace, probed, found[k], gap, is_inner))
    if doubts:
        warnings.warn(doubts[0], stacklevel=callers_level())
    return np.asarray(points[survey.statuses == ode.EXHAUSTED])


def _unless_tolerable(
    trace: Trace, answer: Answer, found: Array, gap: Gap, is_decisive: bool
) -> str:
    """Raises the refusal for a gap, or returns a warning's text if the error is only SciPy's."""
    if gap is Gap.SCIPY_IS_LOOSE or (gap is Gap.SCIPY_MISSES_A_PULSE and not is_decisive):
        return f"{_comparison(trace, answer, found)} {_CAUSES[gap]}"
    raise refusal(trace, answer, found, _CAUSES[gap])


def _by_importance(
    found: Array, survey: Survey, first: int, first_spread: int, is_thorough: bool
) -> list[int]:
    """Orders the surveyed points from `first` on: in turn a side of a branch, and an oddity."""
    is_open = (survey.statuses == ode.SOLVED) & (np.arange(len(found)) >= first)
    outcomes = survey.outcomes
    unseen = outcomes[~outcomes[:, :first].any(axis=1)] & is_open
    sides = [*range(first, first_spread), *covering(unseen)][:_MOST_SIDES]
    lacking = np.flatnonzero(~np.isfinite(found).all(axis=1) & is_open)
    by_value = np.argsort(found[:, 0], kind="stable")
    by_value = by_value[(is_open & np.isfinite(found[:, 0]))[by_value]]
    oddities = [*lacking[::-1][:_OF_EACH_KIND], *lacking[:1], *by_value[-1:], first_spread]
    oddities += [*by_value[:1]]
    mixed = itertools.chain(
        *itertools.zip_longest(sides, oddities), range(first_spread, len(found))
    )
    order = list(dict.fromkeys(k for k in mixed if k is not None and is_open[k]))
    return order if is_thorough else order[: len(sides) + _MOST_OTHERS]


def gap_at(
    trace: Trace, answer: Answer, found: Array, scale: float = 0.0, is_probe: bool = True
) -> Gap | None:
    """Returns None if the trace's `found` is the function's answer, and otherwise why it is not.

    It raises a TraceError if the function's answers differ from each other.
    """
    point, plain, error = answer
    if plain.shape == found.shape:
        if error is None and trace.is_near(plain, found, scale, is_probe):
            return None
        # Both rank last. And a slope may raise at a step that only SciPy's solver tries.
        if error is not None and (not (found < np.inf).any() or trace.has_odes):
            return None
        if trace.agrees(point, plain, found, may_flip=is_probe).all():
            return None
    gap = Gap.NOT_THE_SOLVERS
    if plain.shape == found.shape and trace.has_odes:
        gap = trace.explain_gap(point, plain, found)
    if gap is Gap.NOT_THE_SOLVERS:
        _require_steady(trace, answer)
    return None if gap is Gap.WITHIN_REASON else gap


def cause_of(trace: Trace, answer: Answer, found: Array) -> str | None:
    """Says why two values that do not agree differ, or returns None if SciPy's error excuses it."""
    gap = Gap.NOT_THE_SOLVERS
    if trace.has_odes and answer.error is None and answer.values.shape == found.shape:
        gap = trace.explain_gap(answer.point, answer.values, found)
    if gap is Gap.NOT_THE_SOLVERS and _second_answer(trace, answer) is not None:
        return f"The function has given two answers there. {_HIDDEN_STATE}"
    return None if gap in (Gap.WITHIN_REASON, Gap.SCIPY_IS_LOOSE) else _CAUSES[gap]


def _second_answer(trace: Trace, answer: Answer) -> object:
    """Returns what the function gives now at the same point, or None if that is the same."""
    try:
        again = trace.plain(answer.point)
    except Exception as error:
        return None if type(error) is type(answer.error) else repr(error)
    is_same = answer.error is None and np.array_equal(again, answer.values, equal_nan=True)
    return None if is_same else again


def _require_steady(trace: Trace, answer: Answer) -> None:
    if (again := _second_answer(trace, answer)) is not None:
        message = f"{trace.name} gave {shown_answer(answer)} and then {again} at the same point."
        raise located(TraceError(f"{message} {_HIDDEN_STATE} {WAY_OUT}"), trace.line)


def shown_answer(answer: Answer) -> str:
    return str(answer.values) if answer.error is None else repr(answer.error)


def _comparison(trace: Trace, answer: Answer, found: Array) -> str:
    point = answer.point.tolist()
    return f"{trace.name} gives {shown_answer(answer)} at x={point}, but its trace gives {found}."


def refusal(trace: Trace, answer: Answer, found: Array, cause: str) -> TraceError:
    return located(TraceError(f"{_comparison(trace, answer, found)} {cause} {WAY_OUT}"), trace.line)
