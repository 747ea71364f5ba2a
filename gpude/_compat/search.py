"""A search with SciPy's stopping rule, callback, polish and form of result."""

import functools
import math
import warnings
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
from scipy import optimize

from gpude._base import checks
from gpude._base.numpy_errors import for_the_user
from gpude._base.signatures import signature_of
from gpude._base.typing import (
    Array,
    ConstraintsLike,
    Function,
    WorkersLike,
)
from gpude._compat.arguments import warn
from gpude._jit.decorator import Jit
from gpude._problem.constraints import UserConstraint, listed, user_constraints
from gpude._problem.problem import Problem
from gpude._result.result import Result
from gpude._search.execution import Execution
from gpude._search.following import Follower, Glance
from gpude._search.options import Options
from gpude._search.search import run_search
from gpude.algorithms.shared.ranking import rank_keys
from gpude.backends.python.host_function import ShapeError

Polish: TypeAlias = bool | Callable[..., optimize.OptimizeResult]

_EPSILON = np.finfo(np.float64).eps


def _by_columns(function: Function, rows: Array, *args: object) -> Array:
    return np.atleast_1d(function(rows.T, *args)).T


class Search:
    """One search, with SciPy's stopping rule as its end."""

    def __init__(
        self,
        func: Function,
        args: Iterable[object] | None,
        constraints: ConstraintsLike,
        dim: int,
        vectorized: bool,
        callback: Callable[..., object] | None,
        disp: bool,
        tol: float,
        atol: float,
    ) -> None:
        self._func, self._args = func, () if args is None else tuple(args)
        self._callback, self._disp, self._tol, self._atol = callback, disp, tol, atol
        self._constraints = user_constraints(listed(constraints), dim)
        self._vectorized = vectorized and not isinstance(func, Jit)
        self._is_by_columns = vectorized
        self._calls, self._message = 0, "Maximum number of iterations has been exceeded."
        self._has_converged = False

    def _counted(self, x: Array, *args: object) -> object:
        self._calls += 1
        return self._func(x, *args)

    def _for_engine(self, constraint: UserConstraint) -> UserConstraint:
        """Marks a constraint as keep_feasible, since SciPy never evaluates an infeasible point."""
        function = constraint.fun
        if self._vectorized and not isinstance(function, Jit):
            function = functools.partial(_by_columns, function)
        return constraint._replace(fun=function, keep_feasible=np.ones(1, bool))

    def run(
        self,
        box: Array,
        integrality: Array | None,
        options: Options,
        seed: np.random.Generator,
        workers: WorkersLike,
    ) -> optimize.OptimizeResult:
        """Runs the search, and returns its result in SciPy's form."""
        objective = self._func
        self._counts_calls = workers == 1 and not isinstance(objective, Jit)
        if self._counts_calls:
            objective = self._counted
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "bounds=")  # SciPy's pairs are never corners.
                problem = Problem(
                    functools.partial(_by_columns, objective) if self._vectorized else objective,
                    box,
                    args=self._args,
                    vectorized=self._vectorized,
                    constraints=[self._for_engine(one) for one in self._constraints],
                    equality_tolerance=0,
                    integrality=integrality,
                )
            execution = Execution.checked(
                backend="auto",
                max_seconds=None,
                workers=workers,
                threads=None,
                progress=False,
                callback=None,
            )
            follower = Follower(execution, self._after_generation)
            found = run_search(problem, options, follower, seed, takes_any_start=True)  # As SciPy.
        except ShapeError as error:
            wanted = "func(x, *args) must return a scalar value"
            if self._vectorized:
                wanted = "The vectorized function must return an array of shape (S,)"
            raise RuntimeError(f"{wanted}. {error}") from error
        return self._converted(found, self._message, self._has_converged)

    def _converted(self, found: Result, message: str, success: bool) -> optimize.OptimizeResult:
        kept = found._population
        assert kept is not None
        order = np.argsort(rank_keys(kept["scores"]), kind="stable")
        return optimize.OptimizeResult(
            x=found.x,
            fun=np.float64(found.fun),
            nfev=self._calls if self._counts_calls else found.nfev,
            nit=found.nit,
            message=" ".join([message, *found._caveats]),
            success=success,
            population=kept["points"][order],
            population_energies=kept["scores"][order, 0],
        )

    def _after_generation(self, glance: Glance) -> bool:
        energies = glance.values
        mean = np.add.reduce(energies) / len(
            energies
        )  # The bits of np.std, at a third of its cost.
        spread, level = np.sqrt(np.add.reduce((energies - mean) ** 2) / len(energies)), abs(mean)
        if not (math.isfinite(mean) or np.isfinite(energies).all()):
            spread, level = np.inf, 0
        if self._disp:
            found = glance.result()
            print(f"differential_evolution step {found.nit}: f(x)= {found.fun}")
        if self._callback:
            so_far = self.judged(self._converted(glance.result(), "in progress", True), final=False)
            so_far.convergence = self._tol / (spread / (level + _EPSILON) + _EPSILON)
            if for_the_user(_wants_to_stop, self._callback, so_far):
                self._message = "callback function requested stop early"
                return True
        if spread <= self._atol + self._tol * level:
            self._message, self._has_converged = "Optimization terminated successfully.", True
        return self._has_converged

    def _violations(self, x: Array) -> list[Array]:
        return [
            one.for_scoring(0, 0).violations(np.ravel(one.fun(x.copy())))
            for one in self._constraints
        ]

    def polish(
        self,
        result: optimize.OptimizeResult,
        how: Polish,
        box: Array,
        constraints: ConstraintsLike,
    ) -> None:
        """Runs a local search from the best point, and updates `result` if that improves it."""
        if any(violations.any() for violations in self._violations(result.x)):
            warn(
                "differential evolution didn't find a solution satisfying the constraints, "
                "attempting to polish from the least infeasible solution"
            )

        def value(x: Array) -> object:
            point = x[:, None] if self._is_by_columns else x
            return np.ravel(for_the_user(self._func, point, *self._args))[0]

        method = "trust-constr" if self._constraints else "L-BFGS-B"
        if self._disp and not callable(how):
            print(f"Polishing solution with '{method}'")
        local = how if callable(how) else functools.partial(optimize.minimize, method=method)
        function = self._func if callable(how) else value
        end = local(
            function, result.x.copy(), bounds=optimize.Bounds(*box.T), constraints=constraints
        )
        if not isinstance(end, optimize.OptimizeResult):
            raise ValueError(
                "The result from a user defined polishing function should return an "
                f"OptimizeResult, and it gave {checks.shown(end)}."
            )
        result.nfev += end.get("nfev", 0)
        if end.fun < result.fun and end.success and (np.clip(end.x, *box.T) == end.x).all():
            result.update(x=end.x, fun=end.fun, jac=end.get("jac"))
            result.population[0], result.population_energies[0] = end.x, end.fun

    def judged(self, result: optimize.OptimizeResult, final: bool) -> optimize.OptimizeResult:
        """Adds the constraints' violations to a result, which fails if there are any."""
        if self._constraints:
            result.constr = self._violations(result.x)
            result.constr_violation = result.maxcv = np.concatenate(result.constr).max()
            result.success = bool(result.success and not result.maxcv)
            if final and result.maxcv:
                result.message = (
                    f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}"
                )
        return result


def _wants_to_stop(callback: Callable[..., object], so_far: optimize.OptimizeResult) -> bool:
    try:
        if set(signature_of(callback).parameters) == {"intermediate_result"}:
            return bool(callback(intermediate_result=so_far))
        return bool(callback(so_far.x.copy(), so_far.convergence))
    except StopIteration:
        return True
