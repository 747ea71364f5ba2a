"""Keeps the last population of the best run, which a result shows."""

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
    chosen = np.union1d(rows, np.array(list(records.populations), int)) if spec.runs > 1 else rows
    if spec.runs > 1 and not spec.settings["polish"]:  # A polish may make any run the best.
        values, violations = records.outcomes.best_value, records.outcomes.best_violation
        groups = (chosen[(group.start <= chosen) & (chosen < group.stop)] for group in spec.groups)
        chosen = np.array([g[best_place(values[g], violations[g])] for g in groups if len(g)])
    kept = {row: records.populations.get(row) for row in chosen.tolist()}
    places = np.flatnonzero(np.isin(rows, chosen)) if spec.runs > 1 else np.zeros(1, int)
    # With a polish they are all wanted, and one read serves them.
    for some in [places] if spec.settings["polish"] else places[:, None]:
        kept.update({one["row"]: one for one in populations_in(engine, some, spec.config.box)})
    return {row: population for row, population in kept.items() if population}


def populations_in(engine: Engine, places: Array, box: Box) -> list[Population]:
    """The populations of the runs at these rising places of the loaded chunk."""
    names, first = ["row", "size", "evaluations", "population", "scores"], int(places[0])
    state = engine.read(names, slice(first, int(places[-1]) + 1))
    rows, sizes = state["row"].tolist(), state["size"].tolist()
    counts = np.minimum(state["size"], state["evaluations"]).tolist()
    points, scores = box.decode(state["population"]), state["scores"]
    return [
        {
            "row": rows[k],
            "points": points[k, : counts[k]],
            "scores": scores[k, : counts[k]],
            "is_whole": counts[k] == sizes[k],
        }
        for k in (places - first).tolist()
    ]
