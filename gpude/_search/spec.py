"""Turns a task and checked options into a batch that an engine can run."""

import functools
import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from gpude._base import checks
from gpude._base.columns import as_slice
from gpude._base.typing import Array, Columns
from gpude._base.version import __version__
from gpude._problem.problem import PreparedProblem, prepare, with_data_set
from gpude._search.defaults import filled_in
from gpude._search.options import Options
from gpude._search.runs import ONE_RUN, checked_runs, data_sets, per_run_values
from gpude._search.start import Start
from gpude.algorithms.shared.config import UNLIMITED, Limits, RunConfig
from gpude.algorithms.shared.method import Field, Method
from gpude.algorithms.shared.repair import Repair
from gpude.backends import memory
from gpude.backends.engine import KernelSpec
from gpude.backends.python.score_cache import ScoreCache

_WORKING_COPIES = 4  # Of a run's arrays: on the host, on the device, and NumPy's temporaries.


class BatchSpec(NamedTuple):
    prepared: PreparedProblem
    kernel_spec: KernelSpec
    start: Start
    numbers: dict[str, Any]  # First values of fields: one for all runs, or one for each.
    settings: dict[str, Any]  # What results and checkpoints store about the work.
    is_named: bool  # Whether the call listed its runs' numbers, as a replay does.
    data_sets: Array | None  # Which one each run has, if they have their own.

    @property
    def runs(self) -> int:
        return len(self.numbers["number"])

    def with_limits(self, **changes: Any) -> "BatchSpec":
        config = self.kernel_spec.config._replace(
            limits=self.kernel_spec.config.limits._replace(**changes)
        )
        return self._replace(kernel_spec=self.kernel_spec._replace(config=config))

    def fresh(self, rows: Array, names: Any = None) -> Columns:
        """The state of these rows of the batch before their first generation.

        A field that all start alike in is a view of one number, and must not be written to.
        """
        config, state = (
            self.kernel_spec.config,
            {"row": rows} if names is None or "row" in names else {},
        )
        fields, count, dtype, dim = (
            self.kernel_spec.method.fields,
            len(rows),
            config.dtype,
            config.dim,
        )
        for name in (
            self.kernel_spec.kept_fields
            if names is None
            else (name for name in names if name != "row")
        ):
            start = self.numbers.get(name, fields[name].start)
            if isinstance(start, np.ndarray) and start.ndim:
                state[name] = start[as_slice(rows)].astype(memory.form(fields[name], dtype, dim)[1])
            else:
                state[name] = _alike(
                    fields[name],
                    start.item() if isinstance(start, np.ndarray) else start,
                    count,
                    dtype,
                    dim,
                )
        if config.given and "population" in state:
            size = self.kernel_spec.method.size
            state["population"] = self.start.population(config, size, rows, state["number"])
        return state | (self.per_run_columns(rows) if names is None else {})

    def per_run_columns(self, rows: Array) -> Columns:
        """What a chunk of these rows carries beside the state that a checkpoint stores."""
        own, dtype = self.kernel_spec.scorer.per_run, self.kernel_spec.config.dtype
        columns = {"own_data": np.empty((len(rows), 0), dtype)}
        return columns | (
            own.columns(self.data_sets[rows], dtype) if own and self.data_sets is not None else {}
        )

    def problem_of_run(self, row: int) -> PreparedProblem:
        """With the run's own data as ordinary arguments."""
        if self.data_sets is None:
            return self.prepared
        with warnings.catch_warnings(action="ignore"):  # They have been given for the batch.
            prepared = prepare(
                with_data_set(self.prepared.problem, self.data_sets[row]),
                self.kernel_spec.config.dtype,
            )
        prepared.scorer.workers = self.kernel_spec.scorer.workers
        return prepared


@functools.lru_cache(maxsize=256)
def _alike(field: Field, start: Any, count: int, real: np.dtype[Any], dim: int) -> Array:
    shape, dtype = memory.form(field, real, dim)
    number = np.array(start, dtype).tobytes()  # Bytes, so that the view cannot be written to.
    return np.ndarray((count, *shape), dtype, number, 0, (0,) * (1 + len(shape)))


def specify_batch(
    prepared: PreparedProblem, seed: int, options: Options, own_sets: Array | None = None
) -> BatchSpec:
    """`own_sets` says which data set each run has, for a caller who has paired them already."""
    dim = len(prepared.box.lower)
    if prepared.scorer.per_run and options.runs is ONE_RUN:
        options = options.changed(runs=len(prepared.scorer.per_run.arrays[0]))
    result_bytes = 3 * 8 * (dim + len(options.record_at) + len(options.record_levels) + 8)
    run_numbers = checked_runs(options.runs, result_bytes)
    is_named = not isinstance(options.runs, int) and np.ndim(options.runs) > 0
    own_sets = data_sets(prepared.scorer, run_numbers, is_named) if own_sets is None else own_sets
    start = Start.checked(options.init, options.x0, prepared.facts, run_numbers, is_named)
    options = filled_in(options.changed(**start._asdict()), dim)
    algorithm = options.algorithm
    differ = own_sets is not None or (start.x0 is not None and start.x0.ndim == 2)
    per_run = per_run_values(algorithm, run_numbers, is_named, differ)

    config = _config(prepared, seed, options)
    method = Method.of(algorithm, config)
    if start.fills_population:
        config = config._replace(given=method.size)
    _require_possible(prepared, method, config)
    _warn_of_precision(prepared, options.target)

    settings = {
        "problem": prepared.facts,
        **vars(options),
        "algorithm": method.described() | per_run,
        "runs": run_numbers,
        "seed": seed,
        "versions": {"gpude": __version__, "numpy": np.__version__},
    }
    numbers = {"number": run_numbers, **method.numbers(**per_run)}
    return BatchSpec(
        prepared,
        KernelSpec(config, method, prepared.scorer, ScoreCache()),
        start,
        numbers,
        settings,
        is_named,
        own_sets,
    )


def _config(prepared: PreparedProblem, seed: int, options: Options) -> RunConfig:
    dtype = prepared.box.lower.dtype
    counts = options.max_evaluations, options.max_generations, options.patience
    evaluations, generations, patience = (UNLIMITED if n is None else n for n in counts)
    target = math.nan if options.target is None else float(_rounded_down(options.target, dtype))
    at, levels = (
        sorted(set(options.record_at.tolist())),
        sorted(set(options.record_levels.tolist())),
    )
    xtol, ftol = (math.nan if tol is None else tol for tol in (options.xtol, options.ftol))
    return RunConfig(
        prepared.box,
        Limits(evaluations, generations, patience, target, xtol, ftol),
        seed,
        np.array([*at, 2**63 - 1], np.int64),
        _rounded_down([*reversed(levels), math.nan], dtype),
        prepared.scorer.width - 1,
        prepared.scorer.noisy,
        given=int(options.x0 is not None),
        per_run_reals=prepared.scorer.per_run_reals,
    )


def _rounded_down(values: Any, dtype: np.dtype[Any]) -> Array:
    """Rounding up could let a value count as reaching a level that it is just above."""
    exact = np.asarray(values, np.float64)
    if dtype == exact.dtype:
        return exact
    rounded = exact.astype(dtype)
    return np.where(rounded > exact, np.nextafter(rounded, -np.inf), rounded)


def _require_possible(prepared: PreparedProblem, method: Method[Any], config: RunConfig) -> None:
    is_periodic = method.repair == Repair.PERIODIC
    if is_periodic and (half_open := np.isfinite(prepared.facts["bounds"]).sum(axis=1) == 1).any():
        raise ValueError(
            f"bounds[{np.argmax(half_open)}] is infinite on one side, and periodic repair needs a "
            "width. Bound both sides, or choose another algorithm or repair rule."
        )
    needed = _WORKING_COPIES * memory.bytes_per_run(method.fields, config)
    what = f"One run with population={method.size:,} at dim {config.dim:,}"
    fix = "Lower the population, or use dtype='float32'."
    memory.require(needed, what, fix)


def _warn_of_precision(prepared: PreparedProblem, target: float | None) -> None:
    name, optimum = prepared.facts["name"], prepared.facts["optimum"]
    if prepared.box.lower.dtype != np.float32 or optimum is None:
        return
    spacing = float(np.spacing(np.float32(abs(optimum))))
    gaps = [
        prepared.resolution.accuracy or math.inf,
        math.inf if target is None else target - optimum,
    ]
    gap = min(gap for gap in gaps if gap > 0)
    if prepared.resolution.needs_float64:
        reason = f"rounding in float32 changes the values of {name} noticeably"
    elif gap < 4 * spacing:
        reason = (
            f"float32 values near {name}'s optimum are {spacing:.0e} apart, too coarse to "
            f"resolve an error of {gap:.0e}"
        )
    else:
        return
    warnings.warn(
        f"dtype='float32': {reason}. Use dtype='float64'.", stacklevel=checks.callers_level()
    )
