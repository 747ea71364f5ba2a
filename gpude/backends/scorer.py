"""What turns points into scores: a value, then a violation for each constraint."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base.checks import shown, unmasked
from gpude._base.typing import Array
from gpude._jit.agreement import Trace
from gpude._jit.consumers.emit import Program, emit
from gpude._jit.graph import Graph
from gpude.backends.constraint import Constraint


class ShapeError(ValueError):
    """A function returned too many values, or too few."""


class PythonPart(NamedTuple):
    """A function that only Python can call, and the columns of the score that it gives."""

    label: str
    function: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    columns: slice
    finish: Callable[[Array], Array] | None = None  # Turns a constraint's values into violations.

    def __call__(self, points: Any, to_host: Callable[[Any], Any]) -> Array:
        count, width = len(points), self.columns.stop - self.columns.start
        if self.vectorized:
            # The function gets a copy, which it may keep or overwrite.
            values = self._numbers(to_host(self.function(points.copy(), *self.args)))
            wanted = (count,) if width == 1 else (count, width)
            if values.shape not in (wanted, (count, width)):
                raise ShapeError(
                    f"{self.label} was given points of shape {tuple(points.shape)} and returned "
                    f"shape {values.shape}, not {wanted}. With vectorized=True each row is a "
                    "point, so reduce along axis=1."
                )
        else:
            values = np.empty((count, width))
            column = values[:, 0]
            for k, point in enumerate(np.array(to_host(points))):
                value = self.function(point, *self.args)
                if width == 1 and isinstance(value, float):
                    column[k] = value
                else:
                    values[k] = self._row(value, width)
        values = values.reshape(count, width)
        return self.finish(values) if self.finish else values

    def in_two_calls(self, points: Any, to_host: Callable[[Any], Any]) -> Array:
        """A function that takes the wrong axis for the points can return the right shape, if two
        lengths happen to be equal. Called with the first point alone, it returns a wrong one."""
        try:
            first = self(points[:1], to_host)
        except ShapeError as error:
            mistake = error
        else:
            return np.concatenate([first, self(points[1:], to_host)])
        self(points, to_host)  # If the whole batch fails too, its shapes make the clearer message.
        raise mistake

    def _row(self, value: Any, width: int) -> Array:
        row = self._numbers(value)
        if row.size != width:
            raise wrong_shape(self.label, row.shape, () if width == 1 else (width,))
        return row.reshape(-1)

    def _numbers(self, value: Any) -> Array:
        array = unmasked(value)
        if array.dtype.kind in "biuf":
            return array
        if array.dtype == object and all(hasattr(item, "__float__") for item in array.flat):
            return array.astype(np.float64)
        raise TypeError(f"{self.label} returned {shown(value)}. Return real numbers.")


class TracedPart(NamedTuple):
    """A function that is in the graph, kept so that a call's answer can be checked against it."""

    label: str
    trace: Trace
    columns: slice
    constraint: Constraint | None = None


def wrong_shape(label: str, found: tuple[int, ...], wanted: tuple[int, ...]) -> ShapeError:
    return ShapeError(
        f"{label} returned shape {found} for one point, not shape {wanted}. "
        "Reduce the terms to what is wanted, with np.sum for instance."
    )


class Scorer:
    """The compiled columns of the score, and the Python functions that fill in the others."""

    def __init__(
        self,
        width: int,
        graph: Graph | None,
        user_code: Program | None = None,
        python_parts: Sequence[PythonPart] = (),
        traced_parts: Sequence[TracedPart] = (),
    ) -> None:
        self.width, self.graph, self.python_parts = width, graph, python_parts
        self.traced_parts = [part for part in traced_parts if part.trace.function]
        self._axes_are_proven = False
        self.user_code = user_code  # The graph's program together with a CudaObjective.
        self.noisy = graph is not None and any(
            node.op == "input" and node.detail == "noise" for node in graph.nodes
        )

    def __getstate__(self) -> dict[str, Any]:
        """A worker needs only the graph of a traced function, which itself may not pickle."""
        return vars(self) | {"traced_parts": []}

    @property
    def fused(self) -> bool:
        return not self.python_parts

    @property
    def vectorized(self) -> bool:
        return all(part.vectorized for part in self.python_parts)

    @functools.cached_property
    def program(self) -> Program:
        assert self.graph is not None
        return self.user_code or emit(self.graph)

    def complete(
        self,
        scores: Array | None,
        points: Any,
        to_host: Callable[[Any], Any] = lambda array: array,
    ) -> Array:
        """Adds the Python functions' columns to the compiled ones, if there are any."""
        if scores is None:
            scores = np.empty((len(points), self.width), points.dtype)
        for part in self.python_parts:
            lengths = points.shape[1], part.columns.stop - part.columns.start
            in_doubt = part.vectorized and not self._axes_are_proven and 1 < len(points) in lengths
            values = part.in_two_calls(points, to_host) if in_doubt else part(points, to_host)
            with np.errstate(over="ignore"):  # A float32 score is infinite past 3e38.
                scores[:, part.columns] = values
        self._axes_are_proven = len(points) > 1 or self._axes_are_proven
        return scores
