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
    for place in np.flatnonzero(np.isin(rows, chosen)).tolist() if spec.runs > 1 else [0]:
        kept[int(rows[place])] = population_in(engine, place, spec.config.box)
    return {row: population for row, population in kept.items() if population}


def population_in(engine: Engine, place: int, box: Box) -> Population:
    """The population of one run of the loaded chunk."""
    names = ["row", "size", "evaluations", "population", "scores"]
    state = engine.read(names, slice(place, place + 1))
    count = min(state["size"][0], state["evaluations"][0])
    members, scores = state["population"][0, :count], state["scores"][0, :count]
    return {
        "row": int(state["row"][0]),
        "points": box.decode(members),
        "scores": scores,
        "is_whole": bool(count == state["size"][0]),
    }
