"""The scores of generations that were cut short.

An engine undoes such a generation, but its evaluations were expensive. They count towards the
result so far, and when the run goes on and proposes the same points again, they are looked up.
"""

import collections
import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.evaluations import Evaluations

_Key = tuple[int, bytes]  # A run's row, and a point.


class ScoreCache:
    """Scores by a run's row and a point."""

    def __init__(self) -> None:
        self._kept: dict[_Key, Array] = {}
        self._counts = collections.Counter[_Key]()  # A generation may try a point twice.
        self._rounds: list[tuple[Array, Array, Array, Array]] = []

    def __len__(self) -> int:
        return len(self._kept)

    @contextlib.contextmanager
    def generation(self) -> Iterator[None]:
        """Keeps the scores of the block's rounds if it raises. Otherwise their runs need none."""
        self._rounds = []
        try:
            yield
        except BaseException:
            if made := [Evaluations.single(*parts).take(done) for *parts, done in self._rounds]:
                self.add(Evaluations.joined(made))
            raise
        for rows, *_ in self._rounds if self._kept else ():
            self.forget(rows)

    def note(self, rows: Array, points: Array, scores: Array, done: Array) -> None:
        """Notes a round. Its `scores` and `done`, the mask of those known, are still filled in."""
        self._rounds.append((rows, points, scores, done))

    def look_up(self, rows: Array, points: Array, scores: Array) -> Array:
        """Fills in the scores that are known, and gives a mask of them."""
        known = np.zeros(len(rows), np.bool_)
        for k, row in enumerate(rows.tolist()):
            if (score := self._kept.get((row, points[k].tobytes()))) is not None:
                scores[k], known[k] = score, True
        return known

    def add(self, entries: Evaluations) -> None:
        """Adds a generation's evaluations, of which it may have some already."""
        counts = collections.Counter[_Key]()
        for row, point, score, cost in zip(entries.rows.tolist(), *entries[1:]):
            self._kept[key := (row, point.tobytes())] = score
            counts[key] += int(cost)
        self._counts |= counts

    def forget(self, rows: Array) -> None:
        settled = set(rows.tolist())
        for key in [key for key in self._kept if key[0] in settled]:
            del self._kept[key], self._counts[key]

    def entries(self, dim: int, width: int, dtype: np.dtype[Any]) -> Evaluations:
        return Evaluations(
            np.array([row for row, _ in self._kept], np.int64),
            np.frombuffer(b"".join(point for _, point in self._kept), dtype).reshape(-1, dim),
            np.array(list(self._kept.values()), dtype).reshape(len(self), width),
            np.array([self._counts[key] for key in self._kept], np.int64),
        )
