"""The check around a search's best point, and of where the kernel's integrator gave up.

The best point alone cannot show a trace that is too high, or has no value, where the function's own
optimum lies. The search then ends beside that place.
"""

import functools
import time
from collections.abc import Callable

import numpy as np

from gpude._base.typing import Array
from gpude._jit.agreement import Gap
from gpude._jit.checking import Answer, answers, cause_of, gap_at, shown_answer
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.consumers.cost import elements, has_loops
from gpude._jit.errors import TraceError, located
from gpude._jit.probes import Region, on_every_side, spread_units
from gpude._problem.verification import UNTRUSTED, may_be_called
from gpude.algorithms.shared.arrays import Proposal
from gpude.algorithms.shared.box import Box
from gpude.backends.choice import Hardware, open_scorer
from gpude.backends.scorer import Scorer, TracedFunction

_REACH = 0.25  # Of the box's width, on each side of the best point.
# A point's distance from the best is this power of a uniform draw, so all scales are tried.
_CROWDING = 3
# The check may take this share of a long search's time, or that of a short one's up to a limit.
_SHARE_OF_A_LONG, _SHARE_OF_A_SHORT, _MOST_OF_A_SHORT = 0.015, 0.25, 0.01
_SURVEYED_ELEMENTS, _TRIED, _MOST_SURVEYED = 100_000, 8, 64
_CLEARLY_LOWER = 1e-6  # As a share of the best value.
_FLOAT64 = np.dtype(np.float64)


def check_surroundings(
    scorer: Scorer, box: Box, hardware: Hardware, best: Array, value: float, seconds: float
) -> str | None:
    """Raises a TraceError if a trace is wrong near the best point of a search that took `seconds`.

    Returns a note for the result if there are points without a value because an ODE failed.
    """
    allowed = max(_SHARE_OF_A_LONG * seconds, min(_SHARE_OF_A_SHORT * seconds, _MOST_OF_A_SHORT))
    best, notes = best.astype(np.float64), []
    for part in scorer.traced_functions:
        admits = functools.partial(may_be_called, scorer) if part.constraint is None else None
        region = Region(len(best), functools.partial(_around, box, best))
        check = _Check(part, region._replace(admits=admits) if admits else region, hardware, value)
        notes.append(check.run(allowed / len(scorer.traced_functions)))
    return next(filter(None, notes), None)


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

    def __init__(
        self, part: TracedFunction, region: Region, hardware: Hardware, best_value: float
    ) -> None:
        self._part, self._trace, self._region = part, part.trace, region
        self._hardware, self._best_value = hardware, best_value

    def run(self, seconds: float) -> str | None:
        trace, region, deadline = self._trace, self._region, time.thread_time() + seconds
        sides = on_every_side(trace.graph, region, deadline - seconds / 2)
        count = min(_SURVEYED_ELEMENTS // elements(trace.graph), _MOST_SURVEYED)
        spread = region.at(spread_units(region.dim)[::-1][: max(count, _TRIED)])
        points = np.vstack([sides, spread])
        if count >= _TRIED and not has_loops(trace.graph):
            found = BatchedGraph(trace.graph, _FLOAT64)(points)
            lacking = np.flatnonzero(~np.isfinite(found).all(axis=1))[:2]
            order = list(dict.fromkeys([*lacking, *range(len(sides) + _TRIED)]))
            tried = zip(answers(trace, points[order], region, lambda: deadline), found[order])
            return self._compare([(answer, values) for answer, values in tried if answer])
        # A slow graph is evaluated only where the function beats the best point, or seemed stiff.
        suspects = [*filter(None, answers(trace, trace.stiff_points[:2], region, lambda: np.inf))]
        if self._part.constraint is None:
            bar = self._best_value - _CLEARLY_LOWER * abs(self._best_value)
            nearby = filter(
                None, answers(trace, points[: len(sides) + _TRIED], region, lambda: deadline)
            )
            lower = [answer for answer in nearby if answer.values[0] < bar]
            suspects += sorted(lower, key=lambda answer: answer.values[0])[:2]
        if not suspects:
            return None
        points = np.array([answer.point for answer in suspects])
        return self._compare(list(zip(suspects, self._evaluator()(points))))

    def _evaluator(self) -> Callable[[Array], Array]:
        """NumPy takes seconds to go through the steps of a stiff system, and a kernel does not."""
        trace = self._trace
        if not (len(trace.stiff_points) and trace.graph.output.size == 1):
            return BatchedGraph(trace.graph, _FLOAT64)
        hardware = self._hardware
        score = open_scorer(Scorer(1, trace.graph), hardware, self._region.dim, _FLOAT64)
        return lambda points: score(Proposal(points, np.zeros(len(points))))

    def _compare(self, pairs: list[tuple[Answer, Array]]) -> str | None:
        trace, lost = self._trace, []
        for answer, found in pairs:
            if trace.has_odes and np.isnan(found).all():
                lost += [answer] * bool(np.isfinite(answer.values).all())
                continue
            gap = gap_at(trace, answer, found, abs(self._best_value))
            is_harmless = gap is Gap.SCIPY_IS_LOOSE or gap is Gap.SCIPY_MISSES_A_PULSE
            if gap and not is_harmless:
                error = TraceError(
                    f"{self._part.label} gives {shown_answer(answer)} near the best point, at "
                    f"x={answer.point.tolist()}, but the kernel made from it gives {found}. "
                    f"{cause_of(trace, answer, found)} {UNTRUSTED}"
                )
                raise located(error, trace.line)
        return self._note(min(lost, key=lambda answer: answer.values[0])) if lost else None

    def _note(self, lost: Answer) -> str:
        is_better = self._part.constraint is None and lost.values[0] < self._best_value
        return (
            f"Part of the box had no value, because an ODE is too stiff there for the kernel's "
            f"integrator, or its integration failed. At x={lost.point.tolist()}, "
            f"{self._trace.name} gives {shown_answer(lost)}"
            f"{', which is lower than this result' * bool(is_better)}. "
            "An optimum in that part cannot be found: narrow the bounds, or leave out @gpude.jit."
        )
