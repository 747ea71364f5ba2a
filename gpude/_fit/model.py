"""The user's model as values and derivatives: from its trace, or else by differences."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.numpy_errors import for_the_user
from gpude._base.per_run import PerRun
from gpude._base.typing import Array
from gpude._fit.boxes import Boxes
from gpude._jit.comparing import Answer, cause_of, gap_at
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.consumers.emit import Program, emit_visitor
from gpude._jit.consumers.per_run import Preparation
from gpude._jit.decorator import Adapted
from gpude._jit.derivatives import partial_derivatives
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph, gather
from gpude._jit.integrals import Gap
from gpude._jit.interpreter.calls import followed
from gpude._jit.slopes import may_lack_slopes
from gpude._problem.box import make_box
from gpude._problem.calls import FunctionCalls
from gpude._search.fingerprint import Fingerprint, code_fingerprint
from gpude.backends.choice import Hardware

_DIFFERENCE = 6e-6  # Of a parameter's size: the cube root of the precision.
_LEAST_SIZE = 1e-3  # As a share of its box, for a parameter that happens to be near 0.
_PRECISION_OF_AN_INTEGRAL = 1e-6
_FLOAT64 = np.dtype(np.float64)


@followed
def curve(function: Any, whitener: Any, x: Any, xdata: Any) -> Any:
    """The model's values. Those of points with correlated errors are made independent."""
    values = function(xdata, *x)
    if whitener is None or np.size(values) not in (1, len(whitener)):
        return values  # The caller refuses a wrong length.
    return whitener @ (np.ravel(values) + np.zeros(len(whitener)))


class Model:
    """A model that `jit` has refused, and so is called for each point. `TracedModel` is the other.

    `own` has a row for each data set with its xdata, if that is `PerRun`, and is otherwise None.
    """

    is_traced = False
    precision = 0.0  # The relative error of its values, beyond rounding.

    def __init__(
        self, function: Callable[..., Any], whitener: Array | None, xdata: object, points: int
    ) -> None:
        self.function, self.points = functools.partial(curve, function, whitener), points
        self.given, self.xdata = function, None if isinstance(xdata, PerRun) else xdata

    def fingerprint(self) -> Fingerprint:
        return code_fingerprint(None, [self.function.args, self.xdata])

    def verify(self, x: Array, xdata: Array | None) -> None:
        """The last check, of which a model that is called itself has no need."""

    def own_rows(self, xdata: Array) -> Array:
        """Some data sets' xdata, in the form that `values` takes."""
        return xdata

    def plain(self, x: Array, xdata: object) -> Array:
        try:
            values = checks.unmasked(for_the_user(self.function, x.astype(np.float64), xdata))
        except Exception as error:
            error.add_note(f"The model raised this at the parameters {x.tolist()}.")
            raise
        require_shape(values, self.points)
        return np.broadcast_to(values.reshape(-1), self.points)

    def values(self, x: Array, own: Array | None) -> Array:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # NaN is expected.
            found = [
                self.plain(point, self.xdata if own is None else own[k])
                for k, point in enumerate(x)
            ]
        return np.array(found, np.float64).reshape(len(x), self.points)

    def with_slopes(self, x: Array, own: Array | None, boxes: Boxes) -> Array:
        """Gives for each point its values, and then their derivative by each parameter."""
        wide, (count, dim) = x.astype(np.float64), x.shape
        found = np.zeros((count, 1 + dim, self.points))
        found[:, 0] = self.values(wide, own)
        least = np.where(boxes.is_log, 0, _LEAST_SIZE * (boxes.high - boxes.low))
        sizes = np.where(np.abs(wide) > _LEAST_SIZE * least, np.abs(wide), least)
        for j in np.flatnonzero(boxes.is_free.any(axis=0)):
            step = _DIFFERENCE * sizes * (np.arange(dim) == j)
            ahead, behind = (
                np.minimum(wide + step, boxes.upper),
                np.maximum(wide - step, boxes.lower),
            )
            found[:, 1 + j] = (self.values(ahead, own) - self.values(behind, own)) / (
                ahead - behind
            )[:, j, None]
        return found.astype(x.dtype)


class TracedModel(Model):
    """A model whose graph gives its values and its exact derivatives."""

    is_traced = True

    def __init__(
        self,
        function: Callable[..., Any],
        whitener: Array | None,
        xdata: object,
        points: int,
        box: Boxes,
        hardware: Hardware,
    ) -> None:
        super().__init__(function, whitener, xdata, points)
        self._marked = Adapted(self.function, function)
        self._box, self._hardware = box, hardware
        self._trace, output = self._calls(xdata).traced(self._marked, with_args=True)
        require_shape(np.empty(self._trace.shape, self._trace.dtype), points, box.is_free.sum())
        self.graph = Graph(gather([output.node], np.arange(points) % output.size))
        self._preparation: Preparation | None = None
        if self.graph.per_run_inputs:
            self._preparation = Preparation(self.graph)
            self.graph = self._preparation.graph
        columns = [self.graph.output, *partial_derivatives(self.graph, box.dim)]
        sizes = np.array([column.size for column in columns])
        places = (np.cumsum(sizes) - sizes)[:, None] + np.arange(points) % sizes[:, None]
        self.graph_with_slopes = Graph(gather(columns, places))
        self.precision = _PRECISION_OF_AN_INTEGRAL * bool(self._trace.integrals)
        self.may_lack_slopes = may_lack_slopes(self.graph)
        self.program: Program = emit_visitor("each_point", columns)
        self._in_numpy: dict[tuple[bool, np.dtype[Any]], BatchedGraph] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs the graphs, and not the function, which may not pickle."""
        dropped = "function", "given", "_marked", "_trace", "xdata"
        return vars(self) | dict.fromkeys(dropped) | {"_in_numpy": {}}

    def fingerprint(self) -> Fingerprint:
        return code_fingerprint(self.graph, [])

    def _calls(self, xdata: object) -> FunctionCalls:
        bounds, nowhere = (
            np.column_stack([self._box.low[0], self._box.high[0]]),
            np.zeros(self._box.low.shape[1], np.bool_),
        )
        box = make_box(bounds, bounds, nowhere, self._box.is_log[0], _FLOAT64)
        return FunctionCalls((xdata,), False, box, self._hardware, None)

    def own_rows(self, xdata: Array) -> Array:
        if self._preparation is None:
            return np.empty((len(xdata), 0))
        return np.concatenate(self._preparation([xdata.real, xdata.imag]), axis=1, dtype=np.float64)

    def values(self, x: Array, own: Array | None) -> Array:
        return self._evaluator(False, _FLOAT64)(x, per_run=own)

    def with_slopes(self, x: Array, own: Array | None, boxes: Boxes) -> Array:
        return self._evaluator(True, x.dtype)(x, per_run=own)

    def _evaluator(self, has_slopes: bool, real: np.dtype[Any]) -> BatchedGraph:
        if (has_slopes, real) not in self._in_numpy:
            graph = self.graph_with_slopes if has_slopes else self.graph
            self._in_numpy[has_slopes, real] = BatchedGraph(graph, real)
        return self._in_numpy[has_slopes, real]

    def verify(self, x: Array, xdata: Array | None) -> None:
        """The last check: raises a TraceError unless the trace holds at a fit's parameters."""
        trace, x = self._trace, x.astype(np.float64)
        if xdata is not None:
            trace = self._calls(xdata).traced(self._marked, with_args=True)[0]
        answer, found = (
            Answer(x, trace.plain(x.copy())),
            BatchedGraph(trace.graph, _FLOAT64)(x[None])[0],
        )
        if (gap := gap_at(trace, answer, found)) in (Gap.NOT_THE_SOLVERS, Gap.OURS_IS_WORSE):
            raise TraceError(
                f"{trace.name} gives {answer} at the fitted parameters {x.tolist()}, but the "
                f"kernel made from it gives {found}. {cause_of(trace, answer, found, gap)}"
            )


def model_of(
    function: Callable[..., Any],
    whitener: Array | None,
    xdata: object,
    points: int,
    box: Boxes,
    hardware: Hardware,
) -> Model:
    try:
        return TracedModel(function, whitener, xdata, points, box, hardware)
    except TraceError as refusal:
        reason = str(refusal).partition("Without @gpude.jit")[0].strip()
    warnings.warn(
        "The model cannot be compiled, so it is called from Python, with derivatives by "
        f"differences. That is some hundred times slower. The reason:\n{reason}",
        stacklevel=checks.callers_level(),
    )
    return Model(function, whitener, xdata, points)


def require_shape(values: Array, points: int, free: int = 1) -> None:
    if values.dtype.kind not in "biuf":
        raise TypeError(
            f"model returned {values.dtype}: return real numbers. For complex data, put the real "
            "and the imaginary parts end to end, in the model and in ydata."
        )
    if values.size not in (1, points) or values.squeeze().ndim > 1:
        raise ValueError(
            f"model returned shape {values.shape}, and ydata has {points:,} points on its last "
            "axis. The model has to return a flat array with a value for each point. If the "
            "points of ydata run along another axis, transpose it. If xdata has a row for each "
            "data set, give gpude.PerRun(xdata)."
        )
    if values.size < min(points, free):
        raise ValueError(
            f"model returned one number for all {points:,} points, from which its {free} free "
            "parameters cannot be told apart. Return a value for each point: check that xdata "
            "holds them all, and that each sum in the model has its axis."
        )
