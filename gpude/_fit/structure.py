"""What a few evaluations show of a model: its linear parameters, and those with no useful slope.

These findings only choose the starts and the method. The descents do not rely on them.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._fit.boxes import Boxes
from gpude._fit.model import Model

_PROBES = 8
_STRAIGHT = 1e-10  # A second difference below this share of the first ones is rounding.
_MOST_LINEAR = 31  # The kernel has a bit for each of the first parameters.
_NUDGE = 1e-7  # As a share of the box.
_FAINT = 1e-6  # A change of the model, as a share of its value.


class Structure(NamedTuple):
    """Masks over the parameters, and two facts about the model."""

    is_linear: Array  # In all of these together.
    is_sampled: Array  # The other free ones.
    has_rest: bool  # Whether the model has a term without a linear parameter.
    is_stepped: bool  # Whether some parameter has an effect, and yet no slope.

    @property
    def columns(self) -> int:
        return int(self.is_linear.sum()) + self.has_rest


def at_base(points: Array, boxes: Boxes, is_linear: Array) -> Array:
    """Puts the linear parameters at zero, or as near it as their bounds allow."""
    return np.where(is_linear, np.clip(0, boxes.low, boxes.high)[:, None], points)


def structure_of(model: Model, box: Boxes, own: Array | None) -> Structure:
    """`box` is one box, and `own` one data set's row."""
    dim, free = box.low.shape[1], np.flatnonzero(box.is_free[0])
    units = np.random.default_rng(0).uniform(0.02, 0.98, (2, _PROBES, dim))
    first, second = (box.places(some)[0] for some in units)
    ends = second, (first + second) / 2, *(box.places(some + _NUDGE)[0] for some in units)

    def values(moves: list[tuple[Array, list[int]]]) -> Array:
        """For each move, at the first points with some parameters taken from others."""
        points = [np.where(np.isin(np.arange(dim), axes), other, first) for other, axes in moves]
        rows = None if own is None else own.repeat(len(points) * _PROBES, axis=0)
        return model.values(np.concatenate(points), rows).reshape(len(points), _PROBES, -1)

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
    is_stepped = bool((is_plain & ~has_slope)[free].any())
    candidates = [
        j
        for j in free
        if j < _MOST_LINEAR and has_effect[j] and is_straight(base, far[j], -2 * halfway[j])
    ]
    pairs = [list(map(int, pair)) for pair in itertools.combinations(candidates, 2)]
    both = values([(second, pair) for pair in pairs]) if pairs else base[:0]
    clashes = [
        {j, k} for (j, k), end in zip(pairs, both) if not is_straight(end, base, -far[j], -far[k])
    ]
    is_linear = np.zeros(dim, np.bool_)
    for j in sorted(candidates, key=lambda j: sum(j in clash for clash in clashes)):
        is_linear[j] = not any({j, k} in clashes for k in np.flatnonzero(is_linear))
    rest = values([(at_base(first[None], box, is_linear)[0], list(range(dim)))])
    has_rest = bool(np.nan_to_num(rest).any()) or not is_linear.any()
    return Structure(is_linear, box.is_free[0] & ~is_linear, has_rest, is_stepped)
