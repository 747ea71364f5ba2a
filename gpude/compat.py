"""SciPy's `differential_evolution`, on this engine. docs/objectives.md lists what differs."""

import functools
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from gpude._base import checks
from gpude._base.numpy_errors import for_the_user, quiet
from gpude._base.per_run import PerRun
from gpude._base.signatures import signature_of
from gpude._base.typing import (
    Array,
    BoundsLike,
    ConstraintsLike,
    Function,
    HasLimits,
    SeedLike,
    WorkersLike,
)
from gpude._jit.decorator import Jit
from gpude._problem.constraints import UserConstraint, listed, user_constraints
from gpude._problem.problem import Problem
from gpude._result.result import Result
from gpude._search.execution import Execution
from gpude._search.options import Options
from gpude._search.search import run_search
from gpude.algorithms.de import DE, SCIPY_SPELLINGS
from gpude.algorithms.shared.ranking import rank_keys
from gpude.backends.python.host_function import ShapeError

__all__ = ["differential_evolution"]

_Seed: TypeAlias = (
    SeedLike
    | Sequence[int]
    | Array
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.RandomState
    | None
)
_Polish: TypeAlias = bool | Callable[..., optimize.OptimizeResult]

_EPSILON = np.finfo(np.float64).eps
_SMALLEST_F = 1e-300  # Stands in for a mutation of 0, which SciPy takes and `DE` does not.
_DEFAULT_MAXITER = 1000  # SciPy's.
_SMALLEST_POPULATION = 5  # SciPy's.


@quiet
def differential_evolution(
    func: Function,
    bounds: BoundsLike,
    args: Iterable[object] | None = (),
    strategy: str | Callable[..., ArrayLike] = "best1bin",
    maxiter: int | None = _DEFAULT_MAXITER,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: float | Sequence[float] = (0.5, 1),
    recombination: float = 0.7,
    rng: _Seed = None,
    callback: Callable[..., object] | None = None,
    disp: bool = False,
    polish: _Polish = True,
    init: str | ArrayLike = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: WorkersLike = 1,
    constraints: ConstraintsLike = (),
    x0: ArrayLike | None = None,
    *,
    integrality: ArrayLike | None = None,
    vectorized: bool = False,
    seed: _Seed = None,
) -> optimize.OptimizeResult:
    """Takes what `scipy.optimize.differential_evolution` takes, and gives an `OptimizeResult`.

    A function marked `@gpude.jit` runs in the kernel.
    """
    if rng is not None and seed is not None:
        raise TypeError(f"rng={rng!r} and seed={seed!r}: give one of the two.")
    if callable(strategy):  # It works on whole populations, in Python, so there is nothing to gain.
        return optimize.differential_evolution(
            func,
            bounds,
            args=args,
            strategy=strategy,
            maxiter=maxiter,
            popsize=popsize,
            tol=tol,
            mutation=mutation,
            recombination=recombination,
            callback=callback,
            disp=disp,
            polish=polish,
            init=init,
            atol=atol,
            updating=updating,
            workers=workers,
            constraints=constraints,
            x0=x0,
            integrality=integrality,
            vectorized=vectorized,
            # SciPy before 1.15 has no `rng`, and later ones treat `seed` as another argument.
            **{k: v for k, v in (("rng", rng), ("seed", seed)) if v is not None},
        )

    updating, vectorized = _overridden(updating, workers, vectorized)
    box = _box(bounds)
    if any(isinstance(arg, PerRun) for arg in (() if args is None else args)):
        raise TypeError("args has a PerRun: for a fit to each data set, call gpude.minimize.")
    generator = _generator(seed if rng is None else rng)
    size, init = _first_population(init, popsize, box, integrality, generator)
    search = _Search(func, args, constraints, len(box), vectorized, callback, disp, tol, atol)
    options = Options.checked(
        algorithm=_algorithm(size, strategy, mutation, recombination, updating),
        max_generations=_DEFAULT_MAXITER if maxiter is None else maxiter,
        init=init,
        x0=None if x0 is None else _checked_x0(x0, box, integrality),
    )
    flags = (
        None if integrality is None else np.asarray(integrality, bool) | np.zeros(len(box), bool)
    )
    result = search.run(box, flags, options, generator, workers)
    if polish and not np.all(integrality):
        is_integer = np.broadcast_to(False if integrality is None else integrality, len(box))
        search.polish(
            result, polish, np.where(is_integer[:, None], result.x[:, None], box), constraints
        )
    return search.judged(result, final=True)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=checks.callers_level())


def _overridden(updating: str, workers: WorkersLike, vectorized: bool) -> tuple[str, bool]:
    """Resolves clashing options as SciPy does, with its warnings, which programs filter by text."""
    if vectorized and workers != 1:
        _warn("differential_evolution: the 'workers' keyword overrides the 'vectorized' keyword")
        vectorized = False
    if updating == "immediate" and (workers != 1 or vectorized):
        name = "vectorized" if vectorized else "workers"
        _warn(
            f"differential_evolution: the {name!r} keyword has overridden updating='immediate' "
            "to updating='deferred'"
        )
        updating = "deferred"
    return updating, bool(vectorized)


def _box(bounds: BoundsLike) -> Array:
    if isinstance(bounds, optimize.Bounds):
        limits = cast(HasLimits, bounds)
        box = np.column_stack([limits.lb, limits.ub]).astype(float)
    else:
        box = np.array(bounds, float)
    if box.ndim != 2 or box.shape[1] != 2 or not np.isfinite(box).all():
        raise ValueError(
            f"bounds={checks.shown(bounds)}: give a finite (min, max) pair for each variable."
        )
    return np.sort(box, axis=1)


def _generator(seed: _Seed) -> np.random.Generator:
    if seed is None or cast(object, seed) is np.random:  # SciPy then follows np.random.seed.
        seed = np.random.randint(2**32, size=4, dtype=np.uint32)  # noqa: NPY002
    elif isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**32, size=4, dtype=np.uint32)
    return np.random.default_rng(seed)


def _algorithm(
    size: int, strategy: str, mutation: float | Sequence[float], recombination: float, updating: str
) -> DE:
    checks.one_of("strategy", strategy, SCIPY_SPELLINGS)
    scales = np.atleast_1d(checks.real_array("mutation", mutation))
    if not ((scales >= 0) & (scales < 2)).all():
        raise ValueError(f"mutation={mutation}: give a number in [0, 2), or a (min, max) pair.")
    low, high = max(scales[:2].min(), _SMALLEST_F), scales[:2].max()
    CR, dither = float(np.clip(recombination, 0, 1)), max(high - low, 0)
    return DE(size, low, CR, strategy, "random", updating, dither=dither)


def _first_population(
    init: str | ArrayLike,
    popsize: int,
    box: Array,
    integrality: ArrayLike | None,
    generator: np.random.Generator,
) -> tuple[int, str | Array]:
    low, high = box.T
    size = max(_SMALLEST_POPULATION, int(popsize) * max(1, int((low < high).sum())))
    if not isinstance(init, str):
        points = np.asarray(init, float)
        if points.ndim != 2 or len(points) < _SMALLEST_POPULATION or points.shape[1] != len(box):
            raise ValueError(
                f"init has shape {points.shape}: give (S, {len(box)}), with S above 4."
            )
    elif checks.one_of("init", init, ("latinhypercube", "sobol", "halton", "random")) == "halton":
        from scipy.stats import qmc

        points = low + (high - low) * qmc.Halton(len(box), seed=generator).random(size)
    else:
        return (1 << (size - 1).bit_length() if init == "sobol" else size), init
    return len(points), _inside(points, box, integrality)


def _inside(points: Array, box: Array, integrality: ArrayLike | None) -> Array:
    low, high = box.T
    whole = np.clip(np.rint(points), np.ceil(low), np.floor(high))
    return np.where(
        False if integrality is None else integrality, whole, np.clip(points, low, high)
    )


def _checked_x0(x0: ArrayLike, box: Array, integrality: ArrayLike | None) -> Array:
    point = np.broadcast_to(checks.real_array("x0", x0), len(box))
    if (
        np.abs(point - _inside(point, box, integrality)) > 0.5 * np.asarray(integrality, bool)
    ).any():
        raise ValueError(f"Some entries in x0 lay outside the specified bounds: x0={point}.")
    return _inside(point, box, integrality)


def _by_columns(function: Function, rows: Array, *args: object) -> Array:
    return np.atleast_1d(function(rows.T, *args)).T


class _Search:
    """One search, with SciPy's stopping rule as its callback."""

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
                callback=self._after_generation,
                callback_every=1,
            )
            found = run_search(
                problem, options, execution, seed, takes_any_start=True
            )  # As SciPy does.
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

    @quiet
    def _after_generation(self, found: Result) -> bool:
        assert found._population is not None
        energies = found._population["scores"][:, 0]
        is_finite = np.isfinite(energies).all()
        spread, level = (energies.std(), abs(energies.mean())) if is_finite else (np.inf, 0)
        if self._disp:
            print(f"differential_evolution step {found.nit}: f(x)= {found.fun}")
        if self._callback:
            so_far = self.judged(self._converted(found, "in progress", True), final=False)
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
        how: _Polish,
        box: Array,
        constraints: ConstraintsLike,
    ) -> None:
        """Runs a local search from the best point, and updates `result` if that improves it."""
        if any(violations.any() for violations in self._violations(result.x)):
            _warn(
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


def __dir__() -> list[str]:
    return __all__
