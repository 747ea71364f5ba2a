"""`Problem`: what to minimise, and where."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpude import _checks, _constraints, _space
from gpude._scoring import build_scorer
from gpude._typing import Array
from gpude.algorithms.rules import Box
from gpude.backends.choice import Hardware, open_scorer
from gpude.backends.scorer import Scorer
from gpude.jit.cuda import CudaObjective
from gpude.jit.decorator import Jit


class Problem:
    """An objective with its bounds and constraints.

    objective: a function of one point, a `gpude.jit` function, or a `CudaObjective`.
    bounds: a (low, high) pair for each variable, or a `scipy.optimize.Bounds`.
    args: further arguments of the objective.
    vectorized: plain functions, constraints included, take an (n, dim) array of points.
    constraints: functions meaning g(x) <= 0, and SciPy's LinearConstraint and NonlinearConstraint.
    equality_tolerance: how far from its value a constraint with lb == ub still counts as met.
    integrality: True for each variable that is an integer.
    init_bounds: where the first population is drawn. With these, bounds may be infinite.
    optimum: the least value, if it is known.
    """

    def __init__(
        self,
        objective: Callable[..., Any] | CudaObjective,
        bounds: Any,
        *,
        args: Any = (),
        vectorized: bool = False,
        constraints: Any = (),
        equality_tolerance: float = 1e-4,
        integrality: Any = None,
        init_bounds: Any = None,
        optimum: float | None = None,
        name: str | None = None,
    ) -> None:
        if not (callable(objective) or isinstance(objective, CudaObjective)):
            raise TypeError(
                f"objective={_checks.shown(objective)}: give a function of one point. "
                "For a built-in problem, call gpude.problems.get(name)."
            )
        self.objective = objective
        self.args = tuple(args) if isinstance(args, tuple | list) else (args,)
        self.vectorized = _checks.flag("vectorized", vectorized)
        if self.args and isinstance(objective, CudaObjective):
            raise ValueError(f"args={_checks.shown(args)}: a CudaObjective takes data= instead.")

        self.bounds = _space.checked_bounds("bounds", bounds, init_bounds is not None)
        self.init_bounds = _space.checked_init_bounds(init_bounds, self.bounds)
        self.integrality = _space.checked_integrality(integrality, self.bounds, self.init_bounds)
        self.constraints = _constraints.listed(constraints)
        self.equality_tolerance = _checks.real_number("equality_tolerance", equality_tolerance, 0)
        functions = [objective, *(constraint.function for constraint in _normalised(self))]
        if vectorized and all(isinstance(f, Jit | CudaObjective) for f in functions):
            raise ValueError(
                "vectorized=True with a compiled objective: drop it. A compiled objective is "
                "written for one point, and is batched for you."
            )

        self.optimum = None if optimum is None else _checks.real_number("optimum", optimum)
        if not isinstance(name, str | None):
            raise TypeError(f"name={_checks.shown(name)}: give a string.")
        self.name = name or str(getattr(objective, "__name__", type(objective).__name__))

    @property
    def dim(self) -> int:
        return len(self.bounds)

    def evaluate(
        self, points: Any, backend: str = "auto", *, dtype: Any = "float64", seed: Any = None
    ) -> Any:
        """The objective at each row of `points`, or a float for a single point.

        `seed` fixes the noise of a noisy problem. Constraints are not evaluated.
        """
        dtype, backend = _checks.precision(dtype), Hardware.checked(backend).backend
        array = _checks.real_array("points", points, copy=False)
        if array.ndim not in (1, 2) or array.shape[-1] != self.dim:
            raise ValueError(
                f"points has shape {array.shape}: give (n, {self.dim}), or ({self.dim},) for one."
            )
        rows = array.reshape(-1, self.dim).astype(dtype, copy=False)
        scorer = build_scorer(self.objective, self.args, self.vectorized, (), box_of(self))
        score = open_scorer(scorer, backend, self.dim, dtype)
        noise = np.random.default_rng(seed).standard_normal(len(rows)).astype(dtype)
        values: Array = score(rows, noise)[:, 0] if len(rows) else noise
        return values if array.ndim == 2 else float(values[0])

    def __repr__(self) -> str:
        return f"<Problem {self.name}, dim {self.dim}>"


def _normalised(problem: Problem) -> list[_constraints.Constraint]:
    return _constraints.normalised(problem.constraints, problem.dim, problem.equality_tolerance)


def box_of(problem: Problem, dtype: Any = np.float64) -> Box:
    return _space.box_of(problem.bounds, problem.init_bounds, problem.integrality, np.dtype(dtype))


def scorer_of(problem: Problem, box: Box | None = None) -> Scorer:
    parts = problem.objective, problem.args, problem.vectorized, _normalised(problem)
    return build_scorer(*parts, box or box_of(problem))
