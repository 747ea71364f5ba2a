"""How far a batch has come."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gpude._base import columns
from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude._result.result import OUTCOME_FIELDS, Result, result_of
from gpude._search.confirmation import confirm
from gpude._search.local import Found
from gpude._search.plan import Plan
from gpude._search.populations import best_of, population_in
from gpude.algorithms.shared.rules import PAUSED, UNLIMITED
from gpude.backends.choice import Hardware
from gpude.backends.engine import Engine

_RUNNING = Status.RUNNING.value  # NumPy compares with a plain number several times as fast.
_WITNESSES = 32
_CONFIRMED = 4


class Work:
    """A run is finished, in the engine, parked with its whole state, or not started."""

    def __init__(self, plan: Plan, groups: Sequence[Sequence[int]] = ()) -> None:
        """`groups` are ranges of rows that each make a result of their own."""
        self.plan, self.backend = plan, "none"
        self.groups = groups or [(0, plan.runs)]
        self.outcomes = plan.fresh(np.arange(plan.runs), OUTCOME_FIELDS)
        self.parked: list[Columns] = []  # Whole states, with each run's row in the batch.
        # By row, states from shortly before a run's limits, from which a larger budget goes on.
        self.resting: dict[int, Columns] = {}
        self.populations: dict[int, dict[str, Any]] = {}  # By row, for runs that may be the best.
        self.polished: dict[int, Found] = {}
        # Points spread over the box, and their scores: a changed objective shows at these.
        self.witnesses = {
            "points": np.empty((0, plan.job.rules.dim), plan.job.rules.dtype),
            "scores": np.empty((0, plan.job.scorer.width), plan.job.rules.dtype),
        }
        self._loaded: tuple[Engine, Array] | None = None
        self._paused = np.arange(0)  # Places in the loaded chunk.

    @property
    def unfinished(self) -> Array:
        is_running: Array = self.outcomes["status"] == _RUNNING
        return is_running.nonzero()[0]

    def chunks(self, engine: Engine, until: int = UNLIMITED) -> Iterator[Array]:
        """Loads the runs that have not reached generation `until`, parked ones first, and gives
        their rows. A run that is parked in the meantime comes again."""
        waiting = self.outcomes["status"] == _RUNNING
        for state in self.parked:
            waiting[state["row"]] = False
        unstarted = waiting.nonzero()[0]
        count = -(-len(unstarted) // engine.capacity)
        for rows in [
            *(np.array_split(unstarted, count) if count > 1 else [unstarted] * count),
            None,
        ]:
            while due := self._next_parked(engine.capacity, until):
                yield self._load(engine, *due)
            if rows is not None:
                yield self._load(engine, self.plan.fresh(rows), self.parked)

    def _next_parked(self, capacity: int, until: int) -> tuple[Columns, list[Columns]] | None:
        """A chunk, and what is still parked without it."""
        for number, state in enumerate(self.parked):
            is_due = state["generation"] < until
            is_due &= np.cumsum(is_due) <= capacity
            if is_due.any():
                rest = [] if is_due.all() else [columns.take(state, ~is_due)]
                chunk = columns.take(state, is_due)
                chunk |= self.plan.own_data(chunk["row"])
                return chunk, [*self.parked[:number], *rest, *self.parked[number + 1 :]]
        return None

    def _load(self, engine: Engine, state: Columns, parked: list[Columns]) -> Array:
        engine.load(state)
        self._loaded, self.parked = (engine, state["row"]), parked  # Ctrl-C cannot come between.
        return state["row"]

    def collect(self) -> None:
        """Brings the outcomes up to date. After Ctrl-C within it, the next call completes it."""
        if not self._loaded:
            return
        engine, rows = self._loaded
        found, self.backend = engine.read(OUTCOME_FIELDS), engine.name
        self._paused = (found["status"] == PAUSED).nonzero()[0]
        found["status"][self._paused] = _RUNNING
        if len(rows) == self.plan.runs and isinstance(columns.as_slice(rows), slice):
            self.outcomes = found
        else:
            self.outcomes = columns.writable(self.outcomes)
            columns.put(self.outcomes, rows, found)
        self._keep_populations(engine, rows)

    def _keep_populations(self, engine: Engine, rows: Array) -> None:
        places: Iterable[int] = range(len(rows))  # A polish may make any run the best.
        if self.plan.runs > 1 and not self.plan.settings["polish"]:
            places, others = [], np.array([row for row in self.populations if row not in rows], int)
            candidates, kept = np.concatenate([rows, others]), {}
            for start, stop in self.groups:
                own = np.flatnonzero((start <= candidates) & (candidates < stop))
                own = own[np.argsort(candidates[own], kind="stable")]
                if len(own) and (best := own[best_of(self.outcomes, candidates[own])]) < len(rows):
                    places.append(best)
                elif len(own):
                    kept[int(candidates[best])] = self.populations[candidates[best]]
            self.populations = kept
        for place in places:
            self.populations[int(rows[place])] = population_in(
                engine, place, self.plan.job.rules.box
            )

    def keep_witnesses(self) -> None:
        """Takes them from the populations of the first launch, and so evaluates nothing."""
        if self._loaded and not len(self.witnesses["points"]):
            state = self._loaded[0].read(["population", "scores", "size", "evaluations"])
            counts = np.minimum(state["size"], state["evaluations"])
            known = np.nonzero(np.arange(self.plan.job.method.size) < counts[:, None])
            first = tuple(index[:_WITNESSES] for index in known)
            self.witnesses = {
                "row": self._loaded[1][first[0]],
                "points": state["population"][first],
                "scores": state["scores"][first],
            }

    def unload(self) -> int:
        """Parks the runs that have paused, and says how many they are."""
        if not self._loaded:
            return 0
        self.collect()
        if not len(self._paused):
            self._loaded = None
            return 0
        state = columns.take(self._loaded_state(), self._paused)
        self.resting |= _by_row(self._near_limits(state))
        self.parked, self._loaded = [*self.parked, state], None
        return len(self._paused)

    def _loaded_state(self) -> Columns:
        assert self._loaded is not None
        state = self._loaded[0].read(["row", *self.plan.job.changing_fields])
        state["status"][state["status"] == PAUSED] = _RUNNING
        return state

    def _near_limits(self, state: Columns) -> Columns:
        limits = self.plan.job.rules.limits
        is_near = state["evaluations"] >= limits.pause_evaluations
        return columns.take(state, is_near | (state["generation"] >= limits.pause_generations))

    def confirm(self, hardware: Hardware) -> None:
        """Checks the best run of each group against the user's own functions."""
        self.unload()
        for group in self.groups if self.plan.job.scorer.traced_parts else ():
            if self.plan.data_sets is None:
                confirm(
                    self.plan.job.scorer,
                    self.plan.job.rules.box,
                    hardware,
                    self.outcomes,
                    np.arange(*group),
                )
            else:
                self._confirm_some(hardware, np.arange(*group))

    def _confirm_some(self, hardware: Hardware, rows: Array) -> None:
        """Fits to different data: the best, and a few more from all over the batch."""
        rows = rows[np.isfinite(self.outcomes["best_value"][rows])]
        spread = np.linspace(0, len(rows) - 1, _CONFIRMED).astype(int)
        for row in np.unique(rows[[best_of(self.outcomes, rows), *spread]]) if len(rows) else ():
            task = self.plan.task_of_run(row)
            confirm(task.scorer, task.box, hardware, self.outcomes, np.array([row]))

    def result(self, unfinished: Status) -> Result:
        return result_of(self._findings(), unfinished)

    def _findings(self) -> dict[str, Any]:
        self.collect()
        found = list(self.polished.values())
        return {
            "settings": self.plan.settings,
            "backend": self.backend,
            "outcomes": self.outcomes,
            "populations": list(self.populations.values()),
            "cut_short": self.plan.job.cut_short() if len(self.plan.job.ledger) else None,
            "polished": None
            if not found
            else {
                "row": np.array(list(self.polished)),
                "points": np.array([one.x for one in found]),
                "scores": np.array([[one.value, one.violation] for one in found]),
                "evaluations": np.array([one.evaluations for one in found]),
            },
        }

    def stored(self) -> dict[str, Any]:
        findings, parked = self._findings(), list(self.parked)
        resting = self.resting
        if self._loaded:
            state = self._loaded_state()
            under_way = (state["status"] == _RUNNING) & (state["evaluations"] > 0)
            parked.insert(0, columns.take(state, under_way))
            resting = resting | _by_row(self._near_limits(parked[0]))
        none = self.plan.fresh(np.arange(0), ["row", *self.plan.job.changing_fields])
        return findings | {
            "parked": columns.concatenate([none, *parked]),
            "resting": columns.concatenate([none, *resting.values()]),
            "witnesses": self.witnesses,
        }

    def restore(self, stored: dict[str, Any]) -> None:
        self.backend, self.outcomes = stored["backend"], stored["outcomes"]
        self.parked, self.witnesses = [stored["parked"]], stored["witnesses"]
        # Format version 1 has none of the rest.
        self.resting = _by_row(stored["resting"]) if "resting" in stored else {}
        self.populations = {kept["row"]: kept for kept in stored.get("populations", ())}
        if stored.get("cut_short"):
            self.plan.job.ledger.add(stored["cut_short"])
        if polished := stored.get("polished"):
            for k, row in enumerate(polished["row"].tolist()):
                value, violation = polished["scores"][k]
                self.polished[row] = Found(
                    polished["points"][k], value, violation, polished["evaluations"][k]
                )

    def reopen(self, evaluations: int, generations: int) -> None:
        """For a larger budget than these limits. A run's last generation may have been cut short,
        so one that met them goes back to its resting state, or else to its start."""
        met = self.outcomes["evaluations"] >= evaluations
        rows = np.flatnonzero(met | (self.outcomes["generation"] >= generations))
        columns.put(self.outcomes, rows, self.plan.fresh(rows, OUTCOME_FIELDS))
        if rested := [self.resting[row] for row in rows.tolist() if row in self.resting]:
            self.parked.append(state := columns.concatenate(rested))
            columns.put(self.outcomes, state["row"], state)
        for row in rows.tolist():
            self.polished.pop(row, None)
        self.resting = {}


def _by_row(state: Columns) -> dict[int, Columns]:
    return {
        row: columns.take(state, slice(k, k + 1)) for k, row in enumerate(state["row"].tolist())
    }
