"""Assembles an objective and its constraints into one scorer, tracing what is marked for it."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.numpy_errors import for_the_user
from gpude._base.per_run import PerRun
from gpude._base.typing import Array
from gpude._jit.agreement import Trace
from gpude._jit.consumers.emit import emit
from gpude._jit.consumers.per_run import Preparation
from gpude._jit.cuda import CudaObjective, with_user_value
from gpude._jit.decorator import BuiltIn, Jit
from gpude._jit.recording.traced import Traced, choose, joined
from gpude._jit.trace import graph_of, trace, trace_for_all_runs
from gpude._problem.arguments import Arguments, takes_args
from gpude._problem.constraints import MAX_CONSTRAINTS, UserConstraint
from gpude.algorithms.shared.arrays import between
from gpude.algorithms.shared.config import Box
from gpude.backends.choice import Hardware, call_with_rows
from gpude.backends.per_run_data import PerRunData
from gpude.backends.python.functions import FeasibilityGuard
from gpude.backends.python.host_function import HostFunction, wrong_shape
from gpude.backends.scorer import Scorer, TracedFunction

_SAMPLES = 256
_OBJECTIVE = "The objective"
_SAMPLES_OF_AN_EQUALITY = 8
_WIDEST_BAND = 0.1  # An equality's tolerance, as a share of its range, beyond which it says little.


def samples_of(box: Box) -> Array:
    """The same points of a box in every call. Many variables get fewer of them."""
    return box.decode(between(box.first_lower, box.first_upper, _units(len(box.lower))))


@functools.lru_cache(maxsize=8)
def _units(dim: int) -> Array:
    return np.random.default_rng(0).random((max(5, min(_SAMPLES, 4096 // dim)), dim))


class Assembly:
    """Made anew by everything that evaluates, so captured data is never stale."""

    def __init__(
        self,
        args: tuple[Any, ...],
        vectorized: bool,
        box: Box,
        hardware: Hardware | None = None,
    ) -> None:
        self._vectorized, self._hardware = vectorized, hardware
        self._own, self._args = Arguments(args), args
        self._checked_args = self._own.of_a_usable_run()
        self._box, self._width = box, 1
        self._columns: list[Any] = [np.zeros(1)]  # Those that Python fills are zeros in the graph.
        self._host_functions: list[HostFunction] = []
        self._traced_functions: list[TracedFunction] = []
        self._guarded: list[tuple[int, float, float]] = []  # A column, and its limits.
        self._guards: list[tuple[UserConstraint, Array, Array]] = []
        self._breaches: list[Any] = []  # Traced truth values: the objective has to be skipped.
        self._python_guards = False

    @functools.cached_property
    def _samples(self) -> Array:
        return samples_of(self._box)

    def scorer(
        self, objective: Any, constraints: Sequence[UserConstraint] = (), tolerance: float = 0.0
    ) -> Scorer:
        for number, constraint in enumerate(constraints):
            self._add_constraint(number, constraint, tolerance)
        if self._width - 1 > MAX_CONSTRAINTS:
            raise ValueError(
                f"constraints give {self._width - 1:,} values, and the limit is "
                f"{MAX_CONSTRAINTS:,}. Merge some with np.max."
            )
        if isinstance(objective, BuiltIn) and not constraints:  # It is not checked at samples.
            return Scorer(1, trace(objective, (), self._box.lower[None]).graph)
        if isinstance(objective, Jit):
            traced, output = self._traced(objective, True, self._admitted_samples())
            if output.size != 1:
                raise wrong_shape(_OBJECTIVE, traced.shape, ())
            self._traced_functions.insert(0, TracedFunction(_OBJECTIVE, traced, slice(0, 1)))
            if not (constraints or self._own.arrays):
                return Scorer(1, traced.graph, traced_functions=self._traced_functions)
            self._columns[0] = output
        elif not isinstance(objective, CudaObjective):
            part = HostFunction(
                _OBJECTIVE, objective, self._own.for_python, self._vectorized, slice(0, 1)
            )
            self._host_functions.insert(0, part)
        elif self._python_guards:
            raise ValueError(
                "keep_feasible=True on a plain function, with a CudaObjective: mark the "
                "constraint @gpude.jit, so that the kernel can tell where to skip the objective."
            )
        return self._joined(objective)

    def _traced(self, function: Jit, with_args: bool, samples: Array) -> tuple[Trace, Traced]:
        """The trace for one run, which is checked, and the function's values for any run."""
        traced = trace(function, self._checked_args if with_args else (), samples)
        if with_args and self._own.arrays:
            return traced, Traced(
                trace_for_all_runs(function, self._own.for_tracing(), self._samples).output
            )
        return traced, Traced(traced.graph.output)

    def _joined(self, objective: Any) -> Scorer:
        guard = FeasibilityGuard(*map(np.array, zip(*self._guarded))) if self._guarded else None
        graph, user_code, preparation, in_cuda = None, None, None, []
        if len(self._host_functions) < len(self._columns):
            for breach in self._breaches:
                self._columns[0] = choose(breach, np.inf, self._columns[0])
            graph = graph_of(joined(lambda parts: np.concatenate(parts, axis=None), self._columns))
            if graph.per_run_inputs:
                graph = (preparation := Preparation(graph)).graph
            if isinstance(objective, CudaObjective):
                user_code = with_user_value(
                    emit(graph), objective, preparation.size if preparation else 0
                )
                in_cuda = [data for data in objective.data.values() if isinstance(data, PerRun)]
        is_for_python = any(part.args for part in self._host_functions)
        own = PerRunData(self._own.arrays, in_cuda, preparation, is_for_python)
        parts = self._host_functions, self._traced_functions
        return Scorer(self._width, graph, user_code, *parts, guard, own if own.arrays else None)

    def _add_constraint(self, number: int, given: UserConstraint, tolerance: float) -> None:
        constraint, is_traced = given.for_scoring(number, tolerance), isinstance(given.fun, Jit)
        if isinstance(given.fun, Jit):
            traced, output = self._traced(given.fun, takes_args(given.fun), self._samples)
            constraint.check(np.empty(traced.shape, traced.dtype))
            place = slice(self._width, self._width + traced.graph.output.size)
            self._columns.append(constraint.violations(output))
            self._traced_functions.append(
                TracedFunction(constraint.label, traced, place, constraint)
            )
        else:
            values = self.values(given, self._samples[0])  # Only a call can tell how many they are.
            constraint.check(values)
            place = slice(self._width, self._width + max(1, values.size))
            self._columns.append(np.zeros(place.stop - place.start))
            self._host_functions.append(
                HostFunction(
                    *constraint[:2],
                    self._own.for_python * takes_args(given.fun),
                    self._vectorized,
                    place,
                    constraint.violations,
                )
            )
        size, self._width = place.stop - place.start, place.stop
        if given.is_equality.any():
            self._warn_of_a_wide_band(constraint.label, given, tolerance)
        if not given.keep_feasible.any():
            return

        if given.keep_feasible.size not in (1, size):
            raise ValueError(
                f"{constraint.label} gives {size} values but has {given.keep_feasible.size} "
                "flags in keep_feasible. Give one for all values, or one for each."
            )
        kept = np.broadcast_to(given.keep_feasible, size)
        lower = np.where(kept, constraint.lower, -np.inf)
        upper = np.where(kept, constraint.upper, np.inf)
        self._guards.append((given, lower, upper))
        self._python_guards |= not is_traced
        for k in np.flatnonzero(kept):
            limits = (0, 0) if is_traced else (lower[k], upper[k])  # The graph gives violations.
            self._guarded.append((place.start + k, *limits))
        if is_traced:
            self._breaches.append(np.any(self._columns[-1][np.flatnonzero(kept)] > 0))

    def values(self, constraint: UserConstraint, point: Array) -> Array:
        """What a constraint's own function gives at one point."""
        function, point = constraint.fun, point.copy()
        args = self._checked_args if self._args and takes_args(function) else ()
        if isinstance(function, Jit):
            with np.errstate(all="ignore"):
                return checks.unmasked(function(point, *args))
        if not self._vectorized:
            return checks.unmasked(for_the_user(function, point, *args))

        def call(points: Any, *own: Any) -> Any:
            return for_the_user(function, points, *self._own.filled(own)[: len(args)])

        own = [
            np.asarray(a)[None]
            for a, given in zip(self._checked_args, self._args)
            if isinstance(given, PerRun)
        ]
        return checks.unmasked(call_with_rows(call, [point[None], *own], self._hardware))

    def _admitted_samples(self) -> Array:
        """Those at which the objective may be called, to check its trace."""
        samples = self._samples
        for constraint, lower, upper in self._guards:
            values = [self.values(constraint, point).reshape(-1) for point in samples]
            samples = samples[[bool(((v >= lower) & (v <= upper)).all()) for v in values]]
        return samples

    def spread(self, constraint: UserConstraint) -> Array:
        """How far each of a constraint's values ranges over the box, roughly."""
        points = self._samples[:_SAMPLES_OF_AN_EQUALITY]
        values = np.array([self.values(constraint, point).reshape(-1) for point in points], float)
        known = np.isfinite(values)
        highest = values.max(axis=0, where=known, initial=-np.inf)
        return np.asarray(np.maximum(highest - values.min(axis=0, where=known, initial=np.inf), 0))

    def _warn_of_a_wide_band(
        self, label: str, constraint: UserConstraint, tolerance: float
    ) -> None:
        spread = self.spread(constraint)
        is_loose = constraint.is_equality & (spread > 0) & (2 * tolerance > _WIDEST_BAND * spread)
        if is_loose.any():
            least = spread[is_loose].min()
            warnings.warn(
                f"{label} is an equality whose value varies by only about {least:.1e} in the box, "
                f"so with equality_tolerance={tolerance:g} much of the box counts as meeting "
                f"it. Give equality_tolerance={1e-4 * least:.0e}, or use gpude.solve.",
                stacklevel=checks.callers_level(),
            )
