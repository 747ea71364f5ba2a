"""Keeps the last population of the best run, which a result shows."""

from collections.abc import Sequence

import numpy as np

from gpude._base.typing import Array
from gpude._result.parts import Population
from gpude._result.records import RunRecords
from gpude._search.spec import BatchSpec
from gpude.algorithms.shared.box import Box
from gpude.algorithms.shared.ranking import best_place
from gpude.backends.engine import Engine


def populations_to_keep(
    spec: BatchSpec, records: RunRecords, engine: Engine, rows: Array
) -> dict[int, Population]:
    """The populations that may be a group's best, of those kept so far and the loaded `rows`."""
    if spec.runs == 1:
        return {0: populations_in(engine, [0], spec.config.box)[0]}
    chosen = np.union1d(rows, np.array(list(records.populations), int))
    if not spec.settings["polish"]:  # A polish may make any run the best.
        values, violations = records.outcomes.best_value, records.outcomes.best_violation
        groups = (chosen[(group.start <= chosen) & (chosen < group.stop)] for group in spec.groups)
        chosen = np.array([g[best_place(values[g], violations[g])] for g in groups if len(g)])
    kept = {row: records.populations.get(row) for row in chosen.tolist()}
    places = np.flatnonzero(np.isin(rows, chosen)).tolist()
    # With a polish they are all wanted, and one read serves them.
    for some in [places] if spec.settings["polish"] else [[place] for place in places]:
        kept.update({one["row"]: one for one in populations_in(engine, some, spec.config.box)})
    return {row: population for row, population in kept.items() if population}


def populations_in(engine: Engine, places: Sequence[int], box: Box) -> list[Population]:
    """The populations of the runs at these rising places of the loaded chunk."""
    names, first = ["row", "size", "evaluations", "population", "scores"], places[0]
    state = engine.read(names, slice(first, places[-1] + 1))
    rows, sizes = state["row"].tolist(), state["size"].tolist()
    counts = list(map(min, sizes, state["evaluations"].tolist()))
    points, scores = box.decode(state["population"]), state["scores"]
    return [
        {
            "row": rows[k],
            "points": points[k, : counts[k]],
            "scores": scores[k, : counts[k]],
            "is_whole": counts[k] == sizes[k],
        }
        for k in [place - first for place in places]
    ]
