"""Assembles an objective and its constraints into one scorer, tracing what is marked for it."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.emit import emit
from gpude._jit.cuda import CudaObjective, with_user_value
from gpude._jit.decorator import Jit
from gpude._jit.recording.traced import Traced, joined
from gpude._jit.trace import graph_of, trace
from gpude._problem.constraints import MAX_CONSTRAINTS
from gpude.algorithms.shared.batch import between
from gpude.algorithms.shared.rules import Box
from gpude.backends.choice import Hardware, call_with_rows
from gpude.backends.constraint import Constraint
from gpude.backends.scorer import PythonPart, Scorer, TracedPart, wrong_shape

_SAMPLES = 256


def assemble(
    objective: Any,
    args: tuple[Any, ...],
    vectorized: bool,
    constraints: Sequence[Constraint],
    box: Box,
    hardware: Hardware | None = None,
) -> Scorer:
    """Called anew by everything that evaluates, so captured data is never stale."""
    samples = box.round_integers(between(box.first_lower, box.first_upper, _units(len(box.lower))))
    columns: list[Any] = [np.zeros(1)]  # Columns that Python fills in are zeros in the graph.
    python_parts, traced_parts = [], []

    if isinstance(objective, Jit):
        traced = trace(objective, args, samples)
        if traced.graph.output.size != 1:
            raise wrong_shape("The objective", traced.shape, ())
        traced_parts.append(TracedPart("The objective", traced, slice(0, 1)))
        if not constraints:
            return Scorer(1, traced.graph, traced_parts=traced_parts)
        columns[0] = Traced(traced.graph.output)
    elif not isinstance(objective, CudaObjective):
        python_parts.append(PythonPart("The objective", objective, args, vectorized, slice(0, 1)))

    width = 1
    for constraint in constraints:
        label, function = constraint[:2]
        if isinstance(function, Jit):
            traced = trace(function, (), samples)
            constraint.check(np.empty(traced.shape, traced.dtype))
            size = traced.graph.output.size
            columns.append(constraint.violations(Traced(traced.graph.output)))
            traced_parts.append(TracedPart(label, traced, slice(width, width + size), constraint))
        else:
            size = _checked_size(constraint, samples[0], vectorized, hardware)
            columns.append(np.zeros(size))
            place = slice(width, width + size)
            python_parts.append(
                PythonPart(label, function, (), vectorized, place, constraint.violations)
            )
        width += size
    if width - 1 > MAX_CONSTRAINTS:
        raise ValueError(
            f"constraints give {width - 1:,} values, and the limit is {MAX_CONSTRAINTS:,}. "
            "Merge some with np.max."
        )

    if len(python_parts) == len(columns):
        return Scorer(width, None, None, python_parts)
    graph = graph_of(joined(lambda parts: np.concatenate(parts, axis=None), columns))
    is_cuda = isinstance(objective, CudaObjective)
    return Scorer(
        width,
        graph,
        with_user_value(emit(graph), objective) if is_cuda else None,
        python_parts,
        traced_parts,
    )


@functools.lru_cache(maxsize=8)
def _units(dim: int) -> Array:
    """The same points in every call, to check traces at. Many variables get fewer of them."""
    return np.random.default_rng(0).random((max(5, min(_SAMPLES, 4096 // dim)), dim))


def _checked_size(
    constraint: Constraint, sample: Array, vectorized: bool, hardware: Hardware | None
) -> int:
    """How many values a Python constraint gives. Only a call can tell."""
    function, point = constraint.function, sample.copy()
    values = np.asarray(
        call_with_rows(function, point[None], hardware) if vectorized else function(point)
    )
    constraint.check(values)
    return max(1, values.size)
