"""Calls or traces a problem's functions outside a search, to learn what they give."""

import contextlib
import functools
from collections.abc import Callable

import numpy as np

from gpude._base import checks
from gpude._base.numpy_errors import for_the_user
from gpude._base.per_run import PerRun
from gpude._base.typing import Array
from gpude._jit.agreement import Trace
from gpude._jit.decorator import Jit
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph
from gpude._jit.integrals import Evaluator
from gpude._jit.probes import Region, in_numpy
from gpude._jit.recording.traced import Traced
from gpude._jit.trace import trace, trace_for_all_runs
from gpude._problem.arguments import Arguments, takes_args
from gpude._problem.constraints import UserConstraint
from gpude.algorithms.shared.arrays import Proposal, between
from gpude.algorithms.shared.box import Box
from gpude.backends.choice import Hardware, call_with_rows, open_scorer
from gpude.backends.engine import BackendError
from gpude.backends.python.errors import ErrorLog, note_point
from gpude.backends.scorer import Scorer

# Enough samples for some to meet a tight constraint, and fewer where each is long.
_FEWEST_SAMPLES, _MOST_SAMPLES, _SAMPLED_COORDINATES = 5, 256, 4096
_SAMPLES_OF_A_SPREAD = 8


@functools.lru_cache(maxsize=8)
def _units(dim: int) -> Array:
    count = max(_FEWEST_SAMPLES, min(_MOST_SAMPLES, _SAMPLED_COORDINATES // dim))
    return np.random.default_rng(0).random((count, dim))


class FunctionCalls:
    """Calls a problem's functions with its `args`, and with one data set of any `PerRun` data.

    Nothing that the functions capture is kept, so it is never stale. `errors` is as for a `Scorer`,
    but these calls are not entered in it.
    """

    def __init__(
        self,
        args: tuple[object, ...],
        vectorized: bool,
        box: Box,
        hardware: Hardware | None,
        errors: ErrorLog | None,
    ) -> None:
        self.arguments, self.vectorized, self.box = Arguments(args), vectorized, box
        self._args, self._hardware, self.errors = args, hardware, errors
        self._examples: dict[int, Array] = {}  # By the id of a constraint's function.
        self._args_of_one_run = self.arguments.of_a_usable_run()

    @functools.cached_property
    def samples(self) -> Array:
        """Points from all over the box, which are the same in every call."""
        return self._points_at(_units(len(self.box.lower)))

    def _points_at(self, units: Array) -> Array:
        return self.box.decode(between(self.box.first_lower, self.box.first_upper, units))

    def _open_graph(self, graph: Graph) -> Evaluator:
        """Compiles a graph for the CPU, unless that is impossible or NumPy was asked for."""
        if self._hardware is None or self._hardware.backend != "numpy":
            scorer, dim = Scorer(graph.output.size, graph), len(self.box.lower)
            with contextlib.suppress(BackendError, TraceError):
                score = open_scorer(scorer, Hardware("native"), dim, np.dtype(np.float64))
                return lambda points: score(Proposal(points, np.zeros(len(points))))
        return in_numpy(graph)

    def traced(
        self, function: Jit, with_args: bool, admits: Callable[[Array], bool] | None = None
    ) -> tuple[Trace, Traced]:
        """The trace for one run, which is checked where `admits` allows, and the values for any."""
        samples = self.samples
        region = Region(len(self.box.lower), self._points_at, open_graph=self._open_graph)
        if self.errors is not None:
            admits = functools.partial(self._has_value, function, with_args, admits)
        if admits:
            samples, region = samples[list(map(admits, samples))], region._replace(admits=admits)
        traced = trace(function, self._args_of_one_run if with_args else (), samples, region)
        graph = traced.graph
        if with_args and self.arguments.per_run:
            graph = trace_for_all_runs(function, self.arguments.for_tracing(), self.samples)
        return traced, Traced(graph.output)

    def _has_value(
        self, function: Jit, with_args: bool, admits: Callable[[Array], bool] | None, point: Array
    ) -> bool:
        """Whether a marked function may be called at a point, and does not raise there."""
        with contextlib.suppress(Exception):
            if admits is None or admits(point):
                function(point.copy(), *self._args_of_one_run * with_args)
                return True
        return False

    def values(self, constraint: UserConstraint, point: Array) -> Array:
        """What a constraint's function gives at one point."""
        try:
            return self._called(constraint, point)
        except Exception as error:
            if self.errors is None:
                note_point(error, "A constraint", point)
                raise
        return np.full(self.example(constraint).shape, np.nan)

    def example(self, constraint: UserConstraint) -> Array:
        """What it gives at the first sample where it does not raise, if it may do that."""
        if self.errors is None:
            return self.values(constraint, self.samples[0])
        if id(constraint.fun) not in self._examples:
            for point in self.samples[:-1]:
                with contextlib.suppress(Exception):
                    return self._examples.setdefault(
                        id(constraint.fun), self._called(constraint, point)
                    )
            try:
                self._examples[id(constraint.fun)] = self._called(constraint, self.samples[-1])
            except Exception as error:
                error.add_note(
                    f"A constraint raised at all {len(self.samples)} points that were tried across "
                    "the box. Even on_error='nan' needs one value of it, to learn its length."
                )
                raise
        return self._examples[id(constraint.fun)]

    def _called(self, constraint: UserConstraint, point: Array) -> Array:
        function, point = constraint.fun, point.copy()
        args = self._args_of_one_run if self._args and takes_args(function) else ()
        if isinstance(function, Jit):
            with np.errstate(all="ignore"):
                return checks.unmasked(function(point, *args))
        if not self.vectorized:
            return checks.unmasked(for_the_user(function, point, *args))

        def call(points: object, *per_run: object) -> object:
            return for_the_user(function, points, *self.arguments.filled(per_run)[: len(args)])

        rows = [
            np.asarray(value)[None]
            for value, given in zip(self._args_of_one_run, self._args)
            if isinstance(given, PerRun)
        ]
        return checks.unmasked(call_with_rows(call, [point[None], *rows], self._hardware))

    def spread(self, constraint: UserConstraint) -> Array:
        """How far each of a constraint's values ranges over the box, roughly."""
        points = self.samples[:_SAMPLES_OF_A_SPREAD]
        values = np.array([self.values(constraint, point).reshape(-1) for point in points], float)
        known = np.isfinite(values)
        highest = values.max(axis=0, where=known, initial=-np.inf)
        return np.asarray(np.maximum(highest - values.min(axis=0, where=known, initial=np.inf), 0))
