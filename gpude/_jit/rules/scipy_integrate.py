"""scipy.integrate: odeint and solve_ivp by RK45 and Rodas5P, and quad by its own method."""

import functools
import itertools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers import stiff
from gpude._jit.consumers.ode import STAGES
from gpude._jit.consumers.quad import kronrod_rule
from gpude._jit.consumers.stepping import EXHAUSTED, SOLVED, UNDEFINED
from gpude._jit.derivatives import with_jacobian
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph
from gpude._jit.interpreter.calls import STAND_INS, deferred
from gpude._jit.nodes import WITH_INPUT, WITH_RUN
from gpude._jit.recording.loop import FailedInLoop, integrate, quadrature
from gpude._jit.recording.session import Failure, current
from gpude._jit.recording.symbolic import holds_traced
from gpude._jit.recording.traced import Traced, known_values, lift
from gpude._jit.rules.numpy_ufuncs import elementwise

# A loop of the kernel needs a limit. An integral that reaches it has no value.
MOST_STEPS = 10_000
_MOST_INTERVALS = 1000  # Every lane keeps this many at most, on its stack.
# odeint has another method than ours, so the two may differ by this multiple of rtol. The cap
# prevents a loose rtol from letting a wrong trace pass.
_ODEINT_GAP, _LARGEST_ODEINT_GAP = 100, 1e-5
_LARGEST_QUAD_GAP = 1e-4  # The same cap for quad's tolerance, as a share of the integral.
_NODES_IF_FINITE, _NODES_IF_INFINITE = 21, 15  # As in SciPy.
_DEFAULT_TOLERANCE = 1.49012e-8  # Of odeint and of quad.
_IDLE_OPTIONS = {"Dfun", "col_deriv", "printmessg", "mxstep", "mxhnil", "ixpr", "vectorized"}
_IDLE_OPTIONS |= {"jac", "jac_sparsity", "ml", "mu", "lband", "uband", "mxordn", "mxords"}
# The most variables for the implicit method, whose matrix every lane keeps on its stack. `odeint`
# gets fewer, since a system that is not stiff would have to reserve that room too.
MOST_STIFF_STATES, MOST_STIFF_STATES_OF_ODEINT = 160, 64
_SOLVERS = ("RK45", "RK23", "DOP853", "LSODA", "Radau", "BDF")
# Those methods often err far less than a loose rtol allows, so in their place it is at most this.
_LOOSEST_RTOL = 1e-6


def _stand_in(name: str) -> Callable[[Any], Any]:
    """Registers an integrator's rule. An integral that does not depend on x is left to SciPy."""

    def register(rule: Any) -> Any:
        def call(*args: Any, **options: Any) -> Any:
            try:
                varying, result = rule(*args, **options)
            except (TraceError, TypeError) as refusal:
                if holds_traced([*args, *options.values()]):
                    raise
                try:
                    scipys = getattr(sys.modules["scipy.integrate"], name)
                    return scipys(*map(deferred, args), **options)
                except Exception:
                    raise refusal from None
            node = varying.node
            is_needed = node.varies & (WITH_INPUT | WITH_RUN) or node.loops or holds_traced(args)
            return result if is_needed else NotImplemented

        STAND_INS[f"scipy.integrate.{name}"] = call
        return rule

    return register


def _refuse_options(name: str, options: dict[str, Any]) -> None:
    for option, value in options.items():
        if option not in _IDLE_OPTIONS and not (
            value is None or (isinstance(value, int) and not value)
        ):
            raise TraceError(f"{name} with {option}= cannot be traced. Leave that out.")


@functools.cache
def _tableau() -> Array:
    from scipy.integrate import RK45

    stages = np.zeros((STAGES, STAGES - 1))
    stages[:-1, :-1], stages[-1] = RK45.A, RK45.B
    return np.concatenate([RK45.C, 1, stages, RK45.E, RK45.P], axis=None)


def _solved(
    slope: Any, y0: Any, times: Any, tolerances: Any, steps: Any, solver: str, stops: Any = ()
) -> Any:
    """Records an ODE, and returns its solution at `times` and its status."""
    (rtol, atol), (longest, first) = tolerances, steps
    if np.ndim(rtol):
        raise TraceError("rtol has to be one number. Give the smallest.")
    numbers = known_values(
        [rtol, longest or np.inf, first or 0, MOST_STEPS], "A tolerance cannot depend on x."
    )
    stops = np.ravel(known_values(stops, "tcrit cannot depend on x. Solve piece by piece."))
    start, is_other = lift(y0).reshape(-1).retyped("f"), solver not in ("RK45", "odeint")
    care = min(1.0, _LOOSEST_RTOL / numbers[0]) if is_other else 1.0
    numbers[0], may_be_stiff = numbers[0] * care, _may_be_stiff(solver, start.size)
    method = np.concatenate(
        [numbers, _tableau(), stiff.TABLEAU[: None if may_be_stiff or len(stops) else 0], stops]
    )
    solved, failures = integrate(
        slope,
        start,
        lift(times).retyped("f"),
        np.multiply(lift(atol), care),
        method,
        is_odeint=solver != "RK45",
        stops=len(stops),
        solver=solver * is_other,
        care=care,
    )
    if may_be_stiff:
        solved = Traced(with_jacobian(solved.node))
    if solver != "RK45":
        gap = min(_ODEINT_GAP * rtol, _LARGEST_ODEINT_GAP)
        current().tolerance = max(current().tolerance, gap)
    path, status = solved[:-1], solved[-1, 0]
    if failures:
        current().may_raise(status == UNDEFINED, FailedInLoop(failures))
    # SciPy may well solve a system that is too stiff for us, so no fallback may stand in for it.
    current().fail(status == EXHAUSTED)
    return path, status


def _may_be_stiff(solver: str, states: int) -> bool:
    if solver in ("Radau", "BDF") and states > MOST_STIFF_STATES:
        raise TraceError(
            f"method={solver!r} is traced for up to {MOST_STIFF_STATES} variables, and this system "
            f"has {states:,}. Use a coarser grid, or 'RK45' if it is not stiff."
        )
    most = MOST_STIFF_STATES_OF_ODEINT if solver == "odeint" else MOST_STIFF_STATES
    return solver in ("odeint", "LSODA", "Radau", "BDF") and states <= most


@_stand_in("odeint")
def _odeint(
    func: Any,
    y0: Any,
    t: Any,
    args: Any = (),
    *,
    rtol: Any = None,
    atol: Any = None,
    tcrit: Any = None,
    h0: Any = 0,
    hmax: Any = 0,
    tfirst: bool = False,
    **options: Any,
) -> Any:
    _refuse_options("odeint", options)
    rtol, atol = (_DEFAULT_TOLERANCE if value is None else value for value in (rtol, atol))

    def slope(time: Traced, y: Traced) -> Any:
        return current().call(func, *((time.item(), y) if tfirst else (y, time.item())), *args)

    path, _ = _solved(
        slope, y0, t, (rtol, atol), (hmax, h0), "odeint", () if tcrit is None else tcrit
    )
    return path, path


class _LastColumn:
    """A solution at the solver's own steps. How many there are depends on x, so only ends exist."""

    def __init__(self, ends: Any) -> None:
        self._ends = ends

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        if len(parts) < self._ends.ndim and parts[0] is not ...:
            return _LastColumn(self._ends[key])
        if isinstance(parts[-1], int) and parts[-1] in (0, -1):
            return self._ends[key]
        raise self._refusal()

    def __iter__(self) -> Any:
        if self._ends.ndim == 1:
            raise self._refusal()
        return map(_LastColumn, self._ends)

    def __getattr__(self, name: str) -> Any:
        raise self._refusal()

    def __array__(self, *args: Any, **options: Any) -> Any:
        raise self._refusal()

    __len__ = __add__ = __sub__ = __mul__ = __pow__ = __radd__ = __rsub__ = __rmul__ = __array__

    @staticmethod
    def _refusal() -> TraceError:
        return TraceError(
            "Without t_eval, the number of steps depends on x, and only the last can be traced. "
            "Give t_eval, or take .y[:, -1]."
        )


class _Solution(dict[str, Any]):
    """The result of a traced `solve_ivp`, which refuses the fields that it lacks."""

    def __getattr__(self, name: str) -> Any:
        return self[name] if not name.startswith("_") else object.__getattribute__(self, name)

    def __missing__(self, name: str) -> Any:
        raise TraceError(f"A solution's .{name} cannot be traced. Give t_eval, and use .y.")


@_stand_in("solve_ivp")
def _solve_ivp(
    fun: Any,
    t_span: Any,
    y0: Any,
    method: Any = "RK45",
    t_eval: Any = None,
    *,
    args: Any = None,
    rtol: Any = 1e-3,
    atol: Any = 1e-6,
    max_step: Any = None,
    first_step: Any = None,
    **options: Any,
) -> Any:
    if (solver := getattr(method, "__name__", method)) not in _SOLVERS:
        raise TraceError(f"method={method!r} cannot be traced. Use one of {', '.join(_SOLVERS)}.")
    _refuse_options("solve_ivp", options)

    def slope(time: Traced, y: Traced) -> Any:
        return current().call(fun, time.item(), y, *(args or ()))

    first, last = t_span
    times = np.concatenate([lift([first]), lift(() if t_eval is None else t_eval), lift([last])])
    path, status = _solved(slope, y0, times, (rtol, atol), (max_step, first_step), solver)
    is_solved = (status == SOLVED).item()
    solution = _Solution(success=is_solved, status=is_solved - 1, message="")
    if t_eval is None:
        solution.update(t=_LastColumn(times), y=_LastColumn(path.T))
    else:
        solution.update(
            t=times[1:-1] if holds_traced(t_eval) else np.asarray(t_eval), y=path[1:-1].T
        )
    return path, solution


def _on_unit_interval(function: Any, a: Any, b: Any) -> tuple[Callable[[Any], Any], int]:
    """Returns the integrand over [0, 1], and how many nodes its rule has."""
    low, high = (float(end.known()) if end.is_known else 0.0 for end in map(lift, (a, b)))
    if np.isfinite([low, high]).all():
        return lambda u: function(a + (b - a) * u) * (b - a), _NODES_IF_FINITE
    end, way, sign = (a, np.sign(high), 1) if np.isinf(high) else (b, np.sign(low), -1)

    def height(u: Any) -> Any:
        if np.isinf([low, high]).all():
            return (function((1 - u) / u) + function((u - 1) / u)) * np.sign(high) / u**2
        return function(end + way * (1 - u) / u) * (sign * way) / u**2

    return height, _NODES_IF_INFINITE


@_stand_in("quad")
def _quad(
    func: Any,
    a: Any,
    b: Any,
    args: Any = (),
    *,
    epsabs: float = _DEFAULT_TOLERANCE,
    epsrel: float = _DEFAULT_TOLERANCE,
    limit: int = 50,
    **options: Any,
) -> Any:
    _refuse_options("quad", options)
    args = args if isinstance(args, tuple) else (args,)
    settings = known_values([epsabs, epsrel, limit], "A tolerance cannot depend on x.")

    def integrand(z: Any) -> Any:
        return lift(current().call(func, lift(z).item(), *args)).item().retyped("f")

    (total, error), failures = _between(integrand, a, b, settings)
    if failures:
        current().may_raise(np.isnan(total), FailedInLoop(failures))
    tolerance = np.maximum(epsabs, epsrel * abs(total))
    # Where the tolerance is not met, rounding can send the two to other intervals.
    gap = np.where(error > tolerance, error, np.minimum(tolerance, _LARGEST_QUAD_GAP * abs(total)))
    total = elementwise("inexact", total, gap)
    return total, (total.item(), error.item())


def _between(integrand: Any, a: Any, b: Any, settings: Array) -> tuple[Any, list[Failure]]:
    """Records an integral and its error. An end that x can make infinite gets a rule for that."""
    found, failures = _by_one_rule(integrand, a, b, settings)
    for low, high in itertools.product([a, *_infinities_in(a)], [b, *_infinities_in(b)]):
        if low is not a or high is not b:
            other, _ = _by_one_rule(integrand, low, high, settings)
            found = np.where((lift(a) == low) & (lift(b) == high), other, found)
    # SciPy does not call the integrand on an empty range, where it may have no value.
    return np.where(lift(a) == b, 0.0, found), failures


def _infinities_in(end: Any) -> list[float]:
    """Returns the infinite constants from which an end that depends on x is computed."""
    end = lift(end)
    constants = [] if end.is_known else Graph(end.node).constant_values
    has_any = any(np.isinf(values).any() for values in constants)
    return [-np.inf, np.inf] if has_any else []


def _by_one_rule(integrand: Any, a: Any, b: Any, settings: Array) -> tuple[Any, list[Failure]]:
    height, nodes = _on_unit_interval(integrand, a, b)
    method = np.concatenate([settings[:2], kronrod_rule(nodes)], axis=None)
    return quadrature(height, method, min(int(settings[2]), _MOST_INTERVALS))


def _trapezoid(y: Any, *args: Any, **options: Any) -> Any:
    is_traced = holds_traced([y, *args, *options.values()])
    return np.trapezoid(lift(y), *args, **options) if is_traced else NotImplemented


def _cumulative_trapezoid(y: Any, x: Any = None, dx: Any = 1.0, initial: Any = None) -> Any:
    if not holds_traced([y, x, dx]):
        return NotImplemented
    y = lift(y)
    sums = np.cumsum((dx if x is None else np.diff(x)) * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)
    return sums if initial is None else np.concatenate([np.zeros((*y.shape[:-1], 1)), sums], -1)


STAND_INS["scipy.integrate.trapezoid"] = _trapezoid
STAND_INS["scipy.integrate.cumulative_trapezoid"] = _cumulative_trapezoid
