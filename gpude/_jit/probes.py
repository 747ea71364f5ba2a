"""Chooses the points at which a function is compared with its trace.

A trace goes wrong where it takes a way that the function does not, so the graph itself is searched
for a point on each side of each branch. The corners and a spread over the region come after those.
"""

import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.consumers.branches import Branches
from gpude._jit.graph import Graph

# A point on the very corner has equal coordinates, zeros and ties, which no search would meet.
_NEAREST_TO_A_CORNER, _FURTHEST_FROM_A_CORNER = 1e-5, 1e-3
_CORNERS, _COORDINATES, _FEWEST, _MOST = 16, 4096, 8, 128
# The search for sides that no point has taken: how many it walks to at once, with how many points.
_WALKS, _POINTS_OF_A_WALK, _FEWEST_ROUNDS, _MOST_ROUNDS, _IDLE_ROUNDS = 8, 24, 6, 24, 2
_LEAST_WORK = 600_000  # About two milliseconds.
_LONGEST_STEP, _SHORTEST_STEP, _REAL_GAIN = 0.5, 1e-4, 0.95


def in_numpy(graph: Graph) -> Callable[[Array], Array]:
    return BatchedGraph(graph, np.dtype(np.float64))


class Region(NamedTuple):
    """A part of the box: the map from the unit cube to its points, and which may be evaluated."""

    dim: int
    at: Callable[[Array], Array]
    admits: Callable[[Array], bool] = lambda point: True
    # It makes the function that evaluates a slow graph, in a kernel if it can.
    open_graph: Callable[[Graph], Callable[[Array], Array]] = in_numpy


def _spread_count(dim: int) -> int:
    return min(max(_COORDINATES // dim, _FEWEST), _MOST)


def _corner_count(dim: int) -> int:
    return min(1 << min(dim, _CORNERS), _CORNERS, _spread_count(dim) // 2)


def is_corner(row: int, dim: int) -> bool:
    """Whether a row of `spread_units` is a corner."""
    return row % 2 == 0 and row < 2 * _corner_count(dim)


@functools.lru_cache(maxsize=8)
def spread_units(dim: int) -> Array:
    """Returns points of the unit cube: corners and inner points in turn, and then inner ones."""
    generator = np.random.default_rng(1)
    units, count = generator.random((_spread_count(dim), dim)), _corner_count(dim)
    is_high = generator.random((count, dim)) < 0.5
    if count == 2**dim:
        is_high = (np.arange(count)[:, None] - 1 >> np.arange(dim)) % 2 == 1
    is_high[0], is_high[1] = True, False
    insets = generator.uniform(_NEAREST_TO_A_CORNER, _FURTHEST_FROM_A_CORNER, is_high.shape)
    units[: 2 * count : 2] = np.where(is_high, 1 - insets, insets)
    return units


def on_every_side(
    graph: Graph, region: Region, deadline: float, least_work: int = _LEAST_WORK
) -> Array:
    """Returns a few points that together take as many sides of the branches as can be found.

    It spends the `least_work` whatever the deadline, so that much is the same on any machine.
    """
    if not (branches := Branches(graph)):
        return np.empty((0, region.dim))
    units, generator = spread_units(region.dim), np.random.default_rng(2)
    distances = branches.distances(region.at(units))
    idle = np.zeros(len(distances), int)
    fewest = min(least_work // branches.work(_WALKS * _POINTS_OF_A_WALK), _FEWEST_ROUNDS)
    for round_ in range(_MOST_ROUNDS):
        nearest = distances.min(axis=1)
        # A side from which all points are equally far shows no way, as a test for NaN does not.
        is_open = (nearest > 0) & (nearest < distances.max(axis=1)) & (idle < _IDLE_ROUNDS)
        if not is_open.any() or (round_ >= fewest and time.thread_time() > deadline):
            break
        sides = np.flatnonzero(is_open)[np.argsort(nearest[is_open], kind="stable")[:_WALKS]]
        steps = _steps(units[distances[sides].argmin(axis=1)], generator)
        units = np.vstack([units, steps])
        distances = np.hstack([distances, branches.distances(region.at(steps))])
        has_gained = distances[sides].min(axis=1) < _REAL_GAIN * nearest[sides]
        idle[sides] = np.where(has_gained, 0, idle[sides] + 1)
    return region.at(units[covering(distances == 0)])


def _steps(centres: Array, generator: np.random.Generator) -> Array:
    """Returns points around each centre, at all scales, along one axis or along several."""
    starts = np.repeat(centres, _POINTS_OF_A_WALK, axis=0)
    count, dim = starts.shape
    scales = _LONGEST_STEP * (_SHORTEST_STEP / _LONGEST_STEP) ** generator.random((count, 1)) ** 2
    is_moved = generator.random((count, dim)) < generator.random((count, 1)) ** 2
    is_moved[np.arange(count), generator.integers(dim, size=count)] = True
    moved = starts + scales * is_moved * generator.standard_normal((count, dim))
    insets = generator.uniform(_NEAREST_TO_A_CORNER, _FURTHEST_FROM_A_CORNER, (count, dim))
    return np.clip(moved, insets, 1 - insets)


def covering(takes: Array) -> list[int]:
    """Returns few columns that between them have a True in every row that has any.

    Those for the rarest rows come first, since other points are the least likely to try them.
    """
    chosen, waiting = [], takes[np.argsort(takes.sum(axis=1), kind="stable")]
    waiting = waiting[waiting.any(axis=1)]
    while len(waiting):
        chosen.append(int((waiting.sum(axis=0) * waiting[0]).argmax()))
        waiting = waiting[~waiting[:, chosen[-1]]]
    return chosen
