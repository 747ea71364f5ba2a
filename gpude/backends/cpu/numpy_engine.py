"""The `numpy` backend: batched over runs in cache-sized tiles, with no compiler."""

import time

import numpy as np

from gpude._base.interrupts import uninterrupted
from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude._jit.consumers.batched import BatchedGraph
from gpude.algorithms.shared import stages
from gpude.algorithms.shared.arrays import PopulationArrays, Proposal, Rounds
from gpude.backends import engine, memory, pacer
from gpude.backends.engine import BackendError
from gpude.backends.python.deadline import Deadline
from gpude.backends.python.score_cache import ScoreCache
from gpude.backends.scorer import Scorer
from gpude.backends.spec import KernelSpec

_TILE_COORDINATES = 384_000
_FEWEST_POINTS = 512  # A round of fewer points is all overhead, and takes just as long.


class NumpyScorer:
    """Scores a proposal by evaluating the graph in NumPy, and calling any plain functions."""

    def __init__(self, scorer: Scorer, dtype: np.dtype[np.floating]) -> None:
        if scorer.user_code:
            raise BackendError(
                "backend='numpy' cannot run a CudaObjective. Use backend='native', which needs a "
                "C++ compiler, or 'cupy'; or write the objective in NumPy with @gpude.jit."
            )
        self._scorer = scorer
        self._graph = scorer.graph and BatchedGraph(scorer.graph, dtype)

    def __call__(
        self,
        proposal: Proposal,
        score_cache: ScoreCache | None = None,
        deadline: Deadline | None = None,
    ) -> Array:
        points, noise, owners = proposal
        per_run = (
            (owners.columns["per_run_data"], owners.runs)
            if owners and self._scorer.per_run_reals
            else ()
        )
        scores = self._graph(points, noise, *per_run) if self._graph else None
        return self._scorer.complete(scores, proposal, score_cache, deadline)


class NumpyEngine(engine.HostState):
    """Evolves a chunk of runs by each algorithm's statement in NumPy."""

    name = "numpy"

    def __init__(self, spec: KernelSpec) -> None:
        self._spec = spec
        self._score = NumpyScorer(spec.scorer, spec.config.dtype)
        self.capacity = max(1, memory.CHUNK_BYTES // spec.bytes_per_run)
        # Rounds of a few targets each need more runs to pay for their NumPy calls.
        coordinates = _TILE_COORDINATES * (2 if spec.method.immediate else 1)
        self._tile_coordinates = coordinates // spec.config.dim
        # Once it has freed a block this large, glibc keeps freed memory. Otherwise it hands every
        # temporary back to the system, and a third of the time goes on page faults.
        np.empty(16 << 20, np.uint8)

    def load(self, state: Columns) -> None:
        super().load(state)
        self._pacer, self._next = pacer.Pacer(), 0

    def advance(self, deadline: float) -> None:
        """Takes the next tiles in turn through some generations. All runs get even shares."""
        running = engine.running_rows(self)
        tile = max(1, self._tile_coordinates // int(self._state["size"][running].max()))
        if not self._spec.scorer.fused:
            tile = min(tile, self._spec.runs_for_python)
        tile = -(-len(running) // -(-len(running) // tile))
        at_least = max(1, _FEWEST_POINTS // self._spec.method.size)
        with self._pacer.launch(len(running), deadline, at_least) as (count, generations):
            due = np.roll(running, -np.searchsorted(running, self._next))[:count]
            for first in range(0, count, tile):
                self._evolve(due[first : first + tile], generations, deadline)
            self._next = due[-1] + 1

    def _evolve(self, rows: Array, generations: int, deadline: float) -> None:
        """Evolves a copy of these runs, so that an exception leaves them as last committed."""
        tile = {name: array[rows] for name, array in self._state.items()}
        arrays = PopulationArrays(self._spec.config, tile)
        for _ in range(generations):
            engine.drive(self._generation(arrays), self._score, self._spec)
            if not self._spec.scorer.fused:  # Python's evaluations are too expensive to repeat.
                self._commit(rows, tile)
            if (tile["status"] != Status.RUNNING).all() or time.monotonic() > deadline:
                break
        self._commit(rows, tile)

    def _commit(self, rows: Array, tile: Columns) -> None:
        with uninterrupted():
            for name, array in tile.items():
                self._state[name][rows] = array

    def rounds(self) -> Rounds[None]:
        return self._generation(PopulationArrays(self._spec.config, self._state))

    def _generation(self, arrays: PopulationArrays) -> Rounds[None]:
        """The generation, with NumPy's warnings off for our arithmetic but not for the caller's."""
        rounds, scores = stages.generation(self._spec.method, arrays), None
        while True:
            try:
                with np.errstate(all="ignore"):
                    proposal = rounds.send(scores)  # type: ignore[arg-type]
            except StopIteration:
                return
            scores = yield proposal
