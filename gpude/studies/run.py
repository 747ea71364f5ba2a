"""`study`: every algorithm on every problem, in as few batches as possible."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gpude import problems as built_in
from gpude._base import checks
from gpude._base.numpy_errors import quiet
from gpude._base.per_run import paired
from gpude._base.status import Status
from gpude._problem.problem import Problem, prepare
from gpude._search.defaults import by_protocol
from gpude._search.driver import Driver
from gpude._search.options import DEFAULTS, Options
from gpude._search.runs import checked_runs, data_sets, per_run_values
from gpude._search.spec import specify_batch
from gpude._search.work import Work
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.settings import Algorithm, per_run_settings
from gpude.studies.collection import Study, study_of


@quiet
def study(
    problems: Sequence[Problem | str],
    algorithms: Mapping[str, Algorithm | Callable[[Problem], Algorithm]],
    *,
    runs: Any = None,
    seed: int | np.random.Generator | None = None,
    backend: str = "auto",
    dtype: Any = "float64",
    max_evaluations: Any = None,
    max_generations: Any = None,
    target: Any = None,
    accuracy: Any = None,
    patience: Any = None,
    xtol: Any = None,
    ftol: Any = None,
    polish: bool = False,
    max_seconds: float | None = None,
    record_at: Any = (),
    record_levels: Any = (),
    init: Any = "uniform",
    x0: Any = None,
    callback: Callable[[Study], Any] | None = None,
    callback_every: int | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    workers: Any = None,
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    executor: Any = None,
) -> Study:
    """Makes `runs` runs of every algorithm on every problem.

    problems: `Problem`s, or names of built-in ones.
    algorithms: settings by label. Those that differ only in F, CR, R or p share a launch.
    runs: as in `minimize`. For a `problems.suite`, by default as many as its competition made.
    accuracy: sets each problem's target to its optimum plus this.

    The rest is as in `minimize`, and each cell is what `minimize` gives with the same seed. An
    algorithm, a limit, a target, an accuracy, a record list, `init` or `x0` may also be a function
    of the problem: `max_evaluations=lambda problem: 10_000 * problem.dim`.
    """
    arguments = dict(locals())
    labelled = _labelled(problems)
    if not (
        isinstance(algorithms, Mapping)
        and algorithms
        and all(isinstance(k, str) for k in algorithms)
    ):
        raise TypeError(
            f"algorithms={checks.shown(algorithms)}: give a dict of labels and settings, "
            "such as {'classic': gpude.DE()}."
        )
    if target is not None and accuracy is not None:
        raise ValueError(f"target={target} and accuracy={accuracy}: give one of the two.")
    if runs is None:
        counts = {problem._protocol and problem._protocol.runs for problem in labelled.values()}
        if len(counts) > 1 or (runs := counts.pop()) is None:
            raise TypeError(
                "runs=None: give a count. Only the problems of one suite have their own."
            )
    driver = Driver(arguments)
    seed, numbers = driver.seed(seed), checked_runs(runs)

    works: list[Work] = []
    cells = []
    for label, problem in labelled.items():
        given = {name: _for(problem, arguments[name]) for name in DEFAULTS if name in arguments}
        options = _with_target(
            by_protocol(Options(**given), problem), problem, _for(problem, accuracy)
        )
        prepared = prepare(problem, options.dtype, driver.here)
        places: dict[str, Any] = {}
        for names, merged in _sharing({k: _for(problem, a) for k, a in algorithms.items()}, runs):
            shared = options.changed(
                algorithm=merged, runs=runs if len(names) == 1 else np.tile(numbers, len(names))
            )
            if np.ndim(shared.x0) == 2:
                own = paired("x0", len(shared.x0), numbers, np.ndim(runs) > 0, "give one per run.")
                shared = shared.changed(x0=np.tile(np.asarray(shared.x0)[own], (len(names), 1)))
            sets = data_sets(prepared.scorer, numbers, np.ndim(runs) > 0)
            plan_sets = None if sets is None else np.tile(sets, len(names))
            if np.ndim(shared.init) == 3:
                shared = shared.changed(init=np.tile(shared.init, (len(names), 1, 1)))
            for k, name in enumerate(names):
                places[name] = {
                    "batch": len(works),
                    "rows": [k * len(numbers), (k + 1) * len(numbers)],
                }
            works.append(
                Work(
                    specify_batch(prepared, seed, shared, plan_sets),
                    [places[name]["rows"] for name in names],
                )
            )
        cells += [{"problem": label, "algorithm": name, **places[name]} for name in algorithms]

    def so_far(unfinished: Status) -> Study:
        return study_of(cells, [work.result(unfinished) for work in works])

    with driver:
        return driver.run(works, so_far, cells)


def _for(problem: Problem, value: Any) -> Any:
    return value(problem) if callable(value) and not isinstance(value, type) else value


def _labelled(problems: Any) -> dict[str, Problem]:
    listed = [problems] if isinstance(problems, Problem | str) else problems
    is_list = isinstance(listed, Sequence) and len(listed) > 0
    if not (is_list and all(isinstance(problem, Problem | str) for problem in listed)):
        raise TypeError(f"problems={checks.shown(problems)}: give a list of Problems or of names.")
    made = [built_in.get(problem) if isinstance(problem, str) else problem for problem in listed]
    names = [problem.name for problem in made]
    labels = [p.name if names.count(p.name) == 1 else f"{p.name}, dim {p.dim}" for p in made]
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"problems has {label!r} twice: give each its own Problem(name=...).")
    return dict(zip(labels, made))


def _with_target(options: Options, problem: Problem, accuracy: Any) -> Options:
    """The target is recorded as a level too, so that tables count to the exact evaluation."""
    target = options.target
    if accuracy is not None:
        if problem.optimum is None:
            raise ValueError(
                f"accuracy={accuracy}, but {problem.name} has no optimum: give "
                "Problem(optimum=...), or target= in place of accuracy."
            )
        target = problem.optimum + checks.real_number("accuracy", accuracy, 0)
    levels = options.record_levels
    if target is not None and target not in levels:
        levels = np.append(levels, target)
    return options.changed(target=target, record_levels=levels)


def _sharing(algorithms: dict[str, Any], runs: Any) -> list[tuple[list[str], Algorithm]]:
    """Groups of labels that can share a launch, each with its settings for all their runs."""
    groups: dict[Any, list[str]] = {}
    for name, algorithm in algorithms.items():
        Method.require_known(algorithm)
        numbers = per_run_settings(algorithm)
        fixed = tuple(item for item in vars(algorithm).items() if item[0] not in numbers)
        groups.setdefault((type(algorithm), fixed) if numbers else name, []).append(name)

    run_numbers, merged = checked_runs(runs), []
    for names in groups.values():
        values = [per_run_values(algorithms[n], run_numbers, np.ndim(runs) > 0) for n in names]
        joined = {
            setting: np.concatenate([np.broadcast_to(v[setting], len(run_numbers)) for v in values])
            for setting in values[0]
        }
        merged.append((names, dataclasses.replace(algorithms[names[0]], **joined)))
    return merged
