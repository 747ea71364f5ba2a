"""Assembles an objective and its constraints into one scorer, tracing what is marked for it."""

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
from gpude.backends.constraint import Constraint
from gpude.backends.scorer import PythonPart, Scorer, wrong_shape

_SAMPLES = 5


def assemble(
    objective: Any,
    args: tuple[Any, ...],
    vectorized: bool,
    constraints: Sequence[Constraint],
    box: Box,
) -> Scorer:
    """Called anew by everything that evaluates, so captured data is never stale."""
    units = np.random.default_rng(0).random((_SAMPLES, len(box.lower)))
    samples = box.round_integers(between(box.first_lower, box.first_upper, units))
    columns: list[Any] = [np.zeros(1)]  # Columns that Python fills in are zeros in the graph.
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
