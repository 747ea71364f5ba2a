"""A search for anything lower than a given point, with another bias than a population has.

Populations all drift into the widest basin. This descends from points that head other basins, from
hops of every length around the best point, and from means of the minima that it has met. The heads
are those of Preuss's nearest-better clustering: a sample's points furthest from any better one.
"""

import collections
import functools
import math
from collections.abc import Callable

import numpy as np

from gpude._base.typing import Array
from gpude._local.bfgs import Descents, Landscape
from gpude._local.ledger import Found, Ledger
from gpude._local.polish import Polisher
from gpude._solve.starts import Rival, descend_within_constraints
from gpude._solve.unit_box import NEAR, UnitBox
from gpude.algorithms.shared.ranking import rank_keys

_SAMPLE_SHARE, _LEAST_SAMPLE, _MOST_CLUSTERED = 0.25, 32, 512
_HOP_DECADES = (-2.5, -0.5)  # Of its deviation, as a share of the box.
_POINTS_A_HOP, _MOST_POINTS_A_HOP = 5, 60  # For each variable, and in all. The best is the start.
_ITERATIONS, _ITERATIONS_PER_DIM, _ALWAYS_ITERATED = 20, 6, 3
_WAVES, _USUAL_ITERATIONS = 3, 4  # By which a wave of descents is fitted to the allowance.
_HOPELESS = 20  # Iterations. A descent ends if at its pace it needs more to get below the best.
_MOST_AT_ONCE, _MOST_AXES = 32, 200  # The matrices take the square of the axes for each descent.
_FIRST_MOVE, _DIFFERENCE = 0.02, 1e-8  # As shares of the box.
_CELL = 0.02  # Of the ends of descents within a cube this wide, only one counts towards a mean.
_NEAR_TIE = 1e-8  # Of the way from a descent's start to the best value.


class Challenge:
    """Searches in `ledger`, whose best is the lowest point that it has met.

    Afterwards, `near_ties` has other places whose values came close to the best.
    """

    def __init__(
        self,
        best: Found,
        ledger: Ledger,
        unit_box: UnitBox,
        polisher: Polisher,
        generator: np.random.Generator,
    ) -> None:
        self._given, self._ledger, self._unit_box = best, ledger, unit_box
        self._polisher, self._generator = polisher, generator
        self.probes = 0  # Points at which only the constraints were called.
        self._heads = collections.deque[Array]()
        self._ends = dict[bytes, tuple[float, Array]]()  # The latest in each cell of a grid.
        self.near_ties: list[Found] = []

    @property
    def _best(self) -> Found:
        found = self._ledger.best
        return found if found.evaluations and found.beats(self._given) else self._given

    def run(self, allowance: float, is_enough: Callable[[Found], bool]) -> None:
        """Goes on to about this many evaluations in all, or until its best point `is_enough`."""
        dim, is_constrained = self._unit_box.dim, bool(self._polisher.constraints)
        while (left := allowance - self._ledger.evaluations - self.probes) > 0:
            if not self._heads:
                self._sample(_SAMPLE_SHARE * left)
                continue
            affordable = min(left, allowance / _WAVES) / ((_USUAL_ITERATIONS + dim) * (dim + 3))
            count = 1 if is_constrained else min(math.ceil(affordable / 3), _MOST_AT_ONCE // 3)
            heads = [self._heads.popleft() for _ in range(min(count, len(self._heads)))]
            starts = np.array([*heads, *self._hops(count), *self._centres(count)])
            if is_constrained:
                self._descend_in_turn(starts)
            elif self._unit_box.is_real.any():
                self._descend_together(starts)
            if is_enough(self._ledger.best):
                return

    def _scores(self, units: Array) -> Array:
        return self._ledger.scores(self._unit_box.points(units))

    def _values(self, units: Array) -> Array:
        return self._scores(units)[:, 0]

    def _slopes(self, axes: Array, units: Array, values: Array) -> Array:
        """Takes forward differences."""
        is_at_top = units[:, axes] + _DIFFERENCE > self._unit_box.upper[axes]
        sizes, near = (
            np.where(is_at_top, -_DIFFERENCE, _DIFFERENCE),
            units[:, None].repeat(len(axes), 1),
        )
        near[:, np.arange(len(axes)), axes] += sizes
        rises = self._values(near.reshape(sizes.size, -1)).reshape(sizes.shape) - values[:, None]
        return np.where(np.isfinite(rises), rises / sizes, 0)

    def _centres(self, count: int) -> list[Array]:
        """Means of the lowest places where descents have ended. Ripples cancel in those."""
        places = np.array(
            [place for _, place in sorted(self._ends.values(), key=lambda end: end[0])]
        )
        centres = []
        for _ in range(count if len(places) > 2 else 0):
            among = int(3 * (len(places) / 3) ** self._generator.random())
            chosen = self._generator.permutation(among)[
                : self._generator.integers(among // 2, among) + 1
            ]
            centres.append(places[chosen].mean(axis=0))
        return centres

    def _sample(self, count: float) -> None:
        from scipy.spatial.distance import cdist
        from scipy.stats import qmc

        sobol = qmc.Sobol(self._unit_box.dim, seed=self._generator)
        units = (
            sobol.random_base2(round(math.log2(max(_LEAST_SAMPLE, count)))) * self._unit_box.is_free
        )
        units = units[np.argsort(rank_keys(self._scores(units)), kind="stable")[:_MOST_CLUSTERED]]
        distances = cdist(
            units, np.vstack([self._unit_box.units(self._best.x), units]), "sqeuclidean"
        )
        to_better = np.minimum.accumulate(distances, axis=1).diagonal()
        self._heads.extend(units[np.argsort(-to_better, kind="stable")])

    def _hops(self, count: int) -> Array:
        """Each is the best of some points at about one distance. Half move only a few variables."""
        box, generator = self._unit_box, self._generator
        centre, tries = box.units(self._best.x), min(_POINTS_A_HOP * box.dim, _MOST_POINTS_A_HOP)
        radii = 10 ** generator.uniform(*_HOP_DECADES, (count, 1, 1))
        deviations = np.where(box.is_real, radii, np.maximum(radii, 1 / box.widths))
        moves = deviations * generator.standard_normal((count, tries, box.dim)) * box.is_free
        draws = generator.random(moves.shape) + ~box.is_free
        is_moved = (draws < 1 / box.dim) | (draws == draws.min(axis=2, keepdims=True))
        moves *= is_moved | (generator.random((count, 1, 1)) < 0.5)
        # Those that stay close would be the best of each hop, and lead straight back.
        lengths = np.linalg.norm(moves, axis=2, keepdims=True)
        moves *= np.maximum(1, radii / 2 / np.where(lengths > 0, lengths, 1))
        units = box.folded(centre + moves)
        keys = rank_keys(self._scores(units.reshape(-1, box.dim))).reshape(count, tries)
        return np.asarray(units[np.arange(count), keys.argmin(axis=1)])

    def _descend_in_turn(self, starts: Array) -> None:
        for start in self._unit_box.points(starts):
            best = self._best
            rival = Rival(math.inf if best.violation else best.value)
            end, probes = descend_within_constraints(self._polisher, self._ledger, start, rival)
            self.probes += probes
            is_tie = end and end.value - self._best.value <= _NEAR_TIE * rival.fall
            if end and is_tie and not self._unit_box.are_near(end.x, self._given.x):
                self.near_ties.append(end)

    def _descend_together(self, starts: Array) -> None:
        box, axes = self._unit_box, np.flatnonzero(self._unit_box.is_real)
        if len(axes) > _MOST_AXES:
            axes = self._generator.choice(axes, _MOST_AXES, replace=False)
        firsts = self._scores(starts)[:, 0]
        if not (has_value := np.isfinite(firsts)).any():
            return
        starts, firsts = starts[has_value], firsts[has_value]
        slopes = functools.partial(self._slopes, axes)
        landscape = Landscape(self._values, slopes, axes, box.lower[axes], box.upper[axes])
        descents = Descents(landscape, starts, firsts, _FIRST_MOVE)
        centre = box.units(self._given.x)
        for iteration in range(_ITERATIONS + _ITERATIONS_PER_DIM * len(axes)):
            goes_on, least = descents.move(), min(self._given.value, self._ledger.best.value)
            gaps, heights = descents.values - least, firsts[descents.rows] - least
            is_away = np.abs(descents.places - centre).max(axis=1) > NEAR
            is_tie = (gaps <= _NEAR_TIE * heights) & (descents.pace <= _NEAR_TIE * heights)
            goes_on &= is_away & ~is_tie
            if iteration >= _ALWAYS_ITERATED:
                goes_on &= gaps < _HOPELESS * descents.pace
            for k in np.flatnonzero(is_away & ~goes_on & (gaps <= _NEAR_TIE * heights)):
                self.near_ties.append(
                    Found(box.points(descents.places[k]), descents.values[k], 0, 0)
                )
            for k in np.flatnonzero(~goes_on):
                place = descents.places[k].copy()
                self._ends[np.floor(place / _CELL).tobytes()] = descents.values[k], place
            descents.learn(goes_on)
            if not goes_on.any():
                return
