"""`Scheduler`: takes the runs of a batch through an engine, a chunk at a time."""

from collections.abc import Iterator

import numpy as np

from gpude._base import columns
from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude._result.records import Outcomes, RunRecords, Source
from gpude._result.result import Result
from gpude._search.populations import populations_to_keep
from gpude._search.spec import BatchSpec
from gpude.algorithms.shared.limits import PAUSED, UNLIMITED
from gpude.backends.engine import Engine

_RUNNING = Status.RUNNING.value  # NumPy compares with a plain number several times as fast.


class Scheduler:
    """Decides which runs of a batch are in the engine, and keeps the states of the others.

    A run is not started, loaded, suspended with its whole state, or finished. What the runs have
    found is in `records`.
    """

    def __init__(self, spec: BatchSpec) -> None:
        self.spec = spec
        outcomes = Outcomes._make(map(spec.method.fields.at_start(spec.runs).get, Outcomes._fields))
        self.records = RunRecords(spec.settings, outcomes, spec.groups, errors=spec.scorer.errors)
        self.suspended: list[Columns] = []  # Whole states, with each run's row in the batch.
        # By row, states from shortly before a run's limits, from which a larger budget goes on.
        self.pre_limit_states: dict[int, Columns] = {}
        self.loaded: tuple[Engine, Array] | None = None  # With the rows of its chunk.
        self._paused = np.arange(0)  # Places in the loaded chunk.

    @property
    def unfinished(self) -> Array:
        """The rows of the runs that could go on."""
        is_running: Array = self.records.outcomes.status == _RUNNING
        return is_running.nonzero()[0]

    def chunks(self, engine: Engine, until: int = UNLIMITED) -> Iterator[Array]:
        """Loads the runs that have not reached generation `until`, suspended ones first, and gives
        their rows. A run that is suspended in the meantime comes again."""
        waiting = self.records.outcomes.status == _RUNNING
        for state in self.suspended:
            waiting[state["row"]] = False
        unstarted = waiting.nonzero()[0]
        count = -(-len(unstarted) // engine.capacity)
        fresh_chunks = np.array_split(unstarted, count) if count > 1 else [unstarted] * count
        for rows in [*fresh_chunks, None]:
            while due := self._next_suspended(engine.capacity, until):
                yield self._load(engine, *due)
            if rows is not None:
                yield self._load(engine, self.spec.starting(rows), self.suspended)

    def _next_suspended(self, capacity: int, until: int) -> tuple[Columns, list[Columns]] | None:
        """A chunk of suspended runs, and what is still suspended without it."""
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
        # In one statement, so that Ctrl-C cannot come between the two.
        self.loaded, self.suspended = (engine, state["row"]), suspended
        return state["row"]

    def collect(self) -> None:
        """Brings the records up to date. After Ctrl-C within it, the next call completes it."""
        records, kernel_spec = self.records, self.spec.kernel_spec
        records.forget(Source.CUT_SHORT)
        if len(kernel_spec.score_cache):
            records.record(Source.CUT_SHORT, kernel_spec.cut_short())
        if not self.loaded:
            return
        engine, rows = self.loaded
        found, records.backend = engine.read(Outcomes._fields), engine.name
        self._paused = (found["status"] == PAUSED).nonzero()[0]
        if len(self._paused):
            found["status"][self._paused] = _RUNNING
        self._set_outcomes(rows, found)
        records.populations = populations_to_keep(self.spec, records, engine, rows)

    def _set_outcomes(self, rows: Array, state: Columns) -> None:
        if len(rows) == self.spec.runs and isinstance(columns.as_slice(rows), slice):
            outcomes = columns.picked(state, Outcomes._fields)
        else:
            outcomes = columns.writable(self.records.outcomes._asdict())
            columns.put(outcomes, rows, state)
        self.records.outcomes = Outcomes._make(outcomes.values())

    def result(self, unfinished: Status) -> Result:
        """The result so far. Runs that could go on get the status `unfinished`."""
        self.collect()
        return self.records.result(unfinished)

    def unload(self) -> int:
        """Suspends the loaded runs that have paused, and says how many they are."""
        if not self.loaded:
            return 0
        self.collect()
        if not len(self._paused):
            self.loaded = None
            return 0
        state = columns.take(self._loaded_state(), self._paused)
        self.pre_limit_states |= self._near_limits(state)
        self.suspended, self.loaded = [*self.suspended, state], None
        return len(self._paused)

    def states(self) -> tuple[list[Columns], dict[int, Columns]]:
        """What `suspended` and `pre_limit_states` would be if the loaded runs were suspended."""
        if not self.loaded:
            return self.suspended, self.pre_limit_states
        state = self._loaded_state()
        state = columns.take(state, (state["status"] == _RUNNING) & (state["evaluations"] > 0))
        return [state, *self.suspended], self.pre_limit_states | self._near_limits(state)

    def _loaded_state(self) -> Columns:
        assert self.loaded is not None
        state = self.loaded[0].read(["row", *self.spec.kernel_spec.changing_fields])
        state["status"][state["status"] == PAUSED] = _RUNNING
        return state

    def _near_limits(self, state: Columns) -> dict[int, Columns]:
        limits = self.spec.config.limits
        is_near = state["evaluations"] >= limits.pause_evaluations
        is_near |= state["generation"] >= limits.pause_generations
        return columns.by_row(columns.take(state, is_near))

    def reopen(self, evaluations: int, generations: int) -> None:
        """Lets the runs that met these limits go on to larger ones.

        Such a run's last generation may have been cut short, so it goes back to its state from
        before the limits, or else to its start.
        """
        outcomes, earlier = self.records.outcomes, self.pre_limit_states
        met = (outcomes.evaluations >= evaluations) | (outcomes.generation >= generations)
        rows = np.flatnonzero(met)
        self._set_outcomes(rows, self.spec.method.fields.at_start(len(rows)))
        if states := [earlier[row] for row in rows.tolist() if row in earlier]:
            self.suspended.append(state := columns.concatenate(states))
            self._set_outcomes(state["row"], state)
        self.records.forget(Source.POLISH, rows)
        self.records.settled -= set(rows.tolist())
        self.pre_limit_states = {}
