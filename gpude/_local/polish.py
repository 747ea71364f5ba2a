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

    def polished(self, start: Array, seed: Sequence[int], deadline: float) -> Found:
        """The best point of a whole polish from `start`."""
        surface = self.surface(start, seed, deadline, EVALUATIONS_PER_DIM * len(start))
        with until_spent():
            if surface.dim:
                surface.values(np.zeros((1, surface.dim)))
                self.descend(surface)
        return self.verified(surface.found)

    def verified(self, found: Found) -> Found:
        """Gives an answer the last check, since a descent seeks out the very edge of a branch."""
        if found.evaluations:
            for moved in verify_trace(self._scorer, self._box, self._hardware, found.of_run(0)):
                value, violation = moved.scores[0]
                return found._replace(x=moved.points[0], value=value, violation=violation)
        return found

    def descend(self, surface: Surface) -> None:
        """Goes downhill from the surface's best point, which has been scored."""
        if not surface.dim or math.isnan(surface.best.value):
            return
        constraints = None
        if self._constraints:
            constraints = SurfaceConstraints(surface, self._constraints, self._calls)
        if constraints and surface.best.violation > 0:
            surface.fit_scales()
            surface.values(constraints.projected(np.zeros(surface.dim), _ENTRY_MARGIN)[None])
        if not math.isfinite(surface.best.value):
            return
        for turn in range(2 * _PASSES):
            # Relative steps cannot change a sign, and would bend linear constraints.
            relative = turn % 2 == 0 and not constraints
            if (
                not _gains(surface, lambda: follow_gradients(surface, constraints), relative)
                and turn
            ):
                break
        # A simplex needs no smoothness, and gets along valleys in which differences lose digits.
        for _ in range(_PASSES if surface.dim <= _MOST_FOR_A_SIMPLEX and not constraints else 0):
            if not _gains(surface, lambda: follow_simplex(surface)):
                break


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
