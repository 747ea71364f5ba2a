"""Evaluates a graph with SciPy's own solvers, to learn whether that explains a gap."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph, Values
from gpude._jit.graph import Graph
from gpude._jit.nodes import Constant, Node, Ode

_FEWEST_STEPS, _MOST_STEPS, _TIGHTER = 300, 20_000, 0.01  # Of a solution that misses no pulse.
# An error that is due to the tolerances grows step by step, from about this many times their size.
# One that leaps by the second factor between two of the times is that of a missed pulse.
_USUAL_ERROR, _LEAP = 10, 1000


class GraphByScipy(BatchedGraph):
    """Give it one point. It solves each ODE as the function's own call does."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph, np.dtype(np.float64))
        self.has_failed = False
        self._solved: list[tuple[Array, Callable[..., Array], dict[str, Any], Array]] = []

    def _integrate(self, node: Node, detail: Ode, values: Values, width: int) -> Array:
        if not detail.is_odeint:  # Ours takes the steps that solve_ivp takes.
            return super()._integrate(node, detail, values, width)
        parts, slope = node.ode_parts(), self._slope(node, detail, dict(values), width)
        start, times, atol = (values[arg][..., 0] for arg in (parts.start, parts.times, parts.atol))
        method = parts.method.detail_as(Constant).value
        rtol, longest, first = method[:3]
        options = {
            "rtol": rtol / detail.care,
            "atol": atol / detail.care,
            "h0": first,
            "hmax": np.nan_to_num(longest, posinf=0),
        }

        def rates(y: Array, t: float) -> Array:
            return slope(np.full(width, t), np.repeat(y[:, None], width, axis=1))[:, 0]

        if detail.stops:
            options["tcrit"] = method[-detail.stops :]
        solve = functools.partial(self._odeint, rates, start, times)
        if detail.solver:
            solve = functools.partial(self._solve_ivp, detail.solver, rates, start, times)
        path = solve(**options)
        self._solved.append((path, solve, options, times))
        return np.repeat(np.vstack([path, np.zeros(len(start))])[..., None], width, axis=-1)

    def _odeint(self, *args: Any, **options: Any) -> Array:
        from scipy.integrate import odeint

        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            path, report = odeint(*args, full_output=True, **options)
        self.has_failed |= "successful" not in report["message"]
        return np.asarray(path)

    def _solve_ivp(
        self, method: str, rates: Any, start: Array, times: Array, **options: Any
    ) -> Array:
        from scipy.integrate import solve_ivp

        steps = {"first_step": options.get("h0") or None, "max_step": options["hmax"] or np.inf}
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            found = solve_ivp(
                lambda t, y: rates(y, t),
                times[[0, -1]],
                start,
                method,
                dense_output=True,
                rtol=options["rtol"],
                atol=options["atol"],
                **steps,
            )
        self.has_failed |= not found.success
        return np.asarray(
            found.sol(times).T if found.success else np.full((len(times), len(start)), np.nan)
        )

    def has_stepped_over(self) -> bool:
        """Whether a solution has left the true one all at once."""
        for path, solve, options, times in self._solved:
            rtol, atol = options["rtol"], options["atol"]
            longest = min(np.ptp(times) / _FEWEST_STEPS, options["hmax"] or np.inf)
            exact = solve(rtol=rtol, atol=atol * _TIGHTER, hmax=longest, mxstep=_MOST_STEPS)
            errors = (np.abs(path - exact) / (atol + rtol * np.abs(exact))).max(axis=1)
            earlier = np.maximum(np.maximum.accumulate(errors)[:-1], _USUAL_ERROR)
            if (errors[1:] > _LEAP * earlier).any():
                return True
        return False
