"""The scores of generations that were cut short.

An engine undoes such a generation, but its evaluations were expensive. They count towards the
result so far, and when the run goes on and proposes the same points again, they are looked up.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude.algorithms.shared.evaluations import Evaluations


class ScoreCache:
    """Scores by a run's row and a point."""

    def __init__(self) -> None:
        self._kept: dict[tuple[int, bytes], Array] = {}  # By a run's row and a point.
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
            for rows, points, scores, done in self._rounds:
                self.add(Evaluations.single(rows, points, scores).take(done))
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
        for row, point, score in zip(entries.rows.tolist(), entries.points, entries.scores):
            self._kept[row, point.tobytes()] = score

    def forget(self, rows: Array) -> None:
        settled = set(rows.tolist())
        self._kept = {key: score for key, score in self._kept.items() if key[0] not in settled}

    def entries(self, dim: int, width: int, dtype: np.dtype[Any]) -> Evaluations:
        return Evaluations.single(
            np.array([row for row, _ in self._kept], np.int64),
            np.frombuffer(b"".join(point for _, point in self._kept), dtype).reshape(-1, dim),
            np.array(list(self._kept.values()), dtype).reshape(len(self), width),
        )
