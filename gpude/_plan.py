"""Checks the arguments of a call, and turns them into a batch that an engine can run."""

import dataclasses
import math
import secrets
import warnings
from typing import Any, NamedTuple

import numpy as np

from gpude import _checks
from gpude._problem import Problem, box_of, scorer_of
from gpude._start import Start
from gpude._typing import Array, Table
from gpude._version import __version__
from gpude.algorithms.lshade import LSHADE
from gpude.algorithms.method import Method
from gpude.algorithms.repair import Repair
from gpude.algorithms.rules import UNLIMITED, Limits, Rules
from gpude.algorithms.settings import Algorithm, per_run_settings
from gpude.backends import memory
from gpude.backends.engine import Job
from gpude.backends.scorer import Scorer

MAX_RUNS = 2**32  # A run has one word of a draw's address.
_EVALUATIONS_PER_DIM = 10_000
_WORKING_COPIES = 4  # Of a run's arrays: on the host, on the device, and NumPy's temporaries.


class Options(NamedTuple):
    """The arguments of `minimize` that decide its result, apart from the problem and the seed."""

    algorithm: Any = None
    runs: Any = 1
    dtype: Any = "float64"
    max_evaluations: Any = None
    max_generations: Any = None
    target: Any = None
    patience: Any = None
    record_at: Any = ()
    record_levels: Any = ()
    init: Any = "uniform"
    x0: Any = None


class Plan(NamedTuple):
    job: Job
    start: Start
    numbers: dict[str, Any]  # First values of fields: one for all runs, or one for each.
    settings: dict[str, Any]  # What results and checkpoints store about the work.

    @property
    def runs(self) -> int:
        return len(self.numbers["number"])

    def fresh(self, rows: Array, names: Any = None) -> Table:
        """The state of these rows of the batch before their first generation."""
        rules, state = self.job.rules, {}
        for name, field in self.job.kept_fields.items():
            if names is None or name in names:
                shape, dtype = memory.form(field, rules)
                start = self.numbers.get(name, field.start)
                state[name] = np.empty((len(rows), *shape), dtype)
                state[name][...] = start[rows] if getattr(start, "ndim", 0) else start
        if rules.given and "population" in state:
            size = self.job.method.size
            state["population"] = self.start.population(rules, size, rows, state["number"])
        return state


def checked_seed(seed: Any) -> int:
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer):
        raise TypeError(f"seed={_checks.shown(seed)}: give an integer, a NumPy Generator or None.")
    if seed < 0:
        raise ValueError(f"seed={seed}: give an integer that is not negative.")
    if seed >= 2**64:  # Philox's key has 64 bits.
        return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    return int(seed)


def make_plan(problem: Problem, seed: int, options: Options, scorer: Scorer | None = None) -> Plan:
    dtype = _checks.precision(options.dtype)
    algorithm = LSHADE() if options.algorithm is None else options.algorithm
    Method.require_known(algorithm)
    record_at = checked_record_at(options.record_at)
    levels = checked_record_levels(options.record_levels)
    result_bytes = 3 * 8 * (problem.dim + len(record_at) + len(levels) + 8)
    run_numbers = checked_runs(options.runs, result_bytes)
    per_run = per_run_values(algorithm, run_numbers, is_list=np.ndim(options.runs) > 0)
    start = Start.checked(options.init, options.x0, problem, len(run_numbers))
    if not isinstance(start.init, str):
        algorithm = _with_population_of(start.init, algorithm)
    limits, box = _limits(options, problem.dim), box_of(problem, dtype)

    scorer = scorer or scorer_of(problem, box)
    rules = Rules(
        box,
        limits._replace(target=float(_rounded_down(limits.target, dtype))),
        seed,
        np.append(np.unique(record_at), np.iinfo(np.int64).max),
        _rounded_down(np.append(np.unique(levels)[::-1], np.nan), dtype),
        scorer.width - 1,
        scorer.noisy,
        given=int(start.x0 is not None),
    )
    method = Method.of(algorithm, rules)
    if start.fills_population:
        rules = rules._replace(given=method.size)
    _require_feasible(problem, method, rules)
    _warn_of_precision(problem, limits.target, dtype)

    settings = {
        "problem": {
            **{name: getattr(problem, name) for name in ("name", "bounds", "init_bounds")},
            "integrality": problem.integrality,
            "constraints": rules.constraints,
            "equality_tolerance": problem.equality_tolerance,
            "optimum": problem.optimum,
        },
        "algorithm": {
            "name": type(algorithm).__name__,
            **vars(algorithm),
            "population": method.size,
            **per_run,
        },
        "runs": run_numbers,
        "seed": seed,
        "dtype": dtype.name,
        **{name: None if v == UNLIMITED or v != v else v for name, v in limits._asdict().items()},
        "record_at": record_at,
        "record_levels": levels,
        **start._asdict(),
        "versions": {"gpude": __version__, "numpy": np.__version__},
    }
    numbers = {"number": run_numbers, **method.numbers(**per_run)}
    return Plan(Job(rules, method, scorer), start, numbers, settings)


def checked_runs(runs: Any, bytes_per_run: int = 0) -> Array:
    listed = np.ndim(runs) > 0
    count = len(runs) if listed else _checks.whole_number("runs", runs, 1, MAX_RUNS)
    what, fix = f"The results of runs={count:,}", "Make them in parts, with runs=range(a, b)."
    memory.require(count * bytes_per_run, memory.host_memory(), what, "this machine", fix)
    if not listed:
        return np.arange(count, dtype=np.uint32)
    numbers = _checks.real_array("runs", runs)
    valid = (numbers >= 0) & (numbers < MAX_RUNS) & (numbers == np.floor(numbers))
    if numbers.ndim > 1 or not count or not valid.all() or np.asarray(runs).dtype == np.bool_:
        raise ValueError(
            f"runs={_checks.shown(runs)}: give a count, or a list of run numbers "
            f"from 0 to {MAX_RUNS - 1:,}."
        )
    return numbers.astype(np.uint32)


def per_run_values(algorithm: Algorithm, numbers: Array, is_list: bool) -> dict[str, Any]:
    values = per_run_settings(algorithm)
    for name, value in values.items():
        if not isinstance(value, tuple):
            continue
        if len(value) == len(numbers):
            values[name] = np.array(value)
        elif is_list and len(value) > numbers.max():  # A replay, with the whole batch's values.
            values[name] = np.array(value)[numbers]
        else:
            hint = " To draw F from a range, give DE(F=low, dither=high - low)." * (name == "F")
            raise ValueError(
                f"{name} has {len(value):,} values for {len(numbers):,} runs: give one number, "
                f"or one per run.{hint}"
            )
    sweeps = any(np.ndim(value) for value in values.values())
    if is_list and not sweeps and len(np.unique(numbers)) < len(numbers):
        raise ValueError(
            f"runs={_checks.shown(numbers)} repeats a number, which would count the same run "
            "twice. Give each once."
        )
    return values


def _with_population_of(init: Array, algorithm: Algorithm) -> Algorithm:
    size = init.shape[-2]
    if algorithm.population not in (None, size):
        raise ValueError(
            f"init has {size} points and population={algorithm.population}: make them equal, "
            "or leave population out."
        )
    return dataclasses.replace(algorithm, population=size)


def _limits(options: Options, dim: int) -> Limits:
    def limit(name: str, least: int) -> int:
        value = getattr(options, name)
        return UNLIMITED if value is None else _checks.whole_number(name, value, least)

    target = math.nan if options.target is None else _checks.real_number("target", options.target)
    limits = Limits(
        limit("max_evaluations", 1), limit("max_generations", 0), limit("patience", 1), target
    )
    if options.max_evaluations is None and options.max_generations is None:
        return limits._replace(max_evaluations=_EVALUATIONS_PER_DIM * dim)
    return limits


def _flat(name: str, values: Any) -> Array:
    array = np.atleast_1d(_checks.real_array(name, () if values is None else values))
    if array.ndim > 1 or np.isnan(array).any():
        raise ValueError(f"{name}={_checks.shown(values)}: give a flat list of numbers.")
    return array


def checked_record_at(values: Any) -> Array:
    counts = [_checks.whole_number("record_at", count, 1) for count in _flat("record_at", values)]
    return np.array(counts, np.int64)


def checked_record_levels(values: Any) -> Array:
    return _flat("record_levels", values)


def _rounded_down(values: Any, dtype: np.dtype[Any]) -> Array:
    """So that a value in the working precision is at or below these just when it truly is."""
    exact = np.asarray(values, np.float64)
    with np.errstate(over="ignore"):
        rounded = exact.astype(dtype)
        return np.where(rounded > exact, np.nextafter(rounded, -np.inf), rounded)


def _require_feasible(problem: Problem, method: Method[Any], rules: Rules) -> None:
    half_open = np.isfinite(problem.bounds).sum(axis=1) == 1
    if method.repair == Repair.PERIODIC and half_open.any():
        raise ValueError(
            f"bounds[{np.argmax(half_open)}] is infinite on one side, and periodic repair needs a "
            "width. Bound both sides, or choose another algorithm or repair rule."
        )
    needed = _WORKING_COPIES * memory.bytes_per_run(method.fields, rules)
    what = f"One run with population={method.size:,} at dim {rules.dim:,}"
    fix = "Lower the population, or use dtype='float32'."
    memory.require(needed, memory.host_memory(), what, "this machine", fix)


def _warn_of_precision(problem: Problem, target: float, dtype: np.dtype[Any]) -> None:
    if dtype != np.float32 or problem.optimum is None:
        return
    spacing = float(np.spacing(np.float32(abs(problem.optimum))))
    gaps = [getattr(problem, "accuracy", None) or math.inf, target - problem.optimum]
    gap = min(gap for gap in gaps if gap > 0)
    if getattr(problem, "needs_float64", False):
        reason = f"rounding in float32 changes the values of {problem.name} noticeably"
    elif gap < 4 * spacing:
        reason = (
            f"float32 values near {problem.name}'s optimum are {spacing:.0e} apart, too coarse to "
            f"resolve an error of {gap:.0e}"
        )
    else:
        return
    warnings.warn(f"dtype='float32': {reason}. Use dtype='float64'.", stacklevel=4)
