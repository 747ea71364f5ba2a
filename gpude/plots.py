"""Figures of results. Each takes a `Result`, or a dict of them by label, and returns the axes.

For one problem of a study, pass `study[problem]`. `critical_difference` and `runtime_ecdf` take a
whole study. matplotlib is imported on first use.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeVar, overload

import numpy as np

from gpude import stats
from gpude._base import checks
from gpude._base.intervals import CONFIDENCE
from gpude._base.numpy_errors import quiet
from gpude._base.typing import Array
from gpude._problem.protocol import COCO_TARGETS, FLOOR
from gpude._result.measures import curves_of, evaluations_spent, optimum_of, started_part
from gpude._result.result import Result
from gpude._result.shortfall import Shortfall

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

__all__ = [
    "convergence",
    "critical_difference",
    "parameter_map",
    "runtime_ecdf",
    "success_by_evaluations",
    "success_by_parameter",
]

Results = Result | Mapping[str, Result]
_Label = TypeVar("_Label")

_SHARE_LIMITS = (-0.02, 1.02)  # Of an axis of shares, so that the frame hides no line at 0 or 1.
_MAX_TICKS = 12
# A recorded level is the optimum plus a target, so subtracting the optimum gives the target only
# to within rounding. This relative tolerance is far less than the step between targets.
_TARGET_TOLERANCE = 1e-3
_BUDGET_ROUNDING = 1e-12  # Relative. A hit at a budget counts, even if that was computed low.
_RESTART_SAMPLES = 200  # Simulated runtimes for each function and target.


class _HasRows(Protocol):
    """A `Table`, as far as the figures read one."""

    @property
    def rows(self) -> Sequence[Sequence[Any]]:
        """The cells, row by row."""


class StudyLike(Protocol):
    """A `Study`, as far as the figures read one. That class is in a layer above this module."""

    problems: list[str]
    algorithms: list[str]

    @overload
    def __getitem__(self, key: str) -> dict[str, Result]: ...
    @overload
    def __getitem__(self, key: tuple[str, str]) -> Result: ...
    def __iter__(self) -> Iterator[str]: ...

    def by_function(self) -> StudyLike:
        """The study with the instances of each function pooled."""

    def ranks(self) -> _HasRows:
        """The table of Friedman's mean ranks."""


def __dir__() -> list[str]:
    return __all__


def _labelled(results: Results) -> dict[str, Result]:
    if isinstance(results, Result):
        return _counted({results.settings["algorithm"]["name"]: results})
    if (
        isinstance(results, Mapping)
        and results
        and all(isinstance(r, Result) for r in results.values())
    ):
        return _counted(results)
    raise TypeError(
        f"results={checks.shown(results)}: give a Result, a dict of them, or study[problem]."
    )


def _counted(results: Mapping[_Label, Result]) -> dict[_Label, Result]:
    """The runs that have started, with a warning if some have not, or were cut short."""
    started = {label: part for label, result in results.items() if (part := started_part(result))}
    if not started:
        raise ValueError(
            "No run of the results has started, so there is nothing to show. Let them run."
        )
    Shortfall.total(result._shortfall() for result in results.values()).warn()
    return started


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, 4), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    return ax


def _legend(ax: Axes, lines: list[Line2D], labels: Iterable[str]) -> None:
    # Labels given this way may start with an underscore, and are not read as mathematics.
    for text in ax.legend(lines, list(map(str, labels)), fontsize="small").get_texts():
        text.set_parse_math(False)


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"This figure needs records that the results lack: run them with {what}.")


@quiet
def convergence(results: Results, *, floor: float = FLOOR, ax: Axes | None = None) -> Axes:
    """Plots the median best value so far, with a band between the quartiles.

    Parameters
    ----------
    results : Result, or a dict of those
        Results that were run with `record_at`, such as `study[problem]`.
    floor : float, default 1e-8
        If every optimum is known, the figure shows errors on a log scale that ends here.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> result = gpude.minimize(sphere, runs=9, record_at=range(100, 3000, 100))
    >>> gpude.plots.convergence(result).figure.savefig("convergence.png")
    """
    labelled = _labelled(results)
    _require(all(len(r.settings["record_at"]) for r in labelled.values()), "record_at=[...]")
    as_errors = all(r.settings["problem"]["optimum"] is not None for r in labelled.values())
    ax, lines = _axes(ax, "evaluations", "error" if as_errors else "best value"), []
    for result in labelled.values():
        counts, columns = np.unique(result.settings["record_at"], return_index=True)
        values = curves_of(result)[:, columns].astype(np.float64)
        if as_errors:
            values = np.maximum(values - optimum_of(result), floor)
        low, median, high = np.array([stats.order_statistics(v)[1:4] for v in values.T]).T
        lines += ax.plot(counts, median)
        ax.fill_between(counts, low, high, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
    ax.set_yscale("log" if as_errors else "linear")
    ax.ticklabel_format(axis="x", scilimits=(0, 5))
    _legend(ax, lines, labelled)
    return ax


def success_by_evaluations(results: Results, *, ax: Axes | None = None) -> Axes:
    """Plots the share of runs that had reached the target, against the evaluations.

    Parameters
    ----------
    results : Result, or a dict of those
        Results that were run with a target. Without one, the lowest of `record_levels` stands for
        it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> result = gpude.minimize(gpude.problems.get("sphere", dim=3), runs=9, target=1e-6)
    >>> gpude.plots.success_by_evaluations(result).figure.savefig("successes.png")
    """
    labelled = _labelled(results)
    ax, lines = _axes(ax, "evaluations", "success ratio"), []
    end = max(result.runs.nfev.max() for result in labelled.values())
    for result in labelled.values():
        if result.settings["target"] is None:
            levels = result.settings["record_levels"]
            _require(len(levels), "target=... or record_levels=[...]")
            hits = result.runs.evaluations_to[:, np.argmin(levels)]
        else:
            hits = evaluations_spent(result)[result.runs.success]
            if np.isnan(hits).any():
                raise ValueError(
                    f"results has {result.settings['algorithm']['name']}, whose source does not "
                    "say when its runs reached the target: leave it out of this figure."
                )
        hits = np.sort(hits[~np.isnan(hits)])
        shares = np.arange(len(hits) + 1) / len(result.runs)
        lines += ax.step([0, *hits, end], [*shares, shares[-1]], where="post")
    ax.set_ylim(*_SHARE_LIMITS)
    ax.ticklabel_format(axis="x", scilimits=(0, 5))
    _legend(ax, lines, labelled)
    return ax


def _sweep(results: Results, *names: str) -> tuple[Array, list[Array]]:
    """Collects whether each run succeeded, and each run's values of these settings."""
    members = _labelled(results).values()
    _require(all(r.settings["target"] is not None for r in members), "target=...")
    columns = []
    for name in names:
        for result in members:
            numeric = [k for k, v in result.settings["algorithm"].items() if not isinstance(v, str)]
            checks.one_of("parameter", name, numeric)
        values = [np.broadcast_to(r.settings["algorithm"][name], len(r.runs)) for r in members]
        columns.append(np.concatenate(values))
    return np.concatenate([result.runs.success for result in members]), columns


def success_by_parameter(
    results: Results,
    parameter: str,
    *,
    confidence: float = CONFIDENCE,
    ax: Axes | None = None,
) -> Axes:
    """Plots the success ratio, with its interval, at each value of a setting.

    Parameters
    ----------
    results : Result, or a dict of those
        Results whose runs differ in that setting.
    parameter : {"F", "CR", "R", "p"}
        The setting.
    confidence : float, default 0.95
        The level of the intervals.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> sphere, sweep = gpude.problems.get("sphere", dim=3), gpude.DE(12, np.repeat([0.2, 0.7], 9))
    >>> result = gpude.minimize(sphere, algorithm=sweep, runs=18, target=1e-6)
    >>> gpude.plots.success_by_parameter(result, "F").figure.savefig("sweep.png")
    """
    success, (values,) = _sweep(results, parameter)
    levels = np.unique(values)
    ratio, low, high = np.array(
        [stats.success_ratio(success[values == v], confidence) for v in levels]
    ).T
    ax = _axes(ax, parameter, "success ratio")
    label = f"gpude, {confidence:.0%} interval"
    ax.errorbar(levels, ratio, [ratio - low, high - ratio], fmt="o-", capsize=3, label=label)
    ax.set_ylim(*_SHARE_LIMITS)
    return ax


def parameter_map(results: Results, x: str = "F", y: str = "CR", *, ax: Axes | None = None) -> Axes:
    """Plots the success ratio as a heat map over a grid of two settings.

    Parameters
    ----------
    results : Result, or a dict of those
        Results whose runs differ in both settings.
    x, y : str, default "F" and "CR"
        The settings along the two axes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> grid = gpude.DE(12, F=[0.2, 0.2, 0.7, 0.7], CR=[0.1, 0.9, 0.1, 0.9])
    >>> sphere = gpude.problems.get("sphere", dim=3)
    >>> result = gpude.minimize(sphere, algorithm=grid, runs=4, target=1e-6)
    >>> gpude.plots.parameter_map(result).figure.savefig("map.png")
    """
    success, columns = _sweep(results, x, y)
    (xs, across), (ys, up) = (np.unique(column, return_inverse=True) for column in columns)
    cell, cells = up * len(xs) + across, len(xs) * len(ys)
    runs = np.bincount(cell, minlength=cells)
    ratios = np.where(runs, np.bincount(cell, success, cells) / np.maximum(runs, 1), np.nan)
    ax = _axes(ax, x, y)
    ax.grid(False)
    image = ax.imshow(
        ratios.reshape(len(ys), len(xs)), origin="lower", aspect="auto", vmin=0, vmax=1
    )
    for axis, levels in ((ax.xaxis, xs), (ax.yaxis, ys)):
        shown = range(0, len(levels), -(-len(levels) // _MAX_TICKS))
        axis.set_ticks(shown, [f"{levels[k]:.3g}" for k in shown])
    ax.figure.colorbar(image, ax=ax, label="success ratio")
    return ax


def _by_function(study: StudyLike) -> StudyLike:
    if not hasattr(study, "by_function"):
        raise TypeError(f"study={checks.shown(study)}: give a Study.")
    return study.by_function()


@quiet
def critical_difference(
    study: StudyLike, *, significance: float = stats.SIGNIFICANCE, ax: Axes | None = None
) -> Axes:
    """Plots Demšar's diagram of the algorithms' mean ranks.

    A bar joins the algorithms that Nemenyi's test cannot tell apart.

    Parameters
    ----------
    study : Study
        A study of two or more algorithms.
    significance : float, default 0.05
        The level of the test.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> algorithms = {"short steps": gpude.DE(12, F=0.2), "long steps": gpude.DE(12, F=0.7)}
    >>> study = gpude.study(["sphere", "ackley"], algorithms, runs=5, max_generations=20)
    >>> gpude.plots.critical_difference(study).figure.savefig("ranks.png")
    """
    from scipy.stats import studentized_range

    study, significance = (
        _by_function(study),
        checks.real_number("significance", significance, 0, 1),
    )
    labels, ranks, _ = zip(*study.ranks().rows)
    count = len(ranks)
    _require(count > 1, "at least two algorithms")
    spread = studentized_range.isf(significance, count, np.inf)
    critical = spread * np.sqrt(count * (count + 1) / (12 * len(study.problems)))
    ends = np.searchsorted(ranks, np.add(ranks, critical), side="right") - 1
    groups = [(k, end) for k, end in enumerate(ends) if end > k and (k == 0 or end > ends[k - 1])]

    ax = _axes(ax, f"mean rank (critical difference {critical:.2f})", "")
    for level, (first, last) in enumerate(groups, start=1):
        ax.plot(
            [ranks[first] - 0.03, ranks[last] + 0.03],
            [-level / 2] * 2,
            "k",
            linewidth=4,
            label="alike",
        )
    for k, (label, rank) in enumerate(zip(labels, ranks)):
        is_left = k < count / 2
        depth, edge = (
            len(groups) / 2 + 1 + (k if is_left else count - 1 - k),
            0.9 if is_left else count + 0.1,
        )
        ax.plot([rank, rank, edge], [0, -depth, -depth], "0.4", linewidth=1)
        ax.text(
            edge,
            -depth,
            f" {label} ({rank:.2f}) ",
            ha="right" if is_left else "left",
            va="center",
            parse_math=False,
        )
    ax.set(
        xlim=(0.9, count + 0.1),
        ylim=(-(len(groups) + count) / 2 - 1.5, 0),
        xticks=range(1, count + 1),
        yticks=[],
    )
    ax.xaxis.set(ticks_position="top", label_position="top")
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    ax.grid(False)
    return ax


@quiet
def runtime_ecdf(study: StudyLike, *, restarts: bool = False, ax: Axes | None = None) -> Axes:
    """Plots COCO's runtime distribution.

    That is the share of all functions, runs and 51 targets that were reached, against the
    evaluations for each variable.

    Parameters
    ----------
    study : Study
        A study of a suite's problems at one dim.
    restarts : bool, default False
        Whether to simulate restarts, as the main figures of cocopp do.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Examples
    --------
    >>> problems = gpude.problems.suite("bbob", dim=2, instances=[1])[:1]
    >>> study = gpude.study(problems, {"classic": gpude.DE(12)}, max_evaluations=500)
    >>> gpude.plots.runtime_ecdf(study).figure.savefig("runtimes.png")
    """
    study, lines, labels = _by_function(study), [], []
    dims = {result.runs.x.shape[1] for problem in study for result in study[problem].values()}
    if len(dims) > 1:
        raise ValueError(
            f"study has dims {sorted(dims)}, which COCO never pools: give a study of one."
        )
    dim, generator = dims.pop(), np.random.default_rng(0)
    cells = _counted({(p, a): study[p, a] for p in study for a in study.algorithms})
    problems, curves = [p for p in study if any((p, a) in cells for a in study.algorithms)], {}
    for algorithm in study.algorithms:
        results = [cells[p, algorithm] for p in problems if (p, algorithm) in cells]
        hits = [found for result in results if (found := _runtimes(result)) is not None]
        if len(hits) == len(problems):  # Other people's results may have no runtimes.
            spent = (result.runs.nfev for result in results)
            curves[algorithm] = [
                _restarted(h, n, generator) if restarts else h for h, n in zip(hits, spent)
            ]
    _require(curves, "problems.suite(...), which records COCO's targets")
    end = max(result.runs.nfev.max() for problem in study for result in study[problem].values())
    budgets = np.geomspace(1, end * (100 if restarts else 1), 400)
    ax = _axes(ax, "evaluations / dim", "share of targets reached")
    for algorithm, functions in curves.items():
        shares = [
            np.searchsorted(np.sort(h, axis=None), budgets * (1 + _BUDGET_ROUNDING), "right")
            / h.size
            for h in functions
        ]
        lines += ax.semilogx(budgets / dim, np.mean(shares, axis=0))
        labels.append(algorithm)
    ax.set_ylim(*_SHARE_LIMITS)
    _legend(ax, lines, labels)
    return ax


def _runtimes(result: Result) -> Array | None:
    """The evaluations to each of COCO's targets, as (runs, targets), or None if not recorded."""
    optimum, levels = result.settings["problem"]["optimum"], result.settings["record_levels"]
    if optimum is None:
        return None
    matches = np.isclose(levels - optimum, COCO_TARGETS[:, None], rtol=_TARGET_TOLERANCE, atol=0)
    return (
        result.runs.evaluations_to[:, matches.argmax(axis=1)] if matches.any(axis=1).all() else None
    )


def _restarted(hits: Array, spent: Array, generator: np.random.Generator) -> Array:
    """Simulates restarts: runs are drawn until one reaches the target, and their costs add up."""
    samples = np.full((_RESTART_SAMPLES, hits.shape[1]), np.nan)
    for target, column in enumerate(hits.T):
        if len(reached := column[~np.isnan(column)]):
            failures = generator.geometric(len(reached) / len(column), len(samples)) - 1
            costs = (
                generator.choice(spent[np.isnan(column)], failures.sum()) if failures.any() else []
            )
            wasted = np.bincount(np.repeat(np.arange(len(samples)), failures), costs, len(samples))
            samples[:, target] = generator.choice(reached, len(samples)) + wasted
    return samples
