"""Assembles an objective and its constraints into one scorer, a column for each of their values."""

from collections.abc import Sequence

import numpy as np

from gpude._base.per_run import PerRun
from gpude._base.typing import Array, Function
from gpude._jit.consumers.emit import emit
from gpude._jit.consumers.per_run import Preparation
from gpude._jit.cuda import CudaObjective, with_user_value
from gpude._jit.decorator import BuiltIn, Jit
from gpude._jit.recording.traced import Traced, joined
from gpude._jit.trace import graph_of, trace
from gpude._problem.arguments import takes_args
from gpude._problem.calls import FunctionCalls
from gpude._problem.constraints import MAX_CONSTRAINTS, UserConstraint
from gpude._problem.equalities import warn_of_a_wide_band
from gpude._problem.feasibility import KeptFeasible
from gpude.backends.per_run_data import PerRunData
from gpude.backends.python.host_function import HostFunction, wrong_shape
from gpude.backends.scorer import Scorer, TracedFunction

_OBJECTIVE = "The objective"


def assemble(
    calls: FunctionCalls,
    objective: Function | CudaObjective,
    constraints: Sequence[UserConstraint] = (),
    equality_tolerance: float = 0.0,
) -> Scorer:
    """Traces what is marked for that, and leaves the other functions to Python."""
    if isinstance(objective, BuiltIn) and not constraints:  # It is not checked at samples.
        return Scorer(1, trace(objective, (), calls.box.lower[None]).graph)
    assembly = _Assembly(calls)
    for number, constraint in enumerate(constraints):
        assembly.add_constraint(number, constraint, equality_tolerance)
    return assembly.with_objective(objective)


class _Assembly:
    """The columns of a scorer, while the constraints and then the objective are added."""

    def __init__(self, calls: FunctionCalls) -> None:
        self._calls, self._width = calls, 1
        # The columns that Python fills are zeros in the graph.
        self._columns: list[Traced | Array] = [np.zeros(1)]
        self._host_functions: list[HostFunction] = []
        self._traced_functions: list[TracedFunction] = []
        self._kept_feasible = KeptFeasible()

    def add_constraint(self, number: int, given: UserConstraint, tolerance: float) -> None:
        calls, constraint, violations = self._calls, given.for_scoring(number, tolerance), None
        if isinstance(given.fun, Jit):
            traced, output = calls.traced(given.fun, takes_args(given.fun))
            constraint.check(np.empty(traced.shape, traced.dtype))
            violations = constraint.violations(output)
            place = self._add_columns(violations, traced.graph.output.size)
            self._traced_functions.append(
                TracedFunction(constraint.label, traced, place, constraint)
            )
        else:
            values = calls.example(given)  # Only a call can tell how many they are.
            constraint.check(values)
            place = self._add_columns(np.zeros(size := max(1, values.size)), size)
            args = calls.arguments.for_python * takes_args(given.fun)
            self._host_functions.append(
                HostFunction(
                    constraint.label,
                    given.fun,
                    args,
                    calls.vectorized,
                    place,
                    constraint.violations,
                )
            )
        warn_of_a_wide_band(calls, constraint.label, given, tolerance)
        self._kept_feasible.add(given, constraint, place, violations)

    def _add_columns(self, values: Traced | Array, size: int) -> slice:
        self._columns.append(values)
        self._width += size
        return slice(self._width - size, self._width)

    def with_objective(self, objective: Function | CudaObjective) -> Scorer:
        calls, place = self._calls, slice(0, 1)
        if self._width - 1 > MAX_CONSTRAINTS:
            raise ValueError(
                f"constraints give {self._width - 1:,} values, and the limit is "
                f"{MAX_CONSTRAINTS:,}. Merge some with np.max."
            )
        if isinstance(objective, Jit):
            traced, output = calls.traced(objective, True, self._kept_feasible.admission(calls))
            if output.size != 1:
                raise wrong_shape(_OBJECTIVE, traced.shape, ())
            self._traced_functions.insert(0, TracedFunction(_OBJECTIVE, traced, place))
            if len(self._columns) == 1 and not calls.arguments.per_run:
                return Scorer(1, traced.graph, traced_functions=self._traced_functions)
            self._columns[0] = output
        elif not isinstance(objective, CudaObjective):
            args = calls.arguments.for_python
            function = HostFunction(_OBJECTIVE, objective, args, calls.vectorized, place)
            self._host_functions.insert(0, function)
        elif self._kept_feasible.needs_python:
            raise ValueError(
                "keep_feasible=True on a plain function, with a CudaObjective: mark the "
                "constraint @gpude.jit, so that the kernel can tell where to skip the objective."
            )
        return self._joined(objective)

    def _joined(self, objective: Function | CudaObjective) -> Scorer:
        graph, user_code, preparation, in_cuda = None, None, None, []
        if len(self._host_functions) < len(self._columns):
            columns = [self._kept_feasible.guarded(self._columns[0]), *self._columns[1:]]
            graph = graph_of(joined(lambda parts: np.concatenate(parts, axis=None), columns))
            if graph.per_run_inputs:
                graph = (preparation := Preparation(graph)).graph
            if isinstance(objective, CudaObjective):
                prepared_reals = preparation.size if preparation else 0
                # Released checkpoints hold a digest of this program, with its dense products.
                program = emit(graph, skips_zeros=False)
                user_code = with_user_value(program, objective, prepared_reals)
                in_cuda = [data for data in objective.data.values() if isinstance(data, PerRun)]
        is_for_python = any(function.args for function in self._host_functions)
        data = PerRunData(self._calls.arguments.per_run, in_cuda, preparation, is_for_python)
        return Scorer(
            self._width,
            graph,
            user_code,
            self._host_functions,
            self._traced_functions,
            self._kept_feasible.columns,
            data if data.arrays else None,
            self._calls.errors,
        )
