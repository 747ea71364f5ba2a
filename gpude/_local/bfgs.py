"""Quasi-Newton descents within bounds. Many go in step, so that a call of NumPy serves them all.

With differences a slope costs many evaluations, so the line search takes a few to get near the
least value. SciPy's methods take one start at a time.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array

_TRIES = 12  # Of a line search.
# It ends once a parabola has its least value within these multiples of a move that gains.
_NEAR_ENOUGH = (0.6, 1.7)
_LEAST_FACTOR, _FACTOR_AFTER_A_LOSS, _GREATEST_FACTOR = 0.1, 0.5, 5  # From one try to the next.
_GROWTH = 3  # Of a descent's moves, where the surface does not curve upwards.
PACE_MEMORY = 0.5  # What is left of a descent's pace after an iteration that gains nothing.


class Landscape(NamedTuple):
    """A function of rows of places. Only the coordinates in `axes` move, within their bounds."""

    values: Callable[[Array], Array]
    slopes: Callable[[Array, Array], Array]  # Along the axes, given the places and their values.
    axes: Array | slice
    lower: Array
    upper: Array


class Descents:
    """BFGS from each row of `places`, which have these finite `values`. Call `move` and `learn`."""

    def __init__(self, landscape: Landscape, places: Array, values: Array, reach: float) -> None:
        """`reach` is the length of the first move."""
        self._landscape = landscape
        self.places, self.values, self.rows = places.copy(), values.copy(), np.arange(len(places))
        self.pace = np.zeros(len(places))  # About what each has lately gained in an iteration.
        self._slopes = landscape.slopes(places, values)
        lengths = np.linalg.norm(self._slopes, axis=1)
        self._identity = np.eye(self._slopes.shape[1])
        self._inverses = (reach / np.where(lengths > 0, lengths, np.inf))[
            :, None, None
        ] * self._identity
        self._moves, self._is_free = np.zeros_like(self._slopes), np.ones_like(self._slopes, bool)
        self._is_new = True

    def move(self) -> Array:
        """Makes a line search for each descent, and says which have gained."""
        (values_at, _, axes, lower, upper), slopes = self._landscape, self._slopes
        here, before = self.places[:, axes].copy(), self.values
        self._is_free = np.where(slopes > 0, here > lower, here < upper)
        ascents = (self._inverses @ (slopes * self._is_free)[..., None])[..., 0] * self._is_free
        # A few descents are quicker to steer with Python's own numbers.
        rates = (ascents * slopes).sum(axis=1).tolist()
        firsts, bests = before.tolist(), before.tolist()
        shares = {k: 1.0 for k, rate in enumerate(rates) if rate > math.ulp(firsts[k])}
        for _ in range(_TRIES):
            if not shares:
                break
            tried, due = shares, list(shares) if len(shares) < len(rates) else slice(None)
            moved = here[due] - np.array(list(tried.values()))[:, None] * ascents[due]
            places, shares = self.places[due].copy(), {}
            places[:, axes] = np.minimum(np.maximum(moved, lower), upper)
            for row, ((k, share), value) in enumerate(
                zip(tried.items(), values_at(places).tolist())
            ):
                fall, gains, has_gained = share * rates[k], value < bests[k], bests[k] < firsts[k]
                if gains:
                    self.places[k], bests[k] = places[row], value
                factor = _factor(value - firsts[k], -fall, gains, has_gained)
                if factor * fall > math.ulp(firsts[k]):
                    shares[k] = share * factor
        self.values, self._moves = np.array(bests), self.places[:, axes] - here
        self.pace = np.maximum(before - self.values, PACE_MEMORY * self.pace)
        return np.asarray(self.values < before)

    def learn(self, goes_on: Array) -> None:
        """Ends some descents, and measures the slopes of the rest. `rows` tells which those are."""
        if not goes_on.all():
            self.places, self.values = self.places[goes_on], self.values[goes_on]
            self.rows, self.pace = self.rows[goes_on], self.pace[goes_on]
            self._slopes, self._inverses = self._slopes[goes_on], self._inverses[goes_on]
            self._moves, self._is_free = self._moves[goes_on], self._is_free[goes_on]
        if not len(self.rows):
            return
        old, self._slopes = self._slopes, self._landscape.slopes(self.places, self.values)
        moves, changes = self._moves, (self._slopes - old) * self._is_free
        curvatures = (moves * changes).sum(axis=1, keepdims=True)
        is_bowl = curvatures > 0
        if self._is_new:  # The first move has shown the scale.
            scales = (moves * moves).sum(axis=1, keepdims=True) / curvatures
            self._inverses = np.where(
                is_bowl[..., None], scales[..., None] * self._identity, self._inverses
            )
            self._is_new = False
        scaled = moves / np.where(is_bowl, curvatures, np.inf)
        pushed = (self._inverses @ changes[..., None])[..., 0]
        weights = (curvatures + (changes * pushed).sum(axis=1, keepdims=True)) / 2
        half = scaled[:, :, None] * (weights * scaled - pushed)[:, None]
        self._inverses += half
        self._inverses += half.transpose(0, 2, 1)
        if not is_bowl.all():
            self._inverses[~is_bowl[:, 0]] *= _GROWTH


def _factor(rise: float, predicted: float, gains: bool, has_gained: bool) -> float:
    """By what to multiply a line search's last move for its next try, or 0 to end it."""
    if has_gained and not gains:
        return 0
    bend = rise - predicted
    least_at = -predicted / (2 * bend) if bend > 0 else _GREATEST_FACTOR if gains else 0
    if not gains:
        return min(max(least_at, _LEAST_FACTOR), _FACTOR_AFTER_A_LOSS)
    if _NEAR_ENOUGH[0] <= least_at <= _NEAR_ENOUGH[1]:
        return 0
    return min(least_at, _GREATEST_FACTOR)
