"""Evaluates a graph with SciPy's own solvers for its ODEs, to tell whose error a gap is."""

import warnings
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph, Values
from gpude._jit.graph import Graph
from gpude._jit.nodes import Constant, Node, Ode

# A careful solution has tolerances this much tighter, and at least so many steps.
_TIGHTER, _FEWEST_STEPS, _MOST_STEPS = 1e-4, 500, 20_000
_LEAST_RTOL, _TINY_STATES = 1e-12, 1e-12


class GraphByScipy(BatchedGraph):
    """Give it one point. It solves as the function's call does, or `carefully`."""

    def __init__(self, graph: Graph, carefully: bool) -> None:
        super().__init__(graph, np.dtype(np.float64))
        self._carefully = carefully

    def _integrate(self, node: Node, detail: Ode, values: Values, width: int) -> Array:
        from scipy.integrate import odeint

        if not (self._carefully or detail.is_odeint):  # Ours takes the steps that solve_ivp takes.
            return super()._integrate(node, detail, values, width)
        parts, slope = node.ode_parts(), self._slope(node, detail, values, width)
        start, times, atol = (values[arg][..., 0] for arg in (parts.start, parts.times, parts.atol))
        rtol, longest, first = parts.method.detail_as(Constant).value[:3]
        options: dict[str, Any] = {"rtol": rtol, "atol": atol, "h0": first}
        options["hmax"] = longest if np.isfinite(longest) else 0
        if self._carefully:
            options = {"rtol": max(rtol * _TIGHTER, _LEAST_RTOL), "atol": atol * _TINY_STATES}
            options |= {"hmax": min(longest, np.ptp(times) / _FEWEST_STEPS), "mxstep": _MOST_STEPS}
            if detail.is_forced:  # A jump from zero cannot be met to a relative tolerance.
                options["atol"] = atol * _TIGHTER

        def rates(y: Array, t: float) -> Array:
            return slope(np.full(width, t), np.repeat(y[:, None], width, axis=1))[:, 0]

        with warnings.catch_warnings(action="ignore"):
            path, report = odeint(rates, start, times, full_output=True, **options)
        if "successful" not in report["message"]:
            path[:] = np.nan
        return np.repeat(np.vstack([path, np.zeros(len(start))])[..., None], width, axis=-1)
