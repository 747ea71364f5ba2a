"""How far a batch has come."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from gpude._base import columns
from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude._local.surface import Found
from gpude._problem.verification import verify_trace
from gpude._result.result import OUTCOME_FIELDS, Result, result_of
from gpude._search.populations import best_of, population_in
from gpude._search.spec import BatchSpec
from gpude.algorithms.shared.config import PAUSED, UNLIMITED
from gpude.backends.choice import Hardware
from gpude.backends.engine import Engine

_RUNNING = Status.RUNNING.value  # NumPy compares with a plain number several times as fast.
_PROBE_POINTS = 32
_CONFIRMED = 4


class Work:
    """A run is finished, in the engine, parked with its whole state, or not started."""

    def __init__(self, spec: BatchSpec, groups: Sequence[Sequence[int]] = ()) -> None:
        """`groups` are ranges of rows that each make a result of their own."""
        self.spec, self.backend = spec, "none"
        self.groups = groups or [(0, spec.runs)]
        self.outcomes = spec.fresh(np.arange(spec.runs), OUTCOME_FIELDS)
        self.suspended: list[Columns] = []  # Whole states, with each run's row in the batch.
        # By row, states from shortly before a run's limits, from which a larger budget goes on.
        self.pre_limit_states: dict[int, Columns] = {}
        self.populations: dict[int, dict[str, Any]] = {}  # By row, for runs that may be the best.
        self.polished: dict[int, Found] = {}
        # Points spread over the box, and their scores: a changed objective shows at these.
        self.probe_points = {
            "points": np.empty((0, spec.kernel_spec.config.dim), spec.kernel_spec.config.dtype),
            "scores": np.empty((0, spec.kernel_spec.scorer.width), spec.kernel_spec.config.dtype),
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
        for state in self.suspended:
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
                yield self._load(engine, self.spec.fresh(rows), self.suspended)

    def _next_parked(self, capacity: int, until: int) -> tuple[Columns, list[Columns]] | None:
        """A chunk, and what is still parked without it."""
        for number, state in enumerate(self.suspended):
            is_due = state["generation"] < until
            is_due &= np.cumsum(is_due) <= capacity
            if is_due.any():
                rest = [] if is_due.all() else [columns.take(state, ~is_due)]
                chunk = columns.take(state, is_due)
                chunk |= self.spec.per_run_columns(chunk["row"])
                return chunk, [*self.suspended[:number], *rest, *self.suspended[number + 1 :]]
        return None

    def _load(self, engine: Engine, state: Columns, suspended: list[Columns]) -> Array:
        engine.load(state)
        self._loaded, self.suspended = (
            (engine, state["row"]),
            suspended,
        )  # Ctrl-C cannot come between.
        return state["row"]

    def collect(self) -> None:
        """Brings the outcomes up to date. After Ctrl-C within it, the next call completes it."""
        if not self._loaded:
            return
        engine, rows = self._loaded
        found, self.backend = engine.read(OUTCOME_FIELDS), engine.name
        self._paused = (found["status"] == PAUSED).nonzero()[0]
        found["status"][self._paused] = _RUNNING
        if len(rows) == self.spec.runs and isinstance(columns.as_slice(rows), slice):
            self.outcomes = found
        else:
            self.outcomes = columns.writable(self.outcomes)
            columns.put(self.outcomes, rows, found)
        self._keep_populations(engine, rows)

    def _keep_populations(self, engine: Engine, rows: Array) -> None:
        places: Iterable[int] = range(len(rows))  # A polish may make any run the best.
        if self.spec.runs > 1 and not self.spec.settings["polish"]:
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
                engine, place, self.spec.kernel_spec.config.box
            )

    def keep_probe_points(self) -> None:
        """Takes them from the populations of the first launch, and so evaluates nothing."""
        if self._loaded and not len(self.probe_points["points"]):
            state = self._loaded[0].read(["population", "scores", "size", "evaluations"])
            counts = np.minimum(state["size"], state["evaluations"])
            known = np.nonzero(np.arange(self.spec.kernel_spec.method.size) < counts[:, None])
            first = tuple(index[:_PROBE_POINTS] for index in known)
            self.probe_points = {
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
        self.pre_limit_states |= _by_row(self._near_limits(state))
        self.suspended, self._loaded = [*self.suspended, state], None
        return len(self._paused)

    def _loaded_state(self) -> Columns:
        assert self._loaded is not None
        state = self._loaded[0].read(["row", *self.spec.kernel_spec.changing_fields])
        state["status"][state["status"] == PAUSED] = _RUNNING
        return state

    def _near_limits(self, state: Columns) -> Columns:
        limits = self.spec.kernel_spec.config.limits
        is_near = state["evaluations"] >= limits.pause_evaluations
        return columns.take(state, is_near | (state["generation"] >= limits.pause_generations))

    def verify_trace(self, hardware: Hardware) -> None:
        """Checks the best run of each group against the user's own functions."""
        self.unload()
        for group in self.groups if self.spec.kernel_spec.scorer.traced_functions else ():
            if self.spec.data_sets is None:
                verify_trace(
                    self.spec.kernel_spec.scorer,
                    self.spec.kernel_spec.config.box,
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
            prepared = self.spec.problem_of_run(row)
            verify_trace(prepared.scorer, prepared.box, hardware, self.outcomes, np.array([row]))

    def result(self, unfinished: Status) -> Result:
        return result_of(self._findings(), unfinished)

    def _findings(self) -> dict[str, Any]:
        self.collect()
        found = list(self.polished.values())
        return {
            "settings": self.spec.settings,
            "backend": self.backend,
            "outcomes": self.outcomes,
            "populations": list(self.populations.values()),
            "cut_short": self.spec.kernel_spec.cut_short()
            if len(self.spec.kernel_spec.score_cache)
            else None,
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
        findings, suspended = self._findings(), list(self.suspended)
        pre_limit_states = self.pre_limit_states
        if self._loaded:
            state = self._loaded_state()
            under_way = (state["status"] == _RUNNING) & (state["evaluations"] > 0)
            suspended.insert(0, columns.take(state, under_way))
            pre_limit_states = pre_limit_states | _by_row(self._near_limits(suspended[0]))
        none = self.spec.fresh(np.arange(0), ["row", *self.spec.kernel_spec.changing_fields])
        return findings | {
            "parked": columns.concatenate([none, *suspended]),
            "resting": columns.concatenate([none, *pre_limit_states.values()]),
            "witnesses": self.probe_points,
        }

    def restore(self, stored: dict[str, Any]) -> None:
        self.backend, self.outcomes = stored["backend"], stored["outcomes"]
        self.suspended, self.probe_points = [stored["parked"]], stored["witnesses"]
        # Format version 1 has none of the rest.
        self.pre_limit_states = _by_row(stored["resting"]) if "resting" in stored else {}
        self.populations = {kept["row"]: kept for kept in stored.get("populations", ())}
        if stored.get("cut_short"):
            self.spec.kernel_spec.score_cache.add(stored["cut_short"])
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
        columns.put(self.outcomes, rows, self.spec.fresh(rows, OUTCOME_FIELDS))
        if rested := [
            self.pre_limit_states[row] for row in rows.tolist() if row in self.pre_limit_states
        ]:
            self.suspended.append(state := columns.concatenate(rested))
            columns.put(self.outcomes, state["row"], state)
        for row in rows.tolist():
            self.polished.pop(row, None)
        self.pre_limit_states = {}


def _by_row(state: Columns) -> dict[int, Columns]:
    return {
        row: columns.take(state, slice(k, k + 1)) for k, row in enumerate(state["row"].tolist())
    }
