"""Keeps the last population of the best run, which a result shows."""

from typing import Any

import numpy as np

from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.config import Box
from gpude.algorithms.shared.ranking import rank_keys
from gpude.backends.engine import Engine


def best_of(outcomes: Columns, rows: Array) -> int:
    """The place within `rows` of the best of those runs."""
    scores = np.column_stack([outcomes["best_value"][rows], outcomes["best_violation"][rows]])
    return int(np.argmin(rank_keys(scores))) if len(rows) > 1 else 0


def population_in(engine: Engine, place: int, box: Box) -> dict[str, Any]:
    """Of one run of the loaded chunk, in the user's units."""
    state = engine.read(
        ["row", "size", "evaluations", "population", "scores"], slice(place, place + 1)
    )
    count = min(state["size"][0], state["evaluations"][0])
    members, scores = state["population"][0, :count], state["scores"][0, :count]
    return {
        "row": int(state["row"][0]),
        "points": box.decode(members),
        "scores": scores,
        "is_whole": bool(count == state["size"][0]),
    }
