"""The first check: a function against its trace, at fixed points and at probes all over the box.

It costs time in every call, so after the probes that matter most it stops at a deadline.
"""

import itertools
import time
import warnings

import numpy as np

from gpude._base.checks import callers_level
from gpude._base.typing import Array
from gpude._jit.agreement import Findings, Trace
from gpude._jit.comparing import (
    WAY_OUT,
    Answer,
    answers,
    cause_of,
    described,
    gap_at,
    refusal,
    require_steady,
)
from gpude._jit.consumers import stepping
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.consumers.cost import elements, has_loops, numpy_calls
from gpude._jit.consumers.survey import Survey
from gpude._jit.errors import SourceLine, TraceError, depending_on, located
from gpude._jit.graph import Graph
from gpude._jit.integrals import LIMITS, OUT_OF_ROUNDS, QUAD_FAILED, Gap, may_give_up
from gpude._jit.probes import Region, covering, is_corner, on_every_side, spread_units

_TOO_STIFF = (
    "The kernel's integrator has given up, since the system takes too many steps. If it is stiff, "
    "use odeint or method='Radau'. Otherwise narrow the bounds, or loosen the tolerances."
)
# In seconds. The probes may take as long as all before them did, within these limits: about half
# of the shortest call, and a fortieth of one that takes a second.
_LEAST_PROBING, _MOST_PROBING = 0.001, 0.025
FIXED_POINTS = 5  # An exception that the function raises at these reaches the user.
_ALWAYS_TRIED = 4  # Further points, however slow the function is.
_MOST_SIDES, _MOST_OTHERS, _OF_EACH_KIND = 40, 12, 2  # The most points of each kind.
# As many points are surveyed as hold this many numbers in all nodes together, which a cache holds.
_SURVEYED_ELEMENTS, _SURVEYED_WITH_LOOPS = 150_000, 48
_MOST_NUMPY_CALLS = 30_000  # Beyond this, compiling a long loop is about as quick as one survey.
_SAME_VALUE = 1e-9  # The share by which two traces of one function may differ.


def _allowance(since: float) -> float:
    return min(max(time.thread_time() - since, _LEAST_PROBING), _MOST_PROBING)


def check(trace: Trace, fixed: Array, region: Region, started: float) -> Findings:
    """Raises a TraceError unless the two agree. `started` is when the tracing began."""
    expected = None if may_give_up(trace.graph) else [Answer(p, trace.plain(p)) for p in fixed]
    sides = on_every_side(trace.graph, region, time.thread_time() + _allowance(started) / 2)
    count = max(_SURVEYED_ELEMENTS // elements(trace.graph), _ALWAYS_TRIED)
    count = min(count, _SURVEYED_WITH_LOOPS) if has_loops(trace.graph) else count
    spread = region.at(spread_units(region.dim)[:count])
    points, first = np.vstack([fixed, sides[:count], spread]), len(fixed)
    found, statuses, outcomes = _surveyed(trace, points, region)
    is_endless = statuses == OUT_OF_ROUNDS  # The function might never return there.
    if is_endless[:first].all():
        raise located(
            TraceError(f"{trace.name} has no value at the points tried. {LIMITS} {WAY_OUT}"),
            trace.line,
        )
    if expected is None:
        expected = [
            Answer(p, values if skips else trace.plain(p))
            for p, values, skips in zip(fixed, found, is_endless)
        ]
    is_nan, sizes = np.isnan(found).all(axis=1), np.abs(found[:first])
    trace = trace._replace(findings=Findings(float(sizes.max(initial=0, where=sizes < np.inf))))

    # Where a system blows up, odeint returns whatever its memory held, which is no value either.
    has_failed = (statuses != stepping.SOLVED) & (statuses != QUAD_FAILED)
    is_void = has_failed & (is_nan | bool(trace.integrals and trace.integrals.has_odeint))
    is_stiff, doubts = is_nan & (statuses == stepping.EXHAUSTED), []
    for answer in itertools.islice(itertools.compress(expected, ~is_void), 1):
        require_steady(trace, answer)
    for k, answer in enumerate(expected):
        if is_stiff[k] and not np.isnan(answer.values).all():
            raise refusal(trace, answer, found[k], _TOO_STIFF)
        if not is_void[k] and (gap := gap_at(trace, answer, found[k], is_probe=False)):
            doubts.append(_unless_tolerable(trace, answer, found[k], gap, is_decisive=True))

    first_spread, may_pulse = (
        len(points) - len(spread),
        trace.integrals and trace.integrals.is_forced,
    )
    is_open = ~is_void & (np.arange(len(points)) >= first)
    order = _by_importance(found, outcomes, is_open, range(first, first_spread), bool(may_pulse))
    # Once SciPy has missed a pulse, it is worth the time to learn if that is more than a corner's.
    deadline, missed = time.thread_time() + _allowance(started) * (1 if may_pulse else 0.5), False
    tried = answers(
        trace, points[order], region, lambda: np.inf if missed else deadline, _ALWAYS_TRIED
    )
    for k, probed in zip(order, tried):
        gap = probed and gap_at(trace, probed, found[k])
        if probed and gap and gap is not Gap.SCIPY_IS_LOOSE:
            is_inner, missed = k < first_spread or not is_corner(k - first_spread, region.dim), True
            doubts.append(_unless_tolerable(trace, probed, found[k], gap, is_inner))
    if doubts:
        warnings.warn(doubts[0], stacklevel=callers_level())
    return trace.findings.with_failures(points, found, statuses)


def _surveyed(trace: Trace, points: Array, region: Region) -> tuple[Array, Array, Array]:
    """Returns the trace's values, the status of its integrals, and its comparisons' outcomes."""
    unknown, solved = np.zeros((0, len(points)), np.bool_), np.full(len(points), stepping.SOLVED)
    if trace.integrals:
        return *trace.integrals.surveyed(points), unknown
    if numpy_calls(trace.graph) > _MOST_NUMPY_CALLS:
        return region.open_graph(trace.graph)(points.astype(np.float64)), solved, unknown
    survey = Survey(trace.graph, len(points))
    return survey(points), solved, survey.outcomes


def _unless_tolerable(
    trace: Trace, answer: Answer, found: Array, gap: Gap, is_decisive: bool
) -> str:
    """Raises the refusal for a gap, or returns a warning's text if the error is only SciPy's."""
    cause = cause_of(trace, answer, found, gap)
    if gap is Gap.SCIPY_IS_LOOSE or (gap is Gap.SCIPY_MISSES_A_PULSE and not is_decisive):
        return described(trace, answer, found, cause)
    raise refusal(trace, answer, found, cause)


def _by_importance(
    found: Array, outcomes: Array, is_open: Array, walked: range, is_thorough: bool
) -> list[int]:
    """Orders the open points: in turn a side of a branch and an oddity, and then the spread.

    The fixed points come before those that were `walked` to, and the spread after them.
    """
    unseen = outcomes[~outcomes[:, : walked.start].any(axis=1)] & is_open
    sides = [*walked, *covering(unseen)][:_MOST_SIDES]
    lacking = np.flatnonzero(~np.isfinite(found).all(axis=1) & is_open)
    by_value = np.argsort(found[:, 0], kind="stable")
    by_value = by_value[(is_open & np.isfinite(found[:, 0]))[by_value]]
    oddities = [*lacking[::-1][:_OF_EACH_KIND], *lacking[:1], *by_value[-1:], walked.stop]
    in_turn = itertools.zip_longest(sides, [*oddities, *by_value[:1]])
    mixed = itertools.chain(*in_turn, range(walked.stop, len(found)))
    order = list(dict.fromkeys(k for k in mixed if k is not None and is_open[k]))
    return order if is_thorough else order[: len(sides) + _MOST_OTHERS]


def require_same_in_later_calls(
    first: Graph, later: Graph, samples: Array, region: Region | None, line: SourceLine | None
) -> None:
    """Compares two calls' traces. They may differ in form where the first call fills a cache."""
    constants = zip(first.constant_values, later.constant_values)
    if first.form == later.form and all(a.tobytes() == b.tobytes() for a, b in constants):
        return
    sides = [on_every_side(graph, region, 0) for graph in (first, later)] if region else []
    points = np.vstack([samples[:_SURVEYED_WITH_LOOPS], *sides])
    a, b = (BatchedGraph(graph, np.dtype(np.float64))(points) for graph in (first, later))
    if a.size != b.size or not np.allclose(a.flat, b.flat, _SAME_VALUE, 0, equal_nan=True):
        raise located(TraceError(depending_on("what an earlier call has changed here")), line)
