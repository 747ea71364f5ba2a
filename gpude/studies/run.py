"""`study`: every algorithm on every problem, in as few batches as possible."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from gpude import _checks
from gpude import problems as built_in
from gpude._driver import Driver
from gpude._plan import Options, checked_record_levels, checked_runs, make_plan, per_run_values
from gpude._problem import Problem, scorer_of
from gpude._status import Status
from gpude._work import Work
from gpude.algorithms.method import Method
from gpude.algorithms.settings import Algorithm, per_run_settings
from gpude.studies.collection import Study, study_of


def study(
    problems: Sequence[Problem | str],
    algorithms: Mapping[str, Algorithm | Callable[[Problem], Algorithm]],
    *,
    runs: Any,
    seed: int | np.random.Generator | None = None,
    backend: str = "auto",
    dtype: Any = "float64",
    max_evaluations: Any = None,
    max_generations: Any = None,
    target: Any = None,
    accuracy: Any = None,
    patience: Any = None,
    max_seconds: float | None = None,
    record_at: Any = (),
    record_levels: Any = (),
    init: Any = "uniform",
    x0: Any = None,
    callback: Callable[[Study], Any] | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    executor: Any = None,
) -> Study:
    """Makes `runs` runs of every algorithm on every problem.

    problems: `Problem`s, or names of built-in ones.
    algorithms: settings by label. Those that differ only in F, CR, R or p share a launch.
    accuracy: sets each problem's target to its optimum plus this.

    The rest is as in `minimize`, and each cell is what `minimize` gives with the same seed. An
    algorithm, a limit, a target, an accuracy, a record list, `init` or `x0` may also be a function
    of the problem: `max_evaluations=lambda problem: 10_000 * problem.dim`.
    """
    labelled = _labelled(problems)
    if not (
        isinstance(algorithms, Mapping)
        and algorithms
        and all(isinstance(k, str) for k in algorithms)
    ):
        raise TypeError(
            f"algorithms={_checks.shown(algorithms)}: give a dict of labels and settings, "
            "such as {'classic': gpude.DE()}."
        )
    if target is not None and accuracy is not None:
        raise ValueError(f"target={target} and accuracy={accuracy}: give one of the two.")
    driver = Driver(
        backend=backend,
        threads=threads,
        devices=devices,
        executor=executor,
        max_seconds=max_seconds,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
    )
    seed, numbers = driver.seed(seed), checked_runs(runs)
    limits = max_evaluations, max_generations, target, patience
    given = Options(None, runs, None, *limits, record_at, record_levels, init, x0)

    works: list[Work] = []
    cells = []
    for label, problem in labelled.items():
        options = Options(*(_for(problem, value) for value in given))._replace(dtype=dtype)
        options, scorer = (
            _with_target(options, problem, _for(problem, accuracy)),
            scorer_of(problem),
        )
        places = {}
        for names, merged in _sharing({k: _for(problem, a) for k, a in algorithms.items()}, runs):
            shared = options._replace(algorithm=merged, runs=np.tile(numbers, len(names)))
            if np.ndim(shared.init) == 3:
                shared = shared._replace(init=np.tile(shared.init, (len(names), 1, 1)))
            for k, name in enumerate(names):
                places[name] = {
                    "batch": len(works),
                    "rows": [k * len(numbers), (k + 1) * len(numbers)],
                }
            works.append(Work(make_plan(problem, seed, shared, scorer)))
        cells += [{"problem": label, "algorithm": name, **places[name]} for name in algorithms]

    def so_far(unfinished: Status) -> Study:
        return study_of(cells, [work.result(unfinished) for work in works])

    return driver.run(works, so_far, cells)


def _for(problem: Problem, value: Any) -> Any:
    return value(problem) if callable(value) and not isinstance(value, type) else value


def _labelled(problems: Any) -> dict[str, Problem]:
    listed = [problems] if isinstance(problems, Problem | str) else problems
    is_list = isinstance(listed, Sequence) and len(listed) > 0
    if not (is_list and all(isinstance(problem, Problem | str) for problem in listed)):
        raise TypeError(f"problems={_checks.shown(problems)}: give a list of Problems or of names.")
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
        target = problem.optimum + _checks.real_number("accuracy", accuracy, 0)
    levels = checked_record_levels(options.record_levels)
    if target is not None and _checks.real_number("target", target) not in levels:
        levels = np.append(levels, target)
    return options._replace(target=target, record_levels=levels)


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
