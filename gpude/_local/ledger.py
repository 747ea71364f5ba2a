"""`Ledger`: scores points outside an engine, within a budget, and keeps the best."""

import math
import time
from typing import NamedTuple

import numpy as np

from gpude._base.numpy_errors import for_the_user
from gpude._base.typing import Array
from gpude.algorithms.shared.arrays import Owners, Proposal
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.algorithms.shared.ranking import NO_KEY, rank_keys, total_violation
from gpude.backends.engine import ScoringFunction
from gpude.backends.python.deadline import Deadline
from gpude.backends.python.score_cache import ScoreCache
from gpude.backends.scorer import Scorer


class Found(NamedTuple):
    """A point with its score, and the evaluations that it took to find it."""

    x: Array
    value: float
    violation: float
    evaluations: int

    def beats(self, other: "Found") -> bool:
        mine, theirs = rank_keys(np.array([self[1:3], other[1:3]], np.float64))
        return bool(mine < theirs)

    def of_run(self, row: int) -> Evaluations:
        """The same, as an entry for the records of that run."""
        score = [self.value, self.violation]
        return Evaluations(*(np.array([part]) for part in (row, self.x, score, self.evaluations)))


class Spent(Exception):
    """The evaluations or the time have run out."""


class Ledger:
    """Counts evaluations in float64. Until there is one, `best` is `start` without a value."""

    def __init__(
        self,
        scorer: Scorer,
        score: ScoringFunction,
        start: Array,
        noise: np.random.Generator,
        budget: float,
        deadline: float,
    ) -> None:
        self._scorer, self._score, self._noise, self.deadline = scorer, score, noise, deadline
        self.budget, self.evaluations = budget, 0
        self.best, self._best_key = Found(start, math.nan, 0.0, 0), NO_KEY
        self.gains: list[Found] = []  # Each point that was the best in its time.

    @property
    def found(self) -> Found:
        return self.best._replace(evaluations=self.evaluations)

    def require_time(self) -> None:
        if time.monotonic() >= self.deadline:
            raise Spent

    def scores(self, points: Array) -> Array:
        """Raises Spent, after scoring as many as it may, if those are not all."""
        allowed = points[: int(min(len(points), self.budget - self.evaluations))]
        self.require_time()
        if not len(allowed):
            raise Spent
        is_plain = self._scorer.is_point_by_point and not self._scorer.graph
        scores = self._called(allowed) if is_plain else self._scored(allowed)
        if len(scores) < len(points):
            raise Spent
        return scores

    def charge(self, cost: int, point: Array, value: float = math.nan) -> None:
        """Enters evaluations that were made elsewhere, of which a feasible point was the best."""
        self._note(point[None], np.array([[value, *[0.0] * (self._scorer.width - 1)]]), cost)

    def _called(self, points: Array) -> Array:
        scorer, found = self._scorer, list[float]()
        try:
            for_the_user(
                scorer.functions.score_each, points, None, found, self.deadline, scorer.errors
            )
        finally:
            scores = np.array(found).reshape(-1, scorer.width)
            if scorer.guard:
                scorer.count_skipped(scores)
            self._note(points, scores, len(scores))
        return scores

    def _scored(self, points: Array) -> Array:
        count, score_cache = len(points), ScoreCache()
        owners = Owners(np.zeros(count, int), {"row": np.zeros(1, int)})
        proposal = Proposal(points, self._noise.standard_normal(count), owners)
        try:
            with score_cache.generation():
                scores = np.asarray(self._score(proposal, score_cache, Deadline(self.deadline)))
        except BaseException:
            if len(score_cache):
                scored = score_cache.entries(points.shape[1], -1, points.dtype)
                self._note(scored.points, scored.scores, int(scored.costs.sum()))
            raise
        self._note(points, scores, count)
        return scores

    def _note(self, points: Array, scores: Array, cost: int) -> None:
        before, least = self.evaluations, self.best.value
        self.evaluations += cost
        if scores.shape[1] == 1 and least == least:  # The usual case needs no keys.
            for k, value in enumerate(scores[:, 0].tolist()):
                if value < least:
                    self._gain(points[k], least := value, 0.0, before + k + 1)
            return
        keys = rank_keys(scores)
        for k in np.flatnonzero(keys < self._best_key).tolist():
            if keys[k] < self._best_key:
                violation, self._best_key = float(total_violation(scores[k])), keys[k]
                self._gain(points[k], float(scores[k, 0]), violation, before + k + 1)

    def _gain(self, point: Array, value: float, violation: float, evaluations: int) -> None:
        self.best = Found(point.copy(), value, violation, evaluations)
        self.gains.append(self.best)

    def gain_within(self, evaluations: int) -> float:
        """By how much the best value has fallen in so many of the latest evaluations."""
        since = self.evaluations - evaluations
        earlier = next((one for one in reversed(self.gains) if one.evaluations <= since), None)
        return math.inf if earlier is None or earlier.violation else earlier.value - self.best.value
