"""A result's figures as errors above the optimum, which is what papers and competitions compare."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gpude._base import checks
from gpude._base.typing import Array
from gpude._result.measures import optimum_of
from gpude._result.parts import Runs
from gpude._result.result import Result
from gpude.problems.suites import identify

Cells = dict[tuple[str, str], Result]  # By problem and algorithm.
# A recorded level is the optimum plus an error, and so has been rounded. It counts as the level of
# an error within this share of that error.
LEVEL_TOLERANCE = 1e-4


def labels_of(cells: Cells) -> tuple[list[str], list[str]]:
    """The labels of the problems and those of the algorithms, each in order of first appearance."""
    problems = list(dict.fromkeys(problem for problem, _ in cells))
    return problems, list(dict.fromkeys(algorithm for _, algorithm in cells))


def dim_of(result: Result) -> int:
    """The number of variables of the problem that a result is for."""
    return int(result.runs.x.shape[1])


def problem_name(result: Result) -> str:
    """The name of the problem that a result is for."""
    return result.settings["problem"]["name"]


def errors_of(result: Result, at: int | None = None, floor: float = 0) -> Array:
    """Each run's error, or its value if no optimum is known. An infeasible run gives NaN."""
    values = np.where(result.runs.violation > 0, np.nan, result.runs.fun)
    if at is not None:
        recorded, problem = (
            result.settings["record_at"].tolist(),
            problem_name(result),
        )
        if at not in recorded:
            raise ValueError(f"at={at}: choose from record_at, which for {problem} is {recorded}.")
        values = result.runs.best_at[:, recorded.index(at)]
    if (optimum := result.settings["problem"]["optimum"]) is None:
        return values
    errors = values.astype(np.float64) - optimum
    # A run that has reached optimum + floor is within the floor, however that sum was rounded.
    is_zero = (np.abs(errors) <= checks.real_number("floor", floor, 0)) | (
        (errors > 0) & (values <= optimum + floor)
    )
    return np.where(is_zero, 0, errors)


def first_hits(result: Result, error: float) -> Array | None:
    """The evaluation at which each run first reached this error, if that level was recorded."""
    level, levels = optimum_of(result) + error, result.settings["record_levels"]
    found = np.flatnonzero(np.abs(levels - level) <= LEVEL_TOLERANCE * error)
    return result.runs.evaluations_to[:, found[0]] if len(found) else None


def by_function(cells: Cells) -> Cells:
    """Pools the instances of each BBOB function as the runs of one cell."""
    groups: dict[tuple[str, str], list[Result]] = {}
    for (label, algorithm), result in cells.items():
        name = problem_name(result)
        if identify(name) and name.count("/") == 2:
            label = label.replace(name, name.rpartition("/")[0])
        groups.setdefault((label, algorithm), []).append(result)
    return {key: group[0] if len(group) == 1 else _pooled(group) for key, group in groups.items()}


def _pooled(results: Sequence[Result]) -> Result:
    """Joins the results on several instances. Their optima differ, so its values are errors."""
    parts = []
    for result in results:
        runs, optimum = result.runs, optimum_of(result)
        parts.append(
            vars(dataclasses.replace(runs, fun=runs.fun - optimum, best_at=runs.best_at - optimum))
        )
    runs = Runs(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    settings, optimum = results[0].settings.copy(), optimum_of(results[0])
    problem, target = settings["problem"], settings["target"]
    settings["runs"], settings["record_levels"] = runs.number, settings["record_levels"] - optimum
    settings["target"] = None if target is None else target - optimum
    settings["problem"] = problem | {"name": problem["name"].rpartition("/")[0], "optimum": 0.0}
    return Result(runs, results[0].backend, settings)
