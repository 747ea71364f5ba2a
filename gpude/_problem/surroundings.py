"""The check around a search's best point, and the caveats that a result gets from the checks.

The best point alone cannot show a trace that is too high, or has no value, where the function's own
optimum lies. The search then ends beside that place.
"""

import functools
import time
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.comparing import Answer, answers, cause_of, gap_at
from gpude._jit.consumers import stepping
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.consumers.cost import elements, has_loops
from gpude._jit.errors import TraceError, located
from gpude._jit.integrals import LIMITS, QUAD_FAILED, Gap
from gpude._jit.probes import Region, on_every_side, spread_units
from gpude._problem.verification import UNTRUSTED, may_be_called
from gpude.algorithms.shared.box import Box
from gpude.backends.scorer import Scorer, TracedFunction

_REACH = 0.25  # Of the box's width, on each side of the best point.
# A point's distance from the best is this power of a uniform draw, so all scales are tried.
_CROWDING = 3
# The check may take this share of a long search's time, or that of a short one's up to a limit.
_SHARE_OF_A_LONG, _SHARE_OF_A_SHORT, _MOST_OF_A_SHORT = 0.015, 0.25, 0.01
_SURVEYED_ELEMENTS, _MOST_SURVEYED, _TRIED, _ALWAYS_TRIED = 100_000, 48, 8, 2
_LEAST_WORK = 100_000  # Of the walk to other sides of the branches, most of which lie elsewhere.
_CLEARLY_LOWER = 1e-6  # As a share of the best value.
_NOISE = 0.01  # A gap of this share of the function's size, put down to rounding, gets a caveat.
_FLOAT64 = np.dtype(np.float64)


class Caveat(NamedTuple):
    """A reason to doubt a result. Of several, the gravest is given."""

    gravity: int  # From 1 on, it is worth a warning.
    text: str


def check_surroundings(
    scorer: Scorer, box: Box, best: Array, value: float, seconds: float
) -> list[Caveat]:
    """Raises a TraceError if a trace is wrong near the best point of a search of `seconds`."""
    allowed = max(_SHARE_OF_A_LONG * seconds, min(_SHARE_OF_A_SHORT * seconds, _MOST_OF_A_SHORT))
    best, caveats = best.astype(np.float64), []
    for part in scorer.traced_functions:
        region = Region(len(best), functools.partial(_around, box, best))
        if part.constraint is None:
            region = region._replace(admits=functools.partial(may_be_called, scorer))
        caveats += _Check(part, region, best, value).run(allowed / len(scorer.traced_functions))
    return caveats


def _around(box: Box, best: Array, units: Array) -> Array:
    offsets = 2 * units - 1
    # The largest offset to the power of dim is uniform, whatever the dim.
    offsets *= np.abs(offsets).max(axis=1, keepdims=True) ** (_CROWDING * units.shape[1])
    centre, widths = box.to_logs(best), (box.first_upper - box.first_lower).astype(np.float64)
    moved = centre + _REACH * widths * offsets
    # Mirrored at the bounds, as points on them have ties and zeros that the search does not meet.
    moved = np.where((moved < box.lower) | (moved > box.upper), 2 * centre - moved, moved)
    return box.decode(np.clip(moved, box.lower, box.upper))


class _Check:
    """Compares one function with its trace in a region."""

    def __init__(self, part: TracedFunction, region: Region, best: Array, value: float) -> None:
        self._part, self._trace, self._region = part, part.trace, region
        self._best, self._value = best, value
        self._findings = part.trace.findings

    def run(self, seconds: float) -> list[Caveat]:
        trace, region = self._trace, self._region
        self._deadline = time.thread_time() + seconds
        sides = on_every_side(trace.graph, region, self._deadline - seconds / 2, _LEAST_WORK)
        count = min(_SURVEYED_ELEMENTS // elements(trace.graph), _MOST_SURVEYED)
        spread = region.at(spread_units(region.dim)[::-1][: max(count, _TRIED)])
        points, most = np.vstack([sides, spread]), len(sides) + _TRIED
        if trace.integrals or (count >= _TRIED and not has_loops(trace.graph)):
            self._compare_where_it_matters(points, most)
        elif self._part.constraint is None:
            self._compare_where_lower(points[:most])
        of_stiffness = self._of_stiffness()
        # Where the function has no value either, too many steps are one more way to fail.
        lost = [*self._findings.lost, *([] if of_stiffness else self._findings.stiff)]
        return [*of_stiffness, *self._of_limits(), *self._of_failures(lost), *self._of_noise()]

    def _answers(self, points: Array, least: int = _ALWAYS_TRIED) -> list[Answer | None]:
        return list(answers(self._trace, points, self._region, lambda: self._deadline, least))

    def _compare_where_it_matters(self, points: Array, most: int) -> None:
        integrals, is_void = self._trace.integrals, np.zeros(len(points), np.bool_)
        if integrals:
            found, statuses = integrals.surveyed(points)
            self._findings = self._findings.with_failures(points, found, statuses)
            is_void = (statuses != stepping.SOLVED) & (statuses != QUAD_FAILED)
        else:
            found = BatchedGraph(self._trace.graph, _FLOAT64)(points)
        lacking = np.flatnonzero(~np.isfinite(found).all(axis=1) & ~is_void)[:_ALWAYS_TRIED]
        order = [k for k in dict.fromkeys([*lacking, *range(most)]) if not is_void[k]]
        for answer, values in zip(self._answers(points[order]), found[order]):
            if answer:
                self._require_agreement(answer, values)

    def _compare_where_lower(self, points: Array) -> None:
        """Evaluates a slow graph only where the function beats the best point."""
        bar = self._value - _CLEARLY_LOWER * abs(self._value)
        # One call of a function with a long loop can take longer than the whole search.
        tried = self._answers(points, least=1)
        lower = [answer for answer in tried if answer and answer.values[0] < bar]
        if lower:
            lowest = min(lower, key=lambda answer: answer.values[0])
            found = BatchedGraph(self._trace.graph, _FLOAT64)(lowest.point[None])[0]
            self._require_agreement(lowest, found)

    def _require_agreement(self, answer: Answer, found: Array) -> None:
        gap = gap_at(self._trace, answer, found)
        if gap in (Gap.NOT_THE_SOLVERS, Gap.OURS_IS_WORSE):
            error = TraceError(
                f"{self._part.label} gives {answer} near the best point, at "
                f"x={answer.point.tolist()}, but the kernel made from it gives {found}. "
                f"{cause_of(self._trace, answer, found, gap)} {UNTRUSTED}"
            )
            raise located(error, self._trace.line)

    def _of_stiffness(self) -> list[Caveat]:
        tried = self._answers(self._findings.stiff[:_TRIED])
        if not (valued := [one for one in tried if one and np.isfinite(one.values).all()]):
            return []
        lowest = min(valued, key=lambda answer: answer.values[0])
        is_better = bool(self._part.constraint is None and lowest.values[0] < self._value)
        text = (
            "Part of the box had no value, because an ODE takes too many steps there for the "
            f"kernel's integrator. At x={lowest.point.tolist()}, {self._trace.name} gives {lowest}"
            f"{', which is lower than this result' * is_better}. An optimum in that part cannot "
            "be found: narrow the bounds, or leave out @gpude.jit."
        )
        return [Caveat(1 + is_better, text)]

    def _of_limits(self) -> list[Caveat]:
        text = (
            "Part of the box had no value, because a count passed its limit there, as at x={}. "
            f"{LIMITS} An optimum in that part cannot be found."
        )
        return [Caveat(1, text.format(point.tolist())) for point in self._findings.endless[:1]]

    def _of_failures(self, lost: list[Array]) -> list[Caveat]:
        text = (
            "Part of the box had no value, because an integral failed there: the solution blows "
            "up, or the slope or the integrand has no value. One such point is x={}."
        )
        return [Caveat(0, text.format(point.tolist())) for point in lost[:1]]

    def _answer_at_best(self) -> Answer | None:
        """The last check has usually called the function at this very point."""
        known = (self._trace.at_bests or {}).get(self._best.tobytes())
        return self._answers(self._best[None])[0] if known is None else Answer(self._best, known)

    def _of_noise(self) -> list[Caveat]:
        is_due = self._part.constraint is None and self._trace.findings.scale
        is_due = is_due and not self._trace.has_odes and np.isfinite(self._value)
        answer = self._answer_at_best() if is_due else None
        least = _NOISE * max(self._trace.findings.scale, abs(self._value))
        if not (answer and least < abs(answer.values[0] - self._value) < np.inf):
            return []
        if not self._trace.agrees(self._best, answer.values, np.array([self._value])).all():
            return []  # It lies on the edge of a branch, from which it has been moved.
        text = (
            f"The best value is rounding noise: {self._trace.name} itself gives {answer} there. "
            "Narrow the bounds, or write the function so that less cancels."
        )
        return [Caveat(2, text)]
