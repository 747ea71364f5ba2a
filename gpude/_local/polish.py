"""`polish=`: SciPy's local methods from a run's best point. The best point tried is the answer."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._local.surface import Found, Spent, Surface
from gpude._problem.problem import PreparedProblem, assembly_of, box_of, constraints_of
from gpude._problem.verification import verify_trace
from gpude.algorithms.shared.arrays import Owners, Proposal
from gpude.backends.choice import Hardware, can_run, open_scorer
from gpude.backends.python.score_cache import OutOfTime, ScoreCache

EVALUATIONS_PER_DIM = 1000
_STEP = 1e-3  # Of a finite difference, in a surface's coordinates.
_MOST_FOR_DENSE_MATRICES, _MOST_FOR_A_SIMPLEX = 60, 12  # Variables.
_PASSES = 4
_SETTLED = 1e-9  # A gain, as a share of a surface's unit, that is not worth another pass.


class Polisher:
    """It works in float64, whatever the search did."""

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
        self._constraints = constraints_of(problem)
        self._assembly = assembly_of(problem, hardware)
        self._tolerance = problem.equality_tolerance

    def surface(self, start: Array, seed: Any, deadline: float, budget: float) -> Surface:
        generator = np.random.default_rng(seed)

        def score(points: Array, score_cache: ScoreCache) -> Array:
            owners = Owners(np.zeros(len(points), int), {"row": np.zeros(1, int)})
            return self._score(
                Proposal(points, generator.standard_normal(len(points)), owners), score_cache
            )

        start = self._box.round_integers(start.astype(np.float64))
        return Surface(self._box, score, start, budget, deadline)

    def polished(self, start: Array, seed: Any, deadline: float) -> Found:
        surface = self.surface(start, seed, deadline, EVALUATIONS_PER_DIM * len(start))
        with until_spent():
            if surface.dim:
                surface.values(np.zeros((1, surface.dim)))
                self.descend(surface)
        return self.verified(surface.found)

    def verified(self, found: Found) -> Found:
        """A local method seeks out the very edge of a branch, so its answer gets the last check."""
        names = "best_x", "best_value", "best_violation", "evaluations"
        outcomes = {name: np.array([part]) for name, part in zip(names, found)}
        verify_trace(self._scorer, self._box, self._hardware, outcomes, np.arange(1))
        return Found(*(outcomes[name][0] for name in names))

    def descend(self, surface: Surface) -> None:
        """From the surface's best point, which has been scored."""
        if not surface.dim or math.isnan(surface.best.value):
            return
        limits = _Limits(self, surface) if self._constraints else None
        if limits and surface.best.violation > 0:
            surface.fit_scales()
            surface.values(limits.restored(np.zeros(surface.dim), margin=1e-7)[None])
        if not math.isfinite(surface.best.value):
            return
        for turn in range(2 * _PASSES):
            # Relative steps cannot change a sign, and would bend linear constraints.
            relative = turn % 2 == 0 and not limits
            if not _gains(surface, lambda: _follow_gradients(surface, limits), relative) and turn:
                break
        # A simplex needs no smoothness, and gets along valleys in which differences lose digits.
        for _ in range(_PASSES if surface.dim <= _MOST_FOR_A_SIMPLEX and not limits else 0):
            if not _gains(surface, lambda: _simplex(surface)):
                break

    def constraint_values(self, point: Array) -> list[Array]:
        return [self._assembly.values(one, point).reshape(-1) for one in self._constraints]


@contextlib.contextmanager
def until_spent() -> Iterator[None]:
    """Ends when a surface is spent, and keeps what SciPy says about its own steps from the user."""
    with (
        contextlib.suppress(Spent, OutOfTime),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", module="scipy.optimize")
        yield


def _gains(surface: Surface, method: Callable[[], None], relative: bool = False) -> bool:
    surface.fit_scales(relative)
    before = surface.best
    if surface.unit > 0 or before.violation > 0:
        method()
    gain = before.value - surface.best.value
    return surface.best.violation < before.violation or gain > _SETTLED * surface.unit


def _heights(surface: Surface) -> Callable[[Array], Array]:
    """Values in the surface's unit, so that neither a constant nor a factor changes them."""
    value, unit = surface.best.value, surface.unit or 1
    return lambda steps: (surface.values(steps) - value) / unit


def _simplex(surface: Surface) -> None:
    from scipy.optimize import minimize

    heights, (lower, upper) = _heights(surface), surface.bounds.T
    edges = np.where(upper >= -lower, np.minimum(upper, 3), np.maximum(lower, -3))
    options = {
        "initial_simplex": np.vstack([np.zeros(surface.dim), np.diag(edges)]),
        "adaptive": surface.dim > 2,
        "xatol": 1e-5,
        "fatol": math.inf,
        "maxfev": 300 * surface.dim,
    }

    def height(step: Array) -> float:
        return math.inf if math.isnan(found := heights(step[None])[0]) else float(found)

    def give_up_if_idle(intermediate_result: Any) -> None:
        if surface.evaluations > patience and intermediate_result.fun > -_SETTLED:
            raise StopIteration

    patience = surface.evaluations + 40 * surface.dim

    minimize(
        height,
        np.zeros(surface.dim),
        method="Nelder-Mead",
        callback=give_up_if_idle,
        bounds=surface.bounds,
        options=options,
    )


def _slopes(surface: Surface, function: Callable[[Array], Array], centre: Array) -> Array:
    """Central differences, a row for each variable. One side does if the other has no value."""
    steps = surface.both_ways(centre, _STEP)
    places, values = steps.reshape(2, surface.dim, -1).diagonal(axis1=1, axis2=2), function(steps)
    values = values.reshape(2, surface.dim, -1)
    if (missing := ~np.isfinite(values).all(axis=2)).any():
        values[missing], places = function(centre[None])[0], np.where(missing, centre, places)
    slopes = (values[0] - values[1]) / (places[0] - places[1])[:, None]
    return np.where(np.isfinite(slopes), slopes, 0)


def _follow_gradients(surface: Surface, limits: "_Limits | None") -> None:
    from scipy.optimize import minimize

    heights, start = _heights(surface), np.zeros(surface.dim)

    def slope(step: Array) -> Array:
        # Far enough inside the guarded constraints for the differences to stay there.
        centre = limits.admitted(step, margin=2 * _STEP) if limits else step
        return _slopes(surface, heights, centre)[:, 0]

    def height(step: Array) -> float:
        # The method steps outside the constraints. Where the objective may not be called, it is
        # continued in a straight line from the nearest point where it may.
        near = limits.admitted(step, margin=1e-9) if limits else step
        found = heights(near[None])[0] + (0 if near is step else last_slope @ (step - near))
        return float(found) if np.isfinite(found) else 1e12

    def remembered_slope(step: Array) -> Array:
        last_slope[:] = slope(step)
        return last_slope.copy()

    last_slope = np.zeros(surface.dim)
    if limits or surface.dim <= _MOST_FOR_DENSE_MATRICES:
        options: dict[str, Any] = {"ftol": 1e-12, "maxiter": 200 + 20 * surface.dim}
        how = {"method": "SLSQP", "constraints": limits.for_scipy(margin=1e-9) if limits else ()}
    else:
        options, how = {"ftol": 0, "gtol": 1e-8, "maxcor": 30}, {"method": "L-BFGS-B"}
    end = minimize(
        height, start, jac=remembered_slope, bounds=surface.bounds, options=options, **how
    ).x
    for margin in (1e-9, 1e-6, 1e-3) if limits else ():  # It ends on them, to within rounding.
        assert limits is not None
        if not surface.scores(limits.restored(end, margin)[None])[0, 1:].any():
            break


class _Limits:
    """The constraints on a surface. A margin is a distance to keep from them, in its steps."""

    def __init__(self, polisher: Polisher, surface: Surface) -> None:
        self._polisher, self._surface = polisher, surface
        sizes = [len(values) for values in polisher.constraint_values(surface.best.x)]
        self._lower, self._upper, self._is_guard = (
            np.concatenate(
                [
                    np.broadcast_to(getattr(one, name), size)
                    for one, size in zip(polisher._constraints, sizes)
                ]
            )
            for name in ("lb", "ub", "keep_feasible")
        )
        slack = polisher._tolerance * (self._lower == self._upper)
        self._lower, self._upper = self._lower - slack, self._upper + slack

    def _values(self, steps: Array) -> Array:
        points = self._surface.points(steps)
        return np.array(
            [np.concatenate(self._polisher.constraint_values(x)) for x in points], float
        )

    def _gradients(self, step: Array) -> Array:
        return _slopes(self._surface, self._values, step).T

    def for_scipy(
        self, margin: float, which: Any = True, at: Array | None = None
    ) -> list[dict[str, Any]]:
        norms = np.linalg.norm(
            self._gradients(np.zeros(self._surface.dim) if at is None else at), axis=1
        )
        which = which & (norms > 0)  # The others cannot be changed from here.
        is_thin = which & (self._upper - self._lower <= norms * (1e-4 + 4 * margin))
        sides = [
            ("eq", is_thin, 1, (self._lower + self._upper) / 2, 0),
            ("ineq", which & ~is_thin & np.isfinite(self._lower), 1, self._lower, margin),
            ("ineq", which & ~is_thin & np.isfinite(self._upper), -1, self._upper, margin),
        ]

        def side(kind: str, rows: Array, sign: int, limit: Array, gap: float) -> dict[str, Any]:
            factors = sign / norms[rows]
            return {
                "type": kind,
                "fun": lambda step: np.nan_to_num(
                    factors * (self._values(step[None])[0] - limit)[rows] - gap, nan=-1e12
                ),
                "jac": lambda step: factors[:, None] * self._gradients(step)[rows],
            }

        return [side(*parts) for parts in sides if parts[1].any()]

    def restored(self, step: Array, margin: float, which: Any = True) -> Array:
        """The nearest point that meets the constraints. It takes no call of the objective."""
        from scipy.optimize import minimize

        step = np.clip(np.nan_to_num(step), *self._surface.bounds.T)
        nearest: Array = minimize(
            lambda other: (0.5 * np.sum((other - step) ** 2), other - step),
            step,
            jac=True,
            method="SLSQP",
            bounds=self._surface.bounds,
            constraints=self.for_scipy(margin, which, step),
            options={"ftol": 1e-12, "maxiter": 30},
        ).x
        return nearest

    def admitted(self, step: Array, margin: float) -> Array:
        """`step` itself if the objective may be called there and a margin around it."""
        if not self._is_guard.any():
            return step
        around = self._surface.both_ways(step, margin / 2) if margin > _STEP else step[None]
        values = self._values(around)
        if ((values >= self._lower) & (values <= self._upper))[:, self._is_guard].all():
            return step
        return self.restored(step, margin, self._is_guard)
