"""Evaluates a graph with integrals for its checks, and tells whose error a gap to SciPy is.

NumPy needs a second for a few thousand steps, so a compiled evaluator is used if there is one.
Tolerances are data, so one kernel also solves the ODEs more loosely and more carefully than asked.
"""

import enum
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers import stepping
from gpude._jit.consumers.by_scipy import GraphByScipy
from gpude._jit.graph import Graph, apply, constant, gather
from gpude._jit.nodes import Apply, Constant, Node, Ode, OdeParts, Op

Evaluator = Callable[[Array], Array]
# The statuses beside those of an ODE.
QUAD_FAILED, OUT_OF_ROUNDS = stepping.STIFF + 1, stepping.STIFF + 2

LIMITS = (
    "Where x decides a count, a kernel allows 100,000 rounds of a loop, 10,000 appended numbers, "
    "256 elements of np.arange, and in np.bincount its minlength or else 64 bins."
)

_GAVE_UP = Apply("gave_up")
_MUCH_WORSE = 10  # Two solvers at one tolerance differ in their errors by up to about this factor.
_FAR_OUT = 1e-3  # The share of the value by which SciPy's error is worth a word.
_SPREAD = 3  # One loose solution's error may happen to be this much below the usual.
_NO_CHANCE = 3  # At one point, SciPy may be far nearer by luck, as it often is in a chaotic system.
# At a kink in the slope RK45 sometimes underrates its error, and a search finds those points.
_SLIGHT_OF_THE_VALUE, _SLIGHT_OF_THE_SCALE = 1e-2, 1e-7
_LOOSEST_RTOL, _TIGHTEST_RTOL = 1e-4, 1e-13


class _Care(NamedTuple):
    """The factors on an ODE's tolerances, and on its most attempts."""

    tolerance: float
    attempts: float = 1


# No factor is 1, which the graph might merge with another constant and so need another kernel.
_AS_ASKED, _LOOSE, _CAREFUL = _Care(1 + 2.0**-40), _Care(100.1), _Care(1.001e-3, 10)


class Gap(enum.Enum):
    """What lies behind a gap between a function and its trace."""

    NOT_THE_SOLVERS = enum.auto()
    WITHIN_REASON = enum.auto()
    OURS_IS_WORSE = enum.auto()
    SCIPY_IS_LOOSE = enum.auto()
    SCIPY_MISSES_A_PULSE = enum.auto()


def has_integrals(graph: Graph) -> bool:
    """Whether it has integrals, or a loop that may give up as they may."""
    return any(node.op in (Op.ODE, Op.QUAD) for node in graph.nodes) or may_give_up(graph)


def may_give_up(graph: Graph) -> bool:
    return any(node.detail == _GAVE_UP for node in graph.nodes)


class Integrals:
    """A graph with ODEs or quadratures. `open_graph` makes the function that evaluates a graph."""

    def __init__(self, graph: Graph, open_graph: Callable[[Graph], Evaluator]) -> None:
        self._graph, self._open_graph = graph, open_graph
        self._evaluator = functools.cache(lambda care: open_graph(_with_status(graph, care)))
        odes = [node for node in graph.nodes if node.op is Op.ODE]
        self.has_odes, self._has_nested_odes = bool(odes), any(node.loops for node in odes)
        self.has_odeint = any(node.detail_as(Ode).is_odeint for node in odes)
        self.is_forced = any(node.detail_as(Ode).is_forced for node in odes)
        self._is_known_loose = False
        self._lead = 0  # The points at which ours was far worse than SciPy's, less the others.

    def surveyed(self, points: Array, care: _Care = _AS_ASKED) -> tuple[Array, Array]:
        """Returns the graph's values, and for each point the worst status of an integral."""
        found = self._evaluator(care)(points.astype(np.float64))
        values, statuses = found[:, :-1], found[:, -1]
        if self._has_nested_odes:  # Their status is not known outside their loop.
            is_lost = np.isnan(values).all(axis=1) & (statuses != OUT_OF_ROUNDS)
            statuses = np.where(is_lost, stepping.DIVERGED, statuses)
        return values, statuses

    def solved_at(self, point: Array) -> dict[Node, Array]:
        """Returns the value at a point of each integral that lies in no loop."""
        if not (solved := _outermost(self._graph)):
            return {}
        values = self._solver(point[None].astype(np.float64))[0]
        parts = np.split(values, np.cumsum([node.size for node in solved]))
        return {node: part.reshape(node.shape) for node, part in zip(solved, parts)}

    @functools.cached_property
    def _solver(self) -> Evaluator:
        solved = _outermost(self._graph)
        return self._open_graph(Graph(gather(solved, np.arange(sum(n.size for n in solved)))))

    def explain_gap(
        self, point: Array, plain: Array, found: Array, slack: Callable[[], Array], scale: float
    ) -> Gap:
        """Judges both sides by a careful solution.

        `slack` estimates the error of rounding, and `scale` is the function's size over the box.
        """
        (exact,), (status,) = self.surveyed(point[None], _CAREFUL)
        if status not in (stepping.SOLVED, QUAD_FAILED):
            return Gap.WITHIN_REASON  # So close to a failure, neither side has a sure value.
        loose = self.surveyed(point[None], _LOOSE)[0][0] if self.has_odeint else exact
        with np.errstate(invalid="ignore"):
            theirs, ours = np.abs(plain - exact), np.abs(found - exact)
            allowed = _SPREAD * np.nan_to_num(np.abs(loose - exact))
            if not np.isfinite(theirs + ours).all():
                return self._without_a_value(point, plain, found, exact)
            is_far_worse = (ours > _MUCH_WORSE * theirs + _FAR_OUT * np.abs(exact)).any()
            self._lead += 1 if is_far_worse else -1
            if is_far_worse and self._lead >= _NO_CHANCE:
                return Gap.OURS_IS_WORSE
            is_usual = theirs <= np.maximum(allowed, _SPREAD * ours)
            if (is_usual & (ours <= _MUCH_WORSE * theirs + allowed)).all():
                return Gap.WITHIN_REASON
            if is_usual.all():
                allowed += _SLIGHT_OF_THE_VALUE * np.abs(exact) + _SLIGHT_OF_THE_SCALE * scale
                is_slight = (ours <= allowed).all() or (ours <= allowed + slack()).all()
                return Gap.WITHIN_REASON if is_slight else Gap.OURS_IS_WORSE
        return self._by_scipy(point.astype(np.float64), plain, exact, allowed, slack)

    def _without_a_value(self, point: Array, plain: Array, found: Array, exact: Array) -> Gap:
        """An error may leave a solution slightly negative, and so its logarithm undefined."""
        if np.isfinite(plain + exact).all():
            return Gap.OURS_IS_WORSE
        if self.has_odeint and np.isfinite(found).all():
            alike = GraphByScipy(self._graph)(point[None].astype(np.float64))[0]
            if (np.isfinite(alike) == np.isfinite(plain)).all() and not np.isfinite(plain).all():
                return Gap.SCIPY_IS_LOOSE
        return Gap.NOT_THE_SOLVERS

    def _by_scipy(
        self, point: Array, plain: Array, exact: Array, allowed: Array, slack: Callable[[], Array]
    ) -> Gap:
        """Has SciPy solve the graph's ODEs as the function does. That is slow, so it comes last."""
        is_far = (np.abs(plain - exact) > _FAR_OUT * np.abs(exact)).any()
        if self._is_known_loose and not (self.is_forced and is_far):
            return Gap.SCIPY_IS_LOOSE if is_far else Gap.WITHIN_REASON
        solver = GraphByScipy(self._graph)
        alike = solver(point[None])[0] if self.has_odeint else exact
        if solver.has_failed:
            return Gap.WITHIN_REASON
        unexplained = np.abs(plain - alike) - np.abs(alike - exact) - allowed
        if not (unexplained <= 0).all():
            return Gap.WITHIN_REASON if (unexplained <= slack()).all() else Gap.NOT_THE_SOLVERS
        if is_far and self.is_forced and solver.has_stepped_over():
            return Gap.SCIPY_MISSES_A_PULSE
        self._is_known_loose = True
        return Gap.SCIPY_IS_LOOSE if is_far else Gap.WITHIN_REASON


def _outermost(graph: Graph) -> list[Node]:
    return [node for node in graph.nodes if node.op in (Op.ODE, Op.QUAD) and not node.loops]


def _with_status(graph: Graph, care: _Care) -> Graph:
    """Returns the graph with other tolerances, and with a status after its values."""
    made, status = dict[Node, Node](), constant(stepping.SOLVED)
    for node in graph.nodes:
        args = [made[arg] for arg in node.args]
        if node.op is Op.ODE:
            parts = OdeParts(*args[: len(OdeParts._fields)])
            method = parts.method.detail_as(Constant).value.copy()
            rtol = method[0] * care.tolerance
            method[0] = np.clip(rtol, min(method[0], _TIGHTEST_RTOL), max(method[0], _LOOSEST_RTOL))
            method[stepping.MOST_ATTEMPTS] *= care.attempts
            atol = apply("multiply", parts.atol, constant(care.tolerance))
            args[: len(parts)] = parts._replace(method=constant(method), atol=atol)
        made[node] = new = Node(node.detail, args, node.shape)
        if node.op is Op.ODE and not node.loops:
            status = apply("maximum", status, gather([new], np.array(new.size - 1)))
        elif node.op is Op.QUAD and not node.loops:
            value = gather([new], np.array(0))
            is_lost = apply("not_equal", value, value)
            status = apply("where", is_lost, constant(QUAD_FAILED), status)
    for node in graph.nodes:
        if node.detail == _GAVE_UP:
            status = apply("where", made[node], constant(OUT_OF_ROUNDS), status)
    output = made[graph.output]
    return Graph(gather([output, status], np.arange(output.size + 1)))
