"""Turns a prepared problem and checked options into a batch that an engine can run."""

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np

from gpude._base import checks
from gpude._base.columns import as_slice
from gpude._base.per_run import PerRun
from gpude._base.result_settings import ResultSettings
from gpude._base.typing import Array, Columns
from gpude._base.version import __version__
from gpude._problem.prepared import PreparedProblem, prepare
from gpude._problem.problem import with_data_set
from gpude._search.defaults import filled_in
from gpude._search.options import Options
from gpude._search.runs import ONE_RUN, RunSelection, per_run_values
from gpude._search.start import Start
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.fields import alike
from gpude.algorithms.shared.limits import Limits
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.repair import Repair
from gpude.algorithms.shared.settings import Algorithm
from gpude.algorithms.shared.tally import Milestones, rounded_down
from gpude.backends import memory
from gpude.backends.python.deadline import Deadline
from gpude.backends.python.score_cache import ScoreCache
from gpude.backends.scorer import Scorer
from gpude.backends.spec import KernelSpec

_WORKING_COPIES = 4  # Of a run's arrays: on the host, on the device, and NumPy's temporaries.
_RESULT_COPIES = 3  # Of a run's outcome: the records, a result so far, and the next one.
_NUMBER_BYTES = 8
_SINGLE_OUTCOMES = 8  # The numbers that a result has for each run, beside its point and records.
_LIMITS = [name for name in Limits._fields if name in Options.__annotations__]
_RESOLVED_SPACINGS = 4  # An error of fewer spacings of float32 is lost in rounding.


class BatchSpec(NamedTuple):
    """The runs of one algorithm on one problem: all that decides what they find."""

    problem: PreparedProblem
    kernel_spec: KernelSpec
    selection: RunSelection
    groups: list[range]  # The rows that each make a result of their own.
    start: Start
    first_values: dict[str, float | Array]  # Of fields: one for all runs, or one for each.
    data_sets: Array | None  # Which one each run has, with PerRun data.
    settings: ResultSettings

    @property
    def runs(self) -> int:
        return len(self.selection.numbers)

    @property
    def config(self) -> RunConfig:
        return self.kernel_spec.config

    @property
    def method(self) -> Method[Any]:
        return self.kernel_spec.method

    @property
    def scorer(self) -> Scorer:
        return self.kernel_spec.scorer

    def with_limits(self, limits: Limits) -> Self:
        config = self.config._replace(limits=limits)
        return self._replace(kernel_spec=self.kernel_spec._replace(config=config))

    def starting(self, rows: Array) -> Columns:
        """What an engine loads to start these rows. The other fields start as they are declared."""
        fields, state = self.method.fields, {"row": rows}
        for name, first in self.first_values.items():
            if isinstance(first, np.ndarray) and first.ndim:
                state[name] = first[as_slice(rows)].astype(fields.form(name, fields.dim)[1])
            else:
                number = first.item() if isinstance(first, np.ndarray) else first
                state[name] = alike(fields, name, number, len(rows))
        if self.config.given:
            size = self.method.size
            state["population"] = self.start.population(self.config, size, rows, state["number"])
        return state | self.per_run_columns(rows)

    def per_run_columns(self, rows: Array) -> Columns:
        """What a chunk of these rows carries beside the state that a checkpoint stores."""
        data, dtype = self.scorer.per_run, self.config.dtype
        columns = {"per_run_data": np.empty((len(rows), 0), dtype)}
        if data and self.data_sets is not None:
            columns |= data.columns(self.data_sets[rows], dtype)
        return columns

    def problem_of_run(self, row: int) -> PreparedProblem:
        """The problem that one run solves, with any `PerRun` data as ordinary arguments."""
        if self.data_sets is None:
            return self.problem
        with warnings.catch_warnings(action="ignore"):  # They have been given for the batch.
            single = with_data_set(self.problem.problem, self.data_sets[row])
            prepared = prepare(single, self.config.dtype)
        prepared.scorer.workers = self.scorer.workers
        return prepared


def specify_batch(
    problem: PreparedProblem, seed: int, options: Options, variants: Sequence[Algorithm] = ()
) -> BatchSpec:
    """Checks the options against the problem, and fills in what they leave open.

    `variants` differ from the algorithm only in sweepable settings. Each makes all the runs, as a
    group of the batch.
    """
    scorer, dim = problem.scorer, len(problem.box.lower)
    selection, data_sets = _selected(options, scorer, dim)
    start = Start.checked(options, problem.facts, selection, has_data=data_sets is not None)
    options = filled_in(options, dim, start.init)
    assert options.algorithm is not None
    swept = [per_run_values(variant, selection) for variant in variants or [options.algorithm]]
    differing = [
        value for values in swept for value in values.values() if isinstance(value, np.ndarray)
    ]
    differing += start.per_run_points + ([] if data_sets is None else [data_sets])
    selection.require_distinct(differing)

    per_run, count = swept[0], len(selection.numbers)
    if variants:
        per_run = {
            name: np.concatenate([np.broadcast_to(values[name], count) for values in swept])
            for name in per_run
        }
        rows = np.tile(np.arange(count), len(variants))
        selection, start = selection._replace(numbers=selection.numbers[rows]), start.take(rows)
        data_sets = None if data_sets is None else data_sets[rows]

    config = _config(problem, seed, options, start.leading)
    method = Method.of(options.algorithm, config)
    if start.leading > method.size:
        raise ValueError(
            f"guesses has {start.leading:,} points{', with x0,' * (start.x0 is not None)} and the "
            f"population is {method.size:,}: give fewer, or a larger population, as in "
            f"algorithm=gpude.{type(options.algorithm).__name__}({2 * start.leading})."
        )
    if start.fills_population:
        config = config._replace(given=method.size)
    _require_possible(problem, method, config)
    _warn_of_precision(problem, options.target)

    settings = {
        "problem": problem.facts,
        **vars(options),
        **start._asdict(),
        "algorithm": method.described() | per_run,
        "sweepable": list(per_run),
        "runs": selection.numbers,
        "seed": seed,
        "versions": {"gpude": __version__, "numpy": np.__version__},
    }
    return BatchSpec(
        problem=problem,
        kernel_spec=KernelSpec(config, method, scorer, ScoreCache(), Deadline()),
        selection=selection,
        groups=[range(k * count, (k + 1) * count) for k in range(len(swept))],
        start=start,
        first_values={"number": selection.numbers, **method.first_values(per_run)},
        data_sets=data_sets,
        settings=cast(ResultSettings, settings),
    )


def _selected(options: Options, scorer: Scorer, dim: int) -> tuple[RunSelection, Array | None]:
    """The runs, and with `PerRun` data which data set each has."""
    numbers = dim + len(options.record_at) + len(options.record_levels) + _SINGLE_OUTCOMES
    result_bytes = _RESULT_COPIES * _NUMBER_BYTES * numbers
    data = scorer.per_run.arrays[0] if scorer.per_run else None
    marked = (
        given
        for given in (data, options.x0, options.guesses, options.init)
        if isinstance(given, PerRun)
    )
    runs = next(map(len, marked), 1) if options.runs is ONE_RUN else options.runs
    selection = RunSelection.checked(runs, result_bytes)
    fix = "leave runs out, or give one data set per run. To replay run k, give runs=[k]."
    return selection, None if data is None else selection.pair("PerRun", data, fix, by_number=True)


def _config(problem: PreparedProblem, seed: int, options: Options, given: int) -> RunConfig:
    dtype, scorer = problem.box.lower.dtype, problem.scorer
    limits = {name: value for name in _LIMITS if (value := getattr(options, name)) is not None}
    if options.target is not None:
        limits["target"] = float(rounded_down(options.target, dtype))
    return RunConfig(
        box=problem.box,
        limits=Limits(**limits),
        seed=seed,
        milestones=Milestones.of(options.record_at, options.record_levels, dtype),
        constraints=scorer.width - 1,
        noisy=scorer.noisy,
        given=given,
        per_run_reals=scorer.per_run_reals,
    )


def _require_possible(problem: PreparedProblem, method: Method[Any], config: RunConfig) -> None:
    is_periodic = method.repair == Repair.PERIODIC
    if is_periodic and (half_open := np.isfinite(problem.facts["bounds"]).sum(axis=1) == 1).any():
        raise ValueError(
            f"bounds[{np.argmax(half_open)}] is infinite on one side, and periodic repair needs a "
            "width. Bound both sides, or choose another algorithm or repair rule."
        )
    what = f"One run with population={method.size:,} at dim {config.dim:,}"
    fix = "Lower the population, or use dtype='float32'."
    memory.require(_WORKING_COPIES * method.fields.bytes, what, fix)


def _warn_of_precision(problem: PreparedProblem, target: float | None) -> None:
    name, optimum = problem.facts["name"], problem.facts["optimum"]
    if problem.box.lower.dtype != np.float32 or optimum is None:
        return
    spacing, needs = float(np.spacing(np.float32(abs(optimum)))), problem.problem._resolution()
    gaps = [needs.accuracy or math.inf, math.inf if target is None else target - optimum]
    gap = min(gap for gap in gaps if gap > 0)
    if needs.needs_float64:
        reason = f"rounding in float32 changes the values of {name} noticeably"
    elif gap < _RESOLVED_SPACINGS * spacing:
        reason = (
            f"float32 values near {name}'s optimum are {spacing:.0e} apart, too coarse to "
            f"resolve an error of {gap:.0e}"
        )
    else:
        return
    warnings.warn(
        f"dtype='float32': {reason}. Use dtype='float64'.", stacklevel=checks.callers_level()
    )
