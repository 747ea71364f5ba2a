"""How far a batch has come."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpude._base import columns
from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude._result.result import OUTCOME_FIELDS, Result, result_of
from gpude._search.confirmation import confirm
from gpude._search.plan import Plan
from gpude.backends.choice import Hardware
from gpude.backends.engine import Engine, uninterrupted

_WITNESSES = 32


class Work:
    """A run is finished, in the engine, parked with its whole state, or not started."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.backend = plan, "none"
        self.outcomes = plan.fresh(np.arange(plan.runs), OUTCOME_FIELDS)
        # Whole states, with each run's row in the batch.
        self.parked = {"row": np.arange(0)}
        # Points spread over the box, and their scores: a changed objective shows at these.
        self.witnesses = {
            "points": np.empty((0, plan.job.rules.dim), plan.job.rules.dtype),
            "scores": np.empty((0, plan.job.scorer.width), plan.job.rules.dtype),
        }
        self._loaded: tuple[Engine, Array] | None = None

    @property
    def unfinished(self) -> Array:
        return np.flatnonzero(self.outcomes["status"] == Status.RUNNING)

    def chunks(self, engine: Engine) -> Iterator[Array]:
        """Loads the unfinished runs into `engine`, parked ones first, and gives their rows."""
        waiting = self.outcomes["status"] == Status.RUNNING
        waiting[self.parked["row"]] = False
        unstarted = np.flatnonzero(waiting)
        while len(self.parked["row"]):
            state = columns.take(self.parked, slice(engine.capacity))
            rest = columns.take(self.parked, slice(engine.capacity, None))
            yield self._load(engine, state.pop("row"), state, rest)
        if len(unstarted):
            for rows in np.array_split(unstarted, -(-len(unstarted) // engine.capacity)):
                yield self._load(engine, rows, self.plan.fresh(rows), self.parked)

    def _load(self, engine: Engine, rows: Array, state: Columns, parked: Columns) -> Array:
        with uninterrupted():
            engine.load(state)
            self._loaded, self.parked = (engine, rows), parked
        return rows

    def collect(self) -> None:
        """Brings the outcomes up to date with the engine."""
        if self._loaded:
            engine, rows = self._loaded
            with uninterrupted():
                found = engine.read(OUTCOME_FIELDS)
                if len(rows) == self.plan.runs and isinstance(columns.as_slice(rows), slice):
                    self.outcomes = found
                else:
                    self.outcomes = columns.writable(self.outcomes)
                    columns.put(self.outcomes, rows, found)
            self.backend = engine.name

    def keep_witnesses(self) -> None:
        """Takes them from the populations of the first launch, and so evaluates nothing."""
        if self._loaded and not len(self.witnesses["points"]):
            state = self._loaded[0].read(["population", "scores", "size", "evaluations"])
            counts = np.minimum(state["size"], state["evaluations"])
            known = np.nonzero(np.arange(self.plan.job.method.size) < counts[:, None])
            first = tuple(index[:_WITNESSES] for index in known)
            self.witnesses = {
                "points": state["population"][first],
                "scores": state["scores"][first],
            }

    def unload(self) -> None:
        self.collect()
        self._loaded = None

    def confirm(self, hardware: Hardware, groups: list[Array]) -> None:
        """Checks the best run of each group of rows against the user's own functions."""
        self.unload()
        for rows in groups:
            confirm(self.plan.job, hardware, self.outcomes, rows)

    def result(self, unfinished: Status) -> Result:
        self.collect()
        return result_of(self.plan.settings, self.outcomes, self.backend, unfinished)

    def stored(self) -> dict[str, Any]:
        self.collect()
        none = np.arange(0)
        parked = self.parked if len(self.parked["row"]) else {"row": none, **self.plan.fresh(none)}
        if self._loaded:
            engine, rows = self._loaded
            state = {"row": rows, **engine.read(list(self.plan.job.kept_fields))}
            under_way = (state["status"] == Status.RUNNING) & (state["evaluations"] > 0)
            parked = columns.concatenate([columns.take(state, under_way), parked])
        return {
            "settings": self.plan.settings,
            "backend": self.backend,
            "outcomes": self.outcomes,
            "parked": parked,
            "witnesses": self.witnesses,
        }

    def restore(self, stored: dict[str, Any]) -> None:
        self.backend, self.outcomes = stored["backend"], stored["outcomes"]
        self.parked, self.witnesses = stored["parked"], stored["witnesses"]
