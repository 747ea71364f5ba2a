"""`study`: every algorithm on every problem, in as few batches as possible."""

from __future__ import annotations  # So that help() shows the types by their names.

import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpude import problems as built_in
from gpude._base import checks
from gpude._base.numpy_errors import quiet
from gpude._base.public import public
from gpude._base.status import Status
from gpude._base.typing import Executor, FilePath, RunsLike, SeedLike, WorkersLike
from gpude._problem.prepared import prepare
from gpude._problem.problem import Problem
from gpude._search.defaults import by_protocol
from gpude._search.driver import Driver
from gpude._search.execution import Execution
from gpude._search.options import Options
from gpude._search.scheduler import Scheduler
from gpude._search.spec import specify_batch
from gpude._search.start_checks import require_movable
from gpude._search.storing import Cell
from gpude.algorithms.shared.method import Method
from gpude.algorithms.shared.settings import Algorithm, per_run_settings
from gpude.problems.suites import SUITES
from gpude.studies.cells import study_of
from gpude.studies.collection import Study

T = TypeVar("T")
PerProblem: TypeAlias = T | Callable[[Problem], T]


@public
@quiet
def study(
    problems: Sequence[Problem | str],
    algorithms: Mapping[str, PerProblem[Algorithm]],
    *,
    runs: RunsLike | None = None,
    seed: SeedLike | None = None,
    backend: str = "auto",
    dtype: DTypeLike = "float64",
    max_evaluations: PerProblem[float | None] = None,
    max_generations: PerProblem[float | None] = None,
    target: PerProblem[float | None] = None,
    accuracy: PerProblem[float | None] = None,
    patience: PerProblem[int | None] = None,
    xtol: PerProblem[float | None] = None,
    ftol: PerProblem[float | None] = None,
    polish: bool = False,
    max_seconds: float | None = None,
    record_at: PerProblem[ArrayLike] = (),
    record_levels: PerProblem[ArrayLike] = (),
    init: PerProblem[str | ArrayLike] = "uniform",
    x0: PerProblem[ArrayLike | None] = None,
    callback: Callable[[Study], object] | None = None,
    callback_every: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    workers: WorkersLike | None = None,
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    executor: Executor | None = None,
) -> Study:
    """Runs every algorithm on every problem, many times, for tables and figures that compare them.

    Each pair of a problem and an algorithm gets what `minimize` gives with the same seed.

    Parameters
    ----------
    problems : sequence of Problem or str
        Problems, or the names of built-in ones. Those of `problems.suite` bring their competition's
        budget, record counts and number of runs as defaults.
    algorithms : dict of str to Algorithm
        A label and the settings of each algorithm. Those that differ only in F, CR, R or p share a
        launch.
    runs : int or sequence of int
        As in `minimize`. Only the problems of a suite have a default.
    accuracy : float, optional
        Sets each problem's target to its optimum plus this.
    max_evaluations, max_generations, target, patience, xtol, ftol, record_at, record_levels
        As in `minimize`.
    seed, backend, dtype, polish, max_seconds, init, x0, progress, checkpoint
        As in `minimize`.
    callback, callback_every, workers, threads, devices, executor
        As in `minimize`, except that `callback` is given the `Study` so far.

    Returns
    -------
    Study
        All the results, with methods for the tables.

    Notes
    -----
    An algorithm, a limit, a target, an accuracy, a record list, `init` or `x0` may also be a
    function of the problem, as in `max_evaluations=lambda problem: 10_000 * problem.dim`.

    Examples
    --------
    >>> algorithms = {"classic": gpude.DE(12, F=0.7), "L-SHADE": gpude.LSHADE(24)}
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> found = gpude.study([sphere], algorithms, runs=20, accuracy=1e-6, seed=1)
    >>> found["sphere", "L-SHADE"].success_ratio
    1.0
    """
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
        memberships = [problem._protocol for problem in labelled.values()]
        counts = {SUITES[one.suite].runs if one else None for one in memberships}
        if len(counts) > 1 or (runs := counts.pop()) is None:
            raise TypeError(
                "runs=None: give a count. Only the problems of one suite have their own."
            )
    execution = Execution.checked(
        backend=backend,
        max_seconds=max_seconds,
        workers=workers,
        threads=threads,
        progress=progress,
        callback=callback,
        callback_every=callback_every,
        checkpoint=checkpoint,
        devices=devices,
        executor=executor,
    )
    driver = Driver(execution)
    seed = driver.seed(seed)

    batches: list[Scheduler] = []
    cells: list[Cell] = []
    for label, problem in labelled.items():
        options = Options.checked(
            runs=runs,
            dtype=_for(problem, dtype),
            max_evaluations=_for(problem, max_evaluations),
            max_generations=_for(problem, max_generations),
            target=_for(problem, target),
            patience=_for(problem, patience),
            xtol=_for(problem, xtol),
            ftol=_for(problem, ftol),
            polish=_for(problem, polish),
            record_at=_for(problem, record_at),
            record_levels=_for(problem, record_levels),
            init=_for(problem, init),
            x0=_for(problem, x0),
        )
        options = _with_target(by_protocol(options, problem), problem, _for(problem, accuracy))
        prepared = prepare(problem, options.dtype, execution.local_hardware)
        by_algorithm: dict[str, Cell] = {}
        for variants in _sharing({name: _for(problem, one) for name, one in algorithms.items()}):
            settings = list(variants.values())
            shared = dataclasses.replace(options, algorithm=settings[0])
            spec = specify_batch(prepared, seed, shared, settings)
            require_movable(spec)
            for name, group in zip(variants, spec.groups):
                rows = [group.start, group.stop]
                by_algorithm[name] = Cell(
                    problem=label, algorithm=name, batch=len(batches), rows=rows
                )
            batches.append(Scheduler(spec))
        cells += [by_algorithm[name] for name in algorithms]

    def so_far(unfinished: Status) -> Study:
        return study_of(cells, [batch.result(unfinished) for batch in batches])

    with driver:
        return driver.run(batches, so_far, cells)


@overload
def _for(problem: Problem, value: Callable[[Problem], T]) -> T: ...
@overload
def _for(problem: Problem, value: T) -> T: ...
def _for(problem: Problem, value: object) -> object:
    """An argument's value for this problem."""
    return value(problem) if callable(value) and not isinstance(value, type) else value


def _labelled(problems: Sequence[Problem | str]) -> dict[str, Problem]:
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


def _with_target(options: Options, problem: Problem, accuracy: float | None) -> Options:
    """Sets the target, and records it as a level too, so that tables count exact evaluations."""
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
    return dataclasses.replace(options, target=target, record_levels=levels)


def _sharing(algorithms: dict[str, Algorithm]) -> list[dict[str, Algorithm]]:
    """Groups the algorithms that differ only in sweepable settings, and so can share a launch."""
    groups: dict[Hashable, dict[str, Algorithm]] = {}
    for name, algorithm in algorithms.items():
        Method.require_known(algorithm)
        swept = per_run_settings(algorithm)
        fixed = tuple(item for item in vars(algorithm).items() if item[0] not in swept)
        groups.setdefault((type(algorithm), fixed) if swept else name, {})[name] = algorithm
    return list(groups.values())
