"""`polish=`: local methods from a run's best point. The best point tried is the answer."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gpude._base.typing import Array
from gpude._local.constraints import SurfaceConstraints
from gpude._local.descents import SETTLED, follow_gradients, follow_simplex
from gpude._local.surface import Found, Spent, Surface
from gpude._problem.prepared import PreparedProblem
from gpude._problem.problem import box_of, calls_of, constraints_of
from gpude._problem.verification import verify_trace
from gpude.algorithms.shared.arrays import Owners, Proposal
from gpude.backends.choice import Hardware, can_run, open_scorer
from gpude.backends.python.deadline import Deadline, OutOfTime
from gpude.backends.python.score_cache import ScoreCache

EVALUATIONS_PER_DIM = 1000
_MOST_FOR_A_SIMPLEX = 12  # Variables. With more it needs more evaluations than the budget has.
_PASSES = 4  # Of each method. Each fits the scales anew, which is what gets along a curved valley.
_ENTRY_MARGIN = 1e-7  # How far inside the constraints an infeasible start is put: beyond rounding.
_NOISE_SHARE = 1e-12  # More than a sum's order changes, as when threads share it.


class Polisher:
    """Descends from points of one problem. It works in float64, whatever the search did."""

    def __init__(self, prepared: PreparedProblem, hardware: Hardware) -> None:
        problem, scorer = prepared.problem, prepared.scorer
        self._box = box_of(problem)
        # NumPy takes a hundred times as long as a kernel to put one point through a graph.
        if scorer.graph and hardware.backend != "numpy" and scorer.fused and can_run("native"):
            hardware = Hardware("native")
        else:
            hardware = hardware.for_a_few_points(scorer)
        self._score = open_scorer(scorer, hardware, problem.dim, np.dtype(np.float64))
        self._scorer, self._hardware = scorer, hardware
        tolerance = problem.equality_tolerance
        self._constraints = [one.widened(tolerance) for one in constraints_of(problem)]
        self._calls = calls_of(problem, hardware)

    def surface(self, start: Array, seed: Sequence[int], deadline: float, budget: float) -> Surface:
        """The problem around `start`. `seed` is for the noise of a noisy built-in problem."""
        generator = np.random.default_rng(seed)

        def score(points: Array, score_cache: ScoreCache, deadline: Deadline) -> Array:
            owners = Owners(np.zeros(len(points), int), {"row": np.zeros(1, int)})
            proposal = Proposal(points, generator.standard_normal(len(points)), owners)
            return np.asarray(self._score(proposal, score_cache, deadline))

        start = self._box.round_integers(start.astype(np.float64))
        return Surface(self._box, score, start, budget, deadline)

    def polish(self, surface: Surface) -> bool:
        """Makes a whole polish from the surface's centre, and says whether it has converged."""
        with until_spent():
            if surface.dim:
                surface.values(np.zeros((1, surface.dim)))
                has_ended = self.descend(surface)
                is_on_plateau = surface.unit == 0 and len(surface.gains) == 1
                return has_ended and not is_on_plateau and not self._is_noisy(surface)
        return False

    def _is_noisy(self, surface: Surface) -> bool:
        """Whether the best value is mere luck, in which case a descent's end shows nothing."""
        if self._scorer.fused:
            return self._scorer.noisy
        best = surface.best
        surface.centre_on(best.x)
        return differ_by_noise(best.value, surface.values(np.zeros((1, surface.dim)))[0])

    def verified(self, found: Found) -> Found:
        """Gives an answer the last check, since a descent seeks out the very edge of a branch."""
        if found.evaluations:
            for moved in verify_trace(self._scorer, self._box, self._hardware, found.of_run(0)):
                value, violation = moved.scores[0]
                return found._replace(x=moved.points[0], value=value, violation=violation)
        return found

    def descend(self, surface: Surface) -> bool:
        """Goes downhill from the surface's scored best point. Says whether the gains have ended."""
        if not surface.dim or math.isnan(surface.best.value):
            return False
        constraints = None
        if self._constraints:
            constraints = SurfaceConstraints(surface, self._constraints, self._calls)
        if constraints and surface.best.violation > 0:
            surface.fit_scales()
            surface.values(constraints.projected(np.zeros(surface.dim), _ENTRY_MARGIN)[None])
        if not math.isfinite(surface.best.value):
            return False
        for turn in range(2 * _PASSES):
            # Relative steps cannot change a sign, and would bend linear constraints.
            relative = turn % 2 == 0 and not constraints
            gains = _gains(surface, lambda: follow_gradients(surface, constraints), relative)
            if turn and not gains:
                break
        # A simplex needs no smoothness, and gets along valleys in which differences lose digits.
        for _ in range(_PASSES if surface.dim <= _MOST_FOR_A_SIMPLEX and not constraints else 0):
            if not (gains := _gains(surface, lambda: follow_simplex(surface))):
                break
        return not gains


def differ_by_noise(first: float, second: float) -> bool:
    """Whether two values at one point differ by more than rounding."""
    return bool(abs(first - second) > _NOISE_SHARE * abs(first))


@contextlib.contextmanager
def until_spent() -> Iterator[None]:
    """Ends when a surface is spent, and keeps what SciPy says about its own steps from the user."""
    with contextlib.suppress(Spent, OutOfTime), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="scipy.optimize")
        yield


def _gains(surface: Surface, method: Callable[[], None], relative: bool = False) -> bool:
    """Makes one pass of a method, and says whether it gained enough for another."""
    surface.fit_scales(relative)
    before = surface.best
    if surface.unit > 0 or before.violation > 0:
        method()
    gain = before.value - surface.best.value
    return surface.best.violation < before.violation or gain > SETTLED * surface.unit
