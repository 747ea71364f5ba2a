"""The last check of a call: the user's own functions, at the point that the kernel found best.

An optimiser seeks out the part of the box where a trace is wrong, so this is the point to check.
Its evaluations are not counted.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.comparing import WAY_OUT, Answer, cause_of
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.errors import TraceError, located
from gpude._jit.integrals import Gap
from gpude.algorithms.shared.arrays import Proposal
from gpude.algorithms.shared.box import Box
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.algorithms.shared.ranking import best_place, rank_keys, total_violation
from gpude.backends.choice import Hardware, open_scorer
from gpude.backends.scorer import Scorer, TracedFunction

_NEIGHBOURS = 48  # Tried at each distance.
# As shares of each coordinate: from one rounding error up to what a long sum's errors can reach.
_DISTANCES = {"float64": 2.0 ** np.arange(-52, -30, 3), "float32": 2.0 ** np.arange(-23, -14, 2)}
_FLOAT64 = np.dtype(np.float64)
UNTRUSTED = f"The result cannot be trusted; this error's `partial_result` holds it. {WAY_OUT}"


class _Disagreement(NamedTuple):
    """What a function and its kernel gave at a point where they differ."""

    part: TracedFunction
    answer: Answer
    plain: object
    kernel: Array
    gap: Gap = Gap.NOT_THE_SOLVERS


def verify_trace(
    scorer: Scorer, box: Box, hardware: Hardware, bests: Evaluations
) -> Iterator[Evaluations]:
    """Checks the best of some runs' best points, whose scores are a value and a violation.

    If rounding has put it on a branch's wrong side, this gives a point nearby to take its place,
    and goes on to whichever is the best then.
    """
    if not (scorer.traced_functions and len(bests.rows)):
        return
    scores, moved = bests.scores.copy(), set[int]()
    while (k := best_place(*scores.T)) not in moved:
        point, (value, violation) = box.round_integers(bests.points[k]), scores[k]
        if not (found := _disagreement(scorer, point, value, violation)):
            return
        trace, nearby = found.part.trace, None
        if found.gap is Gap.NOT_THE_SOLVERS:  # No point nearby can mend a gap between two solvers.
            nearby = _verified_nearby(scorer, box, hardware, point, violation)
        if nearby is None:
            kernel = found.kernel.tolist() if found.part.constraint else found.kernel[0]
            error = TraceError(
                f"{found.part.label} gives {found.plain} at the best point, x={point.tolist()}, "
                f"but the kernel made from it gives {kernel}. "
                f"{cause_of(trace, found.answer, found.kernel, found.gap)} {UNTRUSTED}"
            )
            raise located(error, trace.line)
        scores[k] = nearby[1:]
        moved.add(k)
        yield Evaluations(bests.rows[[k]], nearby[0][None], scores[[k]], np.zeros(1, np.int64))


def _disagreement(
    scorer: Scorer, point: Array, value: float, violation: float
) -> _Disagreement | None:
    kernel, nothing = np.array([value], point.dtype), np.array([np.nan])
    for part in scorer.traced_functions:
        if part.constraint is None and not may_be_called(scorer, point):
            if value == np.inf:
                continue
            answer = Answer(point, nothing, ValueError())
            return _Disagreement(part, answer, "no value, by keep_feasible,", kernel)
        try:
            plain = part.trace.plain_at_best(point)
        except Exception as error:
            if np.isnan(value) or (part.constraint and np.isinf(violation)):
                continue  # The kernel has no value there either.
            return _Disagreement(part, Answer(point, nothing, error), repr(error), kernel)
        if part.constraint is None:
            # NaN ranks last, so it is the best only where nothing was found, as the status says.
            if not np.isnan(value) and (gap := _harmful_gap(part, point, plain, kernel)):
                return _Disagreement(part, Answer(point, plain), plain[0], kernel, gap)
        elif gap := _gap_in_violations(part, point, plain, violation):
            traced = BatchedGraph(part.trace.graph, point.dtype)(point[None])[0]
            return _Disagreement(part, Answer(point, plain), plain.tolist(), traced, gap)
    return None


def _harmful_gap(part: TracedFunction, point: Array, plain: Array, found: Array) -> Gap | None:
    gap = part.trace.gap(point, plain, found)
    return None if gap is Gap.SCIPY_IS_LOOSE else gap


def may_be_called(scorer: Scorer, point: Array) -> bool:
    """Whether a traced objective's constraints, as the user wrote them, allow it this point."""
    if not scorer.guard:
        return True
    values = np.zeros(scorer.width)
    for part in scorer.traced_functions:
        if part.constraint:
            values[part.columns] = part.constraint.violations(part.trace.plain(point))
    for plain in scorer.host_functions:
        given = point[None].copy() if plain.vectorized else point.copy()
        try:
            value = plain.function(given, *plain.args)
        except Exception:
            if scorer.errors is None:
                raise
            return False
        values[plain.columns] = plain.scored(value)
    return not scorer.functions.is_refused(values)


def _gap_in_violations(
    part: TracedFunction, point: Array, plain: Array, violation: float
) -> Gap | None:
    assert part.constraint is not None
    if violation == 0 and not part.constraint.violations(plain).any():
        return None
    traced = BatchedGraph(part.trace.graph, point.dtype)(point[None])[0]
    if violation == 0:  # The kernel's own value was within the limits, whatever NumPy's is.
        traced = np.clip(traced, part.constraint.lower, part.constraint.upper).astype(point.dtype)
    return _harmful_gap(part, point, plain, traced)


def _verified_nearby(
    scorer: Scorer, box: Box, hardware: Hardware, point: Array, violation: float
) -> tuple[Array, float, float] | None:
    """The best point within a few rounding errors at which the functions and their traces agree."""
    dtype = box.lower.dtype
    hardware = hardware.for_a_few_points(scorer)
    score = open_scorer(scorer, hardware, len(point), dtype)
    exact = open_scorer(scorer, hardware, len(point), _FLOAT64)
    generator, centre = np.random.default_rng(0), point
    sizes = box.magnitudes(point)
    verified = []
    for distance in _DISTANCES[dtype.name]:
        axes = np.eye(len(point))[generator.permutation(len(point))[:_NEIGHBOURS]]
        steps = np.vstack([axes, -axes, generator.uniform(-1, 1, (_NEIGHBOURS, len(point)))])
        points = np.clip(centre + distance * sizes * steps, box.least, box.greatest).astype(dtype)
        noise = np.zeros(len(points), dtype)
        scores, keys = (
            score(Proposal(points, noise)),
            rank_keys(exact(Proposal(points.astype(_FLOAT64), noise))),
        )
        # On several edges at once, each step may mend only one, so the search goes on from there.
        order = np.argsort(keys, kind="stable")
        centre = points[order[0]]
        for k in order[:_NEIGHBOURS]:
            found = float(scores[k, 0]), float(total_violation(scores[k]))
            if (found[1] > 0 and violation == 0) or _disagreement(scorer, points[k], *found):
                continue
            verified.append((points[k], *found))
            break
    if not verified:
        return None
    return verified[best_place(*np.array([found[1:] for found in verified]).T)]
