"""The scores of generations that were cut short.

An engine undoes such a generation, but its evaluations were dear. They count towards the result
so far, and when the run goes on and proposes the same points again, they are looked up.
"""

import math
import time
from typing import Any

import numpy as np

from gpude._base.typing import Array, Columns

_LEAST_SECONDS = 0.05


class OutOfTime(Exception):
    """The deadline passed within a generation."""


class ScoreCache:
    def __init__(self) -> None:
        self.deadline, self._rounds_seen = math.inf, 0
        self._kept: dict[tuple[int, bytes], Array] = {}  # By a run's row and a point.
        self._rounds: list[tuple[Array, Array, Array, Array]] = []

    def __len__(self) -> int:
        return len(self._kept)

    def stop_at(self, deadline: float) -> None:
        """Even the shortest time limit gets a cheap objective its first population."""
        self.deadline, self._rounds_seen = max(deadline, time.monotonic() + _LEAST_SECONDS), 0

    @property
    def is_overdue(self) -> bool:
        """Never in the first round after `stop_at`, so that every call makes some progress."""
        return self._rounds_seen > 1 and time.monotonic() >= self.deadline

    def begin_generation(self) -> None:
        self._rounds = []

    def keep_generation(self) -> None:
        for rows, points, scores, done in self._rounds:
            self.add({"row": rows[done], "points": points[done], "scores": scores[done]})

    def settle_generation(self) -> None:
        for rows, *_ in self._rounds if self._kept else ():
            self.forget(rows)

    def note(self, rows: Array, points: Array, scores: Array, done: Array) -> None:
        """A round of the current generation, with a mask of the points that were scored."""
        self._rounds.append((rows, points, scores, done))
        self._rounds_seen += not done.all()

    def look_up(self, rows: Array, points: Array, scores: Array) -> Array:
        """Fills in the scores that are known, and gives a mask of them."""
        known = np.zeros(len(rows), np.bool_)
        for k, row in enumerate(rows.tolist()):
            if (score := self._kept.get((row, points[k].tobytes()))) is not None:
                scores[k], known[k] = score, True
        return known

    def add(self, entries: Columns) -> None:
        for row, point, score in zip(entries["row"].tolist(), entries["points"], entries["scores"]):
            self._kept[row, point.tobytes()] = score

    def forget(self, rows: Array) -> None:
        settled = set(rows.tolist())
        self._kept = {key: score for key, score in self._kept.items() if key[0] not in settled}

    def entries(self, dim: int, width: int, dtype: np.dtype[Any]) -> Columns:
        points = np.frombuffer(b"".join(point for _, point in self._kept), dtype)
        return {
            "row": np.array([row for row, _ in self._kept], np.int64),
            "points": points.reshape(-1, dim),
            "scores": np.array(list(self._kept.values()), dtype).reshape(len(self), width),
        }
