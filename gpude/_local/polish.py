"""Local methods from one point, which Python steers. The best point tried is the answer."""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gpude._base.typing import Array
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph, gather
from gpude._local.constraints import SurfaceConstraints
from gpude._local.descents import (
    SETTLED,
    follow_gradients,
    follow_simplex,
    follow_with_limited_memory,
)
from gpude._local.exact import ExactDescents
from gpude._local.jacobians import Jacobian
from gpude._local.ledger import Found, Ledger, Spent
from gpude._local.sqp import Sqp
from gpude._local.surface import Surface
from gpude._problem.prepared import PreparedProblem
from gpude._problem.problem import box_of, calls_of, constraints_of
from gpude._problem.verification import verify_trace
from gpude.backends.choice import Hardware, can_run, open_scorer
from gpude.backends.lanes import Ending
from gpude.backends.python.deadline import OutOfTime

EVALUATIONS_PER_DIM = 1000
_MOST_FOR_A_SIMPLEX = 12  # Variables. With more it needs more evaluations than the budget has.
_PASSES = 4  # Of each method. Each fits the scales anew, which is what gets along a curved valley.
_MANY_VARIABLES = 20  # With more, a rough first descent saves most of the evaluations.
_SHARE_OF_THE_GAP = 1e-2  # To a rival's value. A pass that closes less of it is the last.
_TIE = 1e-8  # As a share of a surface's unit.
_FIRST_REACH = 10  # Of a constrained descent, in steps.
_NOISE_SHARE = 1e-12  # More than a sum's order changes, as when threads share it.


class Polisher:
    """Descends from points of one problem. It works in float64, whatever the search did."""

    def __init__(self, prepared: PreparedProblem, hardware: Hardware) -> None:
        problem, scorer = prepared.problem, prepared.scorer
        self.box = box_of(problem)
        # NumPy takes a hundred times as long as a kernel to put one point through a graph.
        if scorer.graph and hardware.backend != "numpy" and scorer.fused and can_run("native"):
            hardware = Hardware("native")
        else:
            hardware = hardware.for_a_few_points(scorer)
        self._score = open_scorer(scorer, hardware, problem.dim, np.dtype(np.float64))
        self._scorer, self._hardware = scorer, hardware
        tolerance = problem.equality_tolerance
        self.constraints = [one.widened(tolerance) for one in constraints_of(problem)]
        self._calls = calls_of(problem, hardware)

    def ledger(self, start: Array, seed: Sequence[int], deadline: float, budget: float) -> Ledger:
        """`seed` is for the noise of a noisy built-in problem."""
        start, noise = (
            self.box.round_integers(start.astype(np.float64)),
            np.random.default_rng(seed),
        )
        return Ledger(self._scorer, self._score, start, noise, budget, deadline)

    def constraints_on(self, surface: Surface) -> SurfaceConstraints:
        return SurfaceConstraints(surface, self.constraints, self._calls, self._jacobian)

    @functools.cached_property
    def _jacobian(self) -> Jacobian | None:
        """Of the objective and the constraints' own values, if all of those are traced."""
        scorer = self._scorer
        if not (scorer.graph and scorer.has_exact_slopes):
            return None
        objective = gather([scorer.graph.output], np.zeros(1, np.int64))
        parts = [objective, *(graph.output for graph in scorer.constraint_graphs)]
        with contextlib.suppress(TraceError):  # With its slopes, the graph is too large.
            graph = Graph(gather(parts, np.arange(sum(part.size for part in parts))))
            return Jacobian(graph, len(self.box.lower), self._hardware)
        return None

    @functools.cached_property
    def _exact(self) -> ExactDescents | None:
        return ExactDescents.for_problem(self._scorer, self.box, self._hardware)

    def follow_exact_gradients(self, ledger: Ledger) -> bool:
        """Descends in a kernel, if the problem is compiled, and says whether it came to rest."""
        if self.constraints or not self._exact or (left := ledger.budget - ledger.evaluations) < 1:
            return False
        tasks, made = self._exact.tasks(ledger.best.x[None]), 0
        tasks["pause_at"], tasks["pause_below"] = np.inf, np.nan
        for _ in self._exact.launches(
            tasks, None, int(min(left, EVALUATIONS_PER_DIM * len(ledger.best.x)))
        ):
            cost, made = int(tasks["evaluations"][0]) - made, int(tasks["evaluations"][0])
            ledger.charge(cost, self._exact.points(tasks)[0], tasks["least"][0])
            ledger.require_time()
        return bool(tasks["ending"][0] == Ending.AT_REST)

    def polish(self, ledger: Ledger) -> bool:
        """Makes a whole polish from the ledger's start, and says whether it has converged."""
        surface = Surface(self.box, ledger, ledger.best.x)
        with until_spent():
            if surface.dim:
                ledger.scores(ledger.best.x[None])
                has_ended = self.descend(surface)
                is_on_plateau = surface.unit == 0 and len(ledger.gains) == 1
                return has_ended and not is_on_plateau and not self._is_noisy(ledger)
        return False

    def _is_noisy(self, ledger: Ledger) -> bool:
        """Whether the best value is mere luck, in which case a descent's end shows nothing."""
        if self._scorer.fused:
            return self._scorer.noisy
        return differ_by_noise(ledger.best.value, ledger.scores(ledger.best.x[None])[0, 0])

    def verified(self, found: Found) -> Found:
        """Gives an answer the last check, since a descent seeks out the very edge of a branch."""
        if found.evaluations:
            for moved in verify_trace(self._scorer, self.box, self._hardware, found.of_run(0)):
                value, violation = moved.scores[0]
                return found._replace(x=moved.points[0], value=value, violation=violation)
        return found

    def descend(
        self, surface: Surface, rival: float = math.inf, slopes_are_spent: bool = False
    ) -> bool:
        """Goes downhill from the ledger's best point, and says whether the gains have ended.

        It gives up early if it is far from catching up with the value `rival`.
        """
        best = surface.ledger.best
        if not surface.dim or math.isnan(best.value):
            return False
        if self.constraints:
            return self._descend_within_constraints(surface)
        if not math.isfinite(best.value):
            return False
        gains = False
        if slopes_are_spent:
            surface.fit_scales()
        else:
            _follow_slopes(surface, rival)
        if abs(surface.ledger.best.value - rival) <= _TIE * surface.unit:
            return True  # The simplex has been tried there.
        # A simplex needs no smoothness, and gets along valleys in which differences lose digits.
        for _ in range(_PASSES if surface.dim <= _MOST_FOR_A_SIMPLEX else 0):
            if not (gains := _gains(surface, lambda: follow_simplex(surface, rival), rival)):
                break
        return not gains

    def _descend_within_constraints(self, surface: Surface) -> bool:
        ledger, constraints = surface.ledger, self.constraints_on(surface)
        for _ in range(2 * _PASSES):
            before = ledger.best
            surface.fit_scales()
            Sqp(surface, constraints, _FIRST_REACH, is_central=True).descend(lambda *_: False)
            gain = before.value - ledger.best.value
            if not (ledger.best.violation < before.violation or gain > SETTLED * surface.unit):
                return math.isfinite(ledger.best.value)
        return False


def differ_by_noise(first: float, second: float) -> bool:
    """Whether two values at one point differ by more than rounding."""
    return bool(abs(first - second) > _NOISE_SHARE * abs(first))


@contextlib.contextmanager
def until_spent() -> Iterator[None]:
    """Ends when a surface is spent, and keeps what SciPy says about its own steps from the user."""
    with contextlib.suppress(Spent, OutOfTime), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="scipy.optimize")
        yield


def _follow_slopes(surface: Surface, rival: float) -> None:
    if surface.dim > _MANY_VARIABLES:
        surface.fit_unit()
        if surface.unit > 0:
            follow_with_limited_memory(surface, rival, is_central=False)
    method = functools.partial(follow_gradients, surface, rival)
    for turn in range(2 * _PASSES):
        # Relative steps cannot change a sign, so they take turns with plain ones.
        gains = _gains(surface, method, rival, relative=turn % 2 == 1)
        if turn and not gains:
            break


def _gains(
    surface: Surface, method: Callable[[], None], rival: float, relative: bool = False
) -> bool:
    """Makes one pass of a method, and says whether it gained enough for another."""
    surface.fit_scales(relative)
    before = surface.ledger.best.value
    if surface.unit > 0:
        method()
    after = surface.ledger.best.value
    return before - after > max(SETTLED * surface.unit, _SHARE_OF_THE_GAP * (after - rival))
