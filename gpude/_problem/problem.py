"""`Problem`: what to minimise, and where."""

from __future__ import annotations  # So that help() shows the types by their names.

import copy
import inspect
import warnings
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpude._base import checks
from gpude._base.numpy_errors import quiet
from gpude._base.per_run import PerRun
from gpude._base.public import public
from gpude._base.typing import Array, BoundsLike, ConstraintsLike, Function, SeedLike
from gpude._jit.cuda import CudaObjective
from gpude._jit.decorator import Jit
from gpude._problem import box as boxes
from gpude._problem.arguments import of_run
from gpude._problem.assembly import assemble
from gpude._problem.calls import FunctionCalls
from gpude._problem.constraints import (
    EQUALITY_TOLERANCE,
    UserConstraint,
    is_chosen,
    listed,
    user_constraints,
)
from gpude._problem.protocol import SuiteMembership
from gpude.algorithms.shared.arrays import Owners, Proposal
from gpude.algorithms.shared.box import Box
from gpude.backends.choice import Hardware, open_scorer
from gpude.backends.python.errors import ErrorLog

_DATA_SETS_AT_A_TIME = 4096


class Resolution(NamedTuple):
    """The precision that a problem needs, by which a call in float32 decides whether to warn."""

    accuracy: float | None = None  # An error that has to be told from zero.
    needs_float64: bool = False


@public
class Problem:
    """An objective with its bounds and constraints, to use in several calls or in a study.

    Parameters
    ----------
    objective : callable or CudaObjective
        A function `f(x, *args)` of one point. Mark it `@gpude.jit` to have it compiled.
    bounds : sequence of (low, high), or scipy.optimize.Bounds
        The limits of each variable.
    args : tuple, optional
        Further arguments of the objective, and of any constraint that cannot be called with x
        alone. Wrap one in `PerRun` to give each run other data.
    constraints : callable, SciPy constraint, or a list of those
        A function `g(x)` means g(x) <= 0. Where a SciPy constraint with `keep_feasible=True` is
        violated, the objective is not called.
    vectorized, equality_tolerance, integrality, log_scale, init_bounds
        As in `minimize`.
    optimum : float, optional
        The least value, if it is known. Tables then show errors, and `study` takes an `accuracy`.
    name : str, optional
        What results and tables call it. By default, the name of the objective.

    Examples
    --------
    >>> bowl = gpude.Problem(lambda x: x @ x, [(-5, 5)] * 2, optimum=0, name="bowl")
    >>> bowl.dim, bowl.evaluate([3, 4])
    (2, 25.0)
    """

    # These have no annotations, since typing.get_type_hints would look them up in `gpude`.
    _protocol = cast(SuiteMembership | None, None)  # Only a problem from `problems.suite` has one.
    _errors = cast(ErrorLog | None, None)  # Only the copy that `with_on_error` makes has one.
    log_scale = cast("Array | bool", False)  # For a problem that was pickled without it.

    @quiet
    def __init__(
        self,
        objective: Function | CudaObjective,
        bounds: BoundsLike,
        *,
        args: object = (),
        vectorized: bool = False,
        constraints: ConstraintsLike = (),
        equality_tolerance: float = EQUALITY_TOLERANCE,
        integrality: ArrayLike | None = None,
        log_scale: ArrayLike = False,
        init_bounds: BoundsLike | None = None,
        optimum: float | None = None,
        name: str | None = None,
    ) -> None:
        if not (callable(objective) or isinstance(objective, CudaObjective)):
            raise TypeError(
                f"objective={checks.shown(objective)}: give a function of one point. "
                "For a built-in problem, call gpude.problems.get(name)."
            )
        self.objective = objective
        self.args = tuple(args) if isinstance(args, tuple | list) else (args,)
        self.vectorized = checks.flag("vectorized", vectorized)
        if self.args and isinstance(objective, CudaObjective):
            raise ValueError(f"args={checks.shown(args)}: a CudaObjective takes data= instead.")

        lengths = [len(data) for data in per_run_data_of(self)]
        if len(set(lengths)) > 1:
            raise ValueError(
                f"The PerRun arrays have {' and '.join(f'{n:,}' for n in lengths)} data sets: give "
                "each of them one for every run."
            )

        self.bounds = boxes.checked_bounds("bounds", bounds, init_bounds is not None)
        self.init_bounds = boxes.checked_init_bounds(init_bounds, self.bounds)
        self.integrality = boxes.checked_integrality(integrality, self.bounds, self.init_bounds)
        self.log_scale = boxes.checked_log_scale(log_scale, self.bounds)
        self.constraints = listed(constraints)
        self.equality_tolerance = (
            checks.real_number("equality_tolerance", equality_tolerance, 0)
            if is_chosen(equality_tolerance)
            else equality_tolerance
        )
        functions = [objective, *(constraint.fun for constraint in constraints_of(self))]
        if vectorized and all(isinstance(f, Jit | CudaObjective) for f in functions):
            raise ValueError(
                "vectorized=True with a compiled objective: drop it. A compiled objective is "
                "written for one point, and is batched for you."
            )

        self.optimum = None if optimum is None else checks.real_number("optimum", optimum)
        if not isinstance(name, str | None):
            raise TypeError(f"name={checks.shown(name)}: give a string.")
        self.name = name or str(getattr(objective, "__name__", type(objective).__name__))

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self.bounds)

    @quiet
    def evaluate(
        self,
        points: ArrayLike,
        backend: str = "auto",
        *,
        dtype: DTypeLike = "float64",
        seed: SeedLike | None = None,
    ) -> Any:  # An array or a float, by the shape of `points`.
        """Evaluates the objective, and not the constraints.

        Parameters
        ----------
        points : array_like
            One point, or a row for each of several. With `PerRun` data, point k is evaluated on
            data set k.
        backend, dtype
            As in `minimize`.
        seed : int, optional
            Fixes the noise of a noisy problem.

        Returns
        -------
        float or ndarray
            The value at each point.

        Examples
        --------
        >>> gpude.problems.get("sphere", dim=2).evaluate([[0, 0], [3, 4]]).tolist()
        [0.0, 25.0]
        """
        dtype, hardware = checks.precision(dtype), Hardware.checked(backend)
        array = checks.real_array("points", points, copy=False)
        if array.ndim not in (1, 2) or array.shape[-1] != self.dim:
            raise ValueError(
                f"points has shape {array.shape}: give (n, {self.dim}), or ({self.dim},) for one."
            )
        rows = array.reshape(-1, self.dim).astype(dtype, copy=False)
        scorer = assemble(calls_of(self, hardware), self.objective)
        score = open_scorer(scorer, hardware, self.dim, dtype)
        noise = np.random.default_rng(seed).standard_normal(len(rows)).astype(dtype)
        if scorer.per_run and (count := len(scorer.per_run)) != len(rows):
            raise ValueError(
                f"PerRun has {count:,} values for {len(rows):,} runs: give a point for each."
            )
        values, step = (
            noise.copy(),
            max(1, len(rows) if not scorer.per_run else _DATA_SETS_AT_A_TIME),
        )
        for first in range(0, len(rows), step):
            part, owners = slice(first, first + step), None
            if scorer.per_run:
                which = np.arange(len(rows))[part]
                owners = Owners(which - first, scorer.per_run.columns(which, dtype))
            values[part] = score(Proposal(rows[part], noise[part], owners))[:, 0]
        traces = [part.trace for part in scorer.traced_functions] if np.isnan(values).any() else []
        if causes := [cause for trace in traces for cause in trace.ways_to_give_up]:
            warnings.warn(
                f"{np.isnan(values).sum():,} of {len(values):,} points have no value. "
                + " ".join(dict.fromkeys(causes)),
                stacklevel=checks.callers_level(),
            )
        return values if array.ndim == 2 else float(values[0])

    def _resolution(self) -> Resolution:
        return Resolution()

    def __repr__(self) -> str:
        return f"<Problem {self.name}, dim {self.dim}>"


def per_run_data_of(problem: Problem) -> list[PerRun]:
    """The `PerRun` arrays among a problem's arguments, or its CUDA objective's data."""
    objective = problem.objective
    given = objective.data.values() if isinstance(objective, CudaObjective) else problem.args
    return [data for data in given if isinstance(data, PerRun)]


def require_one_data_set(problem: Problem, caller: str) -> None:
    """Refuses a problem with `PerRun` data, on behalf of a function that finds one minimum."""
    if found := per_run_data_of(problem):
        raise TypeError(
            f"args has {found[0]!r}, and {caller} finds one minimum. For a fit to each data set, "
            "call gpude.minimize, or gpude.fit."
        )


def with_data_set(problem: Problem, k: int) -> Problem:
    """The ordinary problem that the run with data set k solves."""
    problem, objective = copy.copy(problem), problem.objective
    problem.args = of_run(problem.args, k)
    if isinstance(objective, CudaObjective):
        data: dict[str, Any] = dict(zip(objective.data, of_run(objective.data.values(), k)))
        problem.objective = CudaObjective(objective.body, data)
    return problem


def with_on_error(problem: Problem, on_error: str) -> Problem:
    """For "nan", a copy of the problem whose functions' exceptions are counted and not raised."""
    if checks.one_of("on_error", on_error, ("raise", "nan")) == "nan":
        problem = copy.copy(problem)
        problem._errors = ErrorLog()
    return problem


def constraints_of(problem: Problem) -> list[UserConstraint]:
    """A problem's constraints, each checked and in one common form."""
    return user_constraints(problem.constraints, problem.dim)


def box_of(problem: Problem, dtype: DTypeLike = np.float64) -> Box:
    """The box that a problem is searched in, in this precision."""
    is_log = np.zeros(problem.dim, np.bool_)
    is_log[:] = problem.log_scale
    return boxes.make_box(
        problem.bounds, problem.init_bounds, problem.integrality, is_log, np.dtype(dtype)
    )


def calls_of(
    problem: Problem, hardware: Hardware | None = None, box: Box | None = None
) -> FunctionCalls:
    """Describes how a problem's functions are called: with which arguments, and in which box."""
    return FunctionCalls(
        problem.args, problem.vectorized, box or box_of(problem), hardware, problem._errors
    )


def as_problem(
    problem: Problem | Function | CudaObjective,
    bounds: BoundsLike | None,
    *,
    args: object,
    vectorized: bool,
    constraints: ConstraintsLike,
    equality_tolerance: float,
    integrality: ArrayLike | None,
    log_scale: ArrayLike,
    init_bounds: BoundsLike | None,
) -> Problem:
    """The problem of a call that takes a Problem, or an objective and the arguments of Problem."""
    parts: dict[str, Any] = {
        "bounds": bounds,
        "args": args,
        "vectorized": vectorized,
        "constraints": constraints,
        "equality_tolerance": equality_tolerance,
        "integrality": integrality,
        "log_scale": log_scale,
        "init_bounds": init_bounds,
    }
    if not isinstance(problem, Problem):
        return Problem(problem, **parts)
    for name, value in parts.items():
        if value is None or value is _DEFAULTS.get(name):
            continue
        is_empty = isinstance(value, tuple | list) and not value
        if not (is_empty or (np.isscalar(value) and value == _DEFAULTS.get(name))):
            raise TypeError(
                f"{name}={checks.shown(value)} with a Problem: give it to Problem(...) instead."
            )
    if is_chosen(equality_tolerance) and not is_chosen(problem.equality_tolerance):
        problem = copy.copy(problem)  # The call spells the default out, which `solve` heeds.
        problem.equality_tolerance = float(EQUALITY_TOLERANCE)
    return problem


_DEFAULTS = inspect.unwrap(Problem.__init__).__kwdefaults__
