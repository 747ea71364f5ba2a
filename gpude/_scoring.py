"""Builds the scorer of an objective and its constraints, tracing what is marked for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpude._constraints import MAX_CONSTRAINTS, Constraint
from gpude._typing import Array
from gpude.algorithms.batch import between
from gpude.algorithms.rules import Box
from gpude.backends.scorer import PythonPart, Scorer, wrong_shape
from gpude.jit.cuda import CudaObjective, with_user_value
from gpude.jit.decorator import Jit
from gpude.jit.emit import emit
from gpude.jit.trace import graph_of, trace
from gpude.jit.traced import Traced, joined

_SAMPLES = 5


def build_scorer(
    objective: Any,
    args: tuple[Any, ...],
    vectorized: bool,
    constraints: Sequence[Constraint],
    box: Box,
) -> Scorer:
    """Called anew by everything that evaluates, so captured data is never stale."""
    units = np.random.default_rng(0).random((_SAMPLES, len(box.lower)))
    samples = box.round_integers(between(box.first_lower, box.first_upper, units))
    columns: list[Any] = [np.zeros(1)]  # Zeros keep the places of what is not traced.
    python_parts = []

    if isinstance(objective, Jit):
        returned, graph = trace(objective, args, samples)
        if graph.output.size != 1:
            raise wrong_shape("The objective", returned.shape, ())
        if not constraints:
            return Scorer(1, graph)
        columns[0] = Traced(graph.output)
    elif not isinstance(objective, CudaObjective):
        python_parts.append(PythonPart("The objective", objective, args, vectorized, slice(0, 1)))

    width = 1
    for constraint in constraints:
        label, function = constraint[:2]
        if isinstance(function, Jit):
            returned, graph = trace(function, (), samples)
            constraint.check(returned)
            values, size = Traced(graph.output), returned.size
            columns.append(constraint.violations(values))
        else:
            size = _checked_size(constraint, samples[:1] if vectorized else samples[0])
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
        width, graph, with_user_value(emit(graph), objective) if is_cuda else None, python_parts
    )


def _checked_size(constraint: Constraint, sample: Array) -> int:
    """How many values a Python constraint gives. Only a call can tell."""
    values = np.asarray(constraint.function(sample.copy()))
    constraint.check(values)
    return max(1, values.size)
