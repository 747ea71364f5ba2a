"""What is known of a model before any fit: its linear parameters, its kinks and its steps.

These findings only choose the starts and the method. The descents do not rely on them.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._fit.boxes import Boxes
from gpude._fit.linearity import clashes_in, has_switches
from gpude._fit.model import Model, TracedModel

_PROBES = 8
_STRAIGHT = 1e-10  # A second difference below this share of the first ones is rounding.
_MOST_LINEAR = 31  # The kernel has a bit for each of the first parameters.
_NUDGE = 1e-7  # As a share of the box.
_FAINT = 1e-6  # A change of the model, as a share of its value.


class Structure(NamedTuple):
    """Masks over the parameters, and some facts about the model."""

    is_linear: Array  # In all of these together.
    is_sampled: Array  # The other free ones.
    has_rest: bool  # Whether the model has a term without a linear parameter.
    has_kinks: bool
    may_have_steps: bool  # At which a parameter has an effect, and yet no slope.

    @property
    def columns(self) -> int:
        return int(self.is_linear.sum()) + self.has_rest


def at_base(points: Array, boxes: Boxes, is_linear: Array) -> Array:
    """Puts the linear parameters at zero, or as near it as their bounds allow."""
    return np.where(is_linear, np.clip(0, boxes.low, boxes.high)[:, None], points)


def structure_by_graph(model: Model, is_free: Array) -> Structure:
    """For data sets with xdata or boxes of their own, none of which may decide for the others."""
    if not isinstance(model, TracedModel):
        return Structure(np.zeros_like(is_free), is_free, True, False, may_have_steps=True)
    clashes, switches = clashes_in(model.graph, len(is_free)), has_switches(model.graph)
    candidates = [j for j in np.flatnonzero(is_free[:_MOST_LINEAR]).tolist() if {j} not in clashes]
    is_linear = _linear_together(len(is_free), candidates, clashes)
    return Structure(is_linear, is_free & ~is_linear, True, switches, switches)


def _linear_together(dim: int, candidates: list[int], clashes: list[set[int]]) -> Array:
    """Takes the candidates one by one, those with the fewest clashes first."""
    is_linear = np.zeros(dim, np.bool_)
    for j in sorted(candidates, key=lambda j: sum({j, k} in clashes for k in candidates)):
        is_linear[j] = not any({j, k} in clashes for k in np.flatnonzero(is_linear))
    return is_linear


def structure_by_probes(model: Model, box: Boxes) -> Structure:
    """For data sets that share their xdata and their box, from a few evaluations."""
    dim, free = box.low.shape[1], np.flatnonzero(box.is_free[0])
    units = np.random.default_rng(0).uniform(0.02, 0.98, (2, _PROBES, dim))
    first, second = (box.places(some)[0] for some in units)
    ends = second, (first + second) / 2, *(box.places(some + _NUDGE)[0] for some in units)

    def values(moves: list[tuple[Array, list[int]]]) -> Array:
        """For each move, at the first points with some parameters taken from others."""
        points = [np.where(np.isin(np.arange(dim), axes), other, first) for other, axes in moves]
        return model.values(np.concatenate(points), None).reshape(len(points), _PROBES, -1)

    found = values([(first, []), *((other, [j]) for other in ends for j in range(dim))])
    base, (far, halfway, near, near_far) = found[0], found[1:].reshape(4, dim, _PROBES, -1)

    def is_straight(*terms: Array) -> bool:
        """Whether they add up to zero wherever they have a value, and have one somewhere."""
        total, sizes = sum(terms), np.nan_to_num(np.abs(terms), posinf=0).max(axis=(0, 2))
        return bool(
            np.isfinite(total).any() and not (np.abs(total) > _STRAIGHT * sizes[:, None]).any()
        )

    has_effect = np.array([(np.abs(far[j] - base) > 0).any() for j in range(dim)])
    # A term that has all but died away has a faint effect too, of which a nudge shows nothing.
    is_plain = (np.abs(far - base) > _FAINT * np.abs(base)).any(axis=(1, 2))
    has_slope = ((np.abs(near - base) > 0) | (np.abs(near_far - far) > 0)).any(axis=(1, 2))
    has_steps = bool((is_plain & ~has_slope)[free].any())
    candidates = [
        int(j)
        for j in free
        if j < _MOST_LINEAR and has_effect[j] and is_straight(base, far[j], -2 * halfway[j])
    ]
    pairs = [list(map(int, pair)) for pair in itertools.combinations(candidates, 2)]
    both = values([(second, pair) for pair in pairs]) if pairs else base[:0]
    clashes = [
        {j, k} for (j, k), end in zip(pairs, both) if not is_straight(end, base, -far[j], -far[k])
    ]
    is_linear = _linear_together(dim, candidates, clashes)
    rest = values([(at_base(first[None], box, is_linear)[0], list(range(dim)))])
    has_rest = bool(np.nan_to_num(rest).any()) or not is_linear.any()
    has_kinks = isinstance(model, TracedModel) and has_switches(model.graph)
    return Structure(is_linear, box.is_free[0] & ~is_linear, has_rest, has_kinks, has_steps)
