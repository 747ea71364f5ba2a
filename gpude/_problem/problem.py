"""`Problem`: what to minimise, and where."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpude._base import checks
from gpude._base.numpy_errors import quiet
from gpude._base.per_run import PerRun, paired
from gpude._jit.cuda import CudaObjective
from gpude._jit.decorator import Jit
from gpude._problem import box as boxes
from gpude._problem.arguments import of_run
from gpude._problem.assembly import Assembly
from gpude._problem.constraints import UserConstraint, listed, user_constraints
from gpude._problem.protocol import Protocol
from gpude.algorithms.shared.arrays import Owners, Proposal
from gpude.algorithms.shared.config import Box
from gpude.backends.choice import Hardware, open_scorer
from gpude.backends.scorer import Scorer

_FACTS = ("name", "bounds", "init_bounds", "integrality", "equality_tolerance", "optimum")
EQUALITY_TOLERANCE = 1e-4
_DATA_SETS_AT_A_TIME = 4096


class Resolution(NamedTuple):
    """What a problem asks of the working precision."""

    accuracy: float | None = None  # An error that has to be told from zero.
    needs_float64: bool = False


class PreparedProblem(NamedTuple):
    """A problem in one precision, as the parts that a search needs."""

    box: Box
    scorer: Scorer
    facts: dict[str, Any]  # What results and checkpoints store about the problem.
    resolution: Resolution
    problem: "Problem"


class Problem:
    """An objective with its bounds and constraints.

    objective: a function of one point, a `gpude.jit` function, or a `CudaObjective`.
    bounds: a (low, high) pair for each variable, or a `scipy.optimize.Bounds`.
    args: further arguments of the objective, and of any constraint that cannot be called with x
        alone. Wrap one in `PerRun` to give each run its own.
    vectorized: plain functions, constraints included, take an (n, dim) array of points.
    constraints: functions meaning g(x) <= 0, and SciPy's LinearConstraint and NonlinearConstraint.
        Where one of those with keep_feasible=True is violated, the objective is not called.
    equality_tolerance: how far from its value a constraint with lb == ub still counts as met.
    integrality: True for each variable that is an integer.
    log_scale: True for each variable that is searched in logarithms, or for all of them.
    init_bounds: where the first population is drawn. With these, bounds may be infinite.
    optimum: the least value, if it is known.
    """

    _protocol: Protocol | None = None  # Only a problem from `problems.suite` has one.
    log_scale: Any = False  # For a problem that was pickled without this attribute.

    @quiet
    def __init__(
        self,
        objective: Callable[..., Any] | CudaObjective,
        bounds: Any,
        *,
        args: Any = (),
        vectorized: bool = False,
        constraints: Any = (),
        equality_tolerance: float = EQUALITY_TOLERANCE,
        integrality: Any = None,
        log_scale: Any = False,
        init_bounds: Any = None,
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
        self.equality_tolerance = checks.real_number("equality_tolerance", equality_tolerance, 0)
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
        return len(self.bounds)

    @quiet
    def evaluate(
        self, points: Any, backend: str = "auto", *, dtype: Any = "float64", seed: Any = None
    ) -> Any:
        """The objective at each row of `points`, or a float for a single point.

        `seed` fixes the noise of a noisy problem. Constraints are not evaluated. With `PerRun`
        data, point k is evaluated on data set k.
        """
        dtype, hardware = checks.precision(dtype), Hardware.checked(backend)
        array = checks.real_array("points", points, copy=False)
        if array.ndim not in (1, 2) or array.shape[-1] != self.dim:
            raise ValueError(
                f"points has shape {array.shape}: give (n, {self.dim}), or ({self.dim},) for one."
            )
        rows = array.reshape(-1, self.dim).astype(dtype, copy=False)
        scorer = assembly_of(self).scorer(self.objective)
        score = open_scorer(scorer, hardware, self.dim, dtype)
        noise = np.random.default_rng(seed).standard_normal(len(rows)).astype(dtype)
        if scorer.per_run:
            paired(
                "PerRun",
                len(scorer.per_run.arrays[0]),
                np.arange(len(rows)),
                False,
                "give a point for each.",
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
        return values if array.ndim == 2 else float(values[0])

    def _resolution(self) -> Resolution:
        return Resolution()

    def __repr__(self) -> str:
        return f"<Problem {self.name}, dim {self.dim}>"


def per_run_data_of(problem: Problem) -> list[PerRun]:
    objective = problem.objective
    given = objective.data.values() if isinstance(objective, CudaObjective) else problem.args
    return [data for data in given if isinstance(data, PerRun)]


def require_one_data_set(problem: Problem, caller: str) -> None:
    if found := per_run_data_of(problem):
        raise TypeError(
            f"args has {found[0]!r}, and {caller} finds one minimum. For a fit to each data set, "
            "call gpude.minimize."
        )


def with_data_set(problem: Problem, k: int) -> Problem:
    """The ordinary problem that the run with data set k solves."""
    problem, objective = copy.copy(problem), problem.objective
    problem.args = of_run(problem.args, k)
    if isinstance(objective, CudaObjective):
        data = dict(zip(objective.data, of_run(objective.data.values(), k)))
        problem.objective = CudaObjective(objective.body, data)
    return problem


def constraints_of(problem: Problem) -> list[UserConstraint]:
    return user_constraints(problem.constraints, problem.dim)


def box_of(problem: Problem, dtype: Any = np.float64) -> Box:
    is_log = np.zeros(problem.dim, np.bool_) | problem.log_scale
    return boxes.box_of(
        problem.bounds, problem.init_bounds, problem.integrality, is_log, np.dtype(dtype)
    )


def assembly_of(
    problem: Problem, hardware: Hardware | None = None, box: Box | None = None
) -> Assembly:
    return Assembly(problem.args, problem.vectorized, box or box_of(problem), hardware)


def prepare(
    problem: Problem,
    dtype: Any = np.float64,
    hardware: Hardware | None = None,
    scorer: Scorer | None = None,
) -> PreparedProblem:
    """`scorer` takes the place of the problem's functions, for a caller who has one already."""
    box = box_of(problem, dtype)
    scorer = scorer or assembly_of(problem, hardware, box).scorer(
        problem.objective, constraints_of(problem), problem.equality_tolerance
    )
    facts = {name: getattr(problem, name) for name in _FACTS} | {
        "constraints": scorer.width - 1,
        "per_run": bool(scorer.per_run),
        "log_scale": np.flatnonzero(box.is_log).tolist(),
        "keep_feasible": (scorer.guard.columns - 1).tolist() if scorer.guard else [],
    }
    return PreparedProblem(box, scorer, facts, problem._resolution(), problem)


def as_problem(arguments: Mapping[str, Any]) -> Problem:
    """The problem of a call that takes a Problem, or an objective and the arguments of Problem."""
    problem = arguments["problem"]
    parts = {name: arguments[name] for name in ("bounds", *_DEFAULTS) if name in arguments}
    if not isinstance(problem, Problem):
        return Problem(problem, **parts)
    for name, value in parts.items():
        is_empty = value is None or (isinstance(value, tuple | list) and not value)
        if not (is_empty or (np.isscalar(value) and value == _DEFAULTS.get(name))):
            raise TypeError(
                f"{name}={checks.shown(value)} with a Problem: give it to Problem(...) instead."
            )
    return problem


_DEFAULTS = inspect.unwrap(Problem.__init__).__kwdefaults__
