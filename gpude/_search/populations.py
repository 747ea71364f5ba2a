"""Keeps the last population of the best run, which a result shows."""

from typing import Any

import numpy as np

from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.ranking import rank_keys, total_violation
from gpude.algorithms.shared.rules import Box
from gpude.backends.engine import Engine

# A population has collapsed if its points or its values agree to this many rounding errors.
_ROUNDING_ERRORS = {"float64": 4096, "float32": 8}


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
        "has_collapsed": bool(count == state["size"][0] and _has_collapsed(members, scores, box)),
    }


def _has_collapsed(members: Array, scores: Array, box: Box) -> bool:
    values = scores[:, 0]
    if not np.isfinite(values).all() or total_violation(scores).any():
        return False
    precision = _ROUNDING_ERRORS[values.dtype.name] * float(np.finfo(values.dtype).eps)
    lowest, highest = float(values.min()), float(values.max())
    if highest - lowest <= precision * abs(lowest):
        return True
    # Near a smooth minimum of 0, the values never agree, but the points do.
    spans = np.ptp(members, axis=0).astype(np.float64)
    widths = (box.random_upper - box.random_lower).astype(np.float64)
    return bool((spans <= precision ** (2 / 3) * widths).all())
