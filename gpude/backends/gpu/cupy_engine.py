"""The `cupy` backend: a chunk of runs on one card."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base.interrupts import uninterrupted
from gpude._base.typing import Array, Columns
from gpude.backends import memory
from gpude.backends.compiled import CompiledEngine, captured
from gpude.backends.engine import ALL, ALONE, BackendError, Demand, running_rows
from gpude.backends.gpu.card import USUAL_BLOCK, WARP, Gpu, Stopwatch, block_size
from gpude.backends.gpu.long_launches import (
    LONGEST_SECONDS,
    PacedScorer,
    most_warp_seconds,
    warps_in_turn,
)
from gpude.backends.gpu.paths import (
    PERSISTENT,
    choose_path,
    gpu_layout,
    gpu_modules,
    shared_block,
    staged_layout,
)
from gpude.backends.spec import KernelSpec

_DEFAULT_STACK_BYTES = 1024  # The driver reserves this much for each thread from the start.
_SHRINKAGE = 0.8  # Of a population, within one launch.
# Enough runs to fill any card many times over, and little enough to copy through the host.
_CHUNK_BYTES = 8 * memory.CHUNK_BYTES
_MOST_STREAMS = 8  # By default a card has this many queues, and further streams share them.
_BUSY_SHARE = 0.5  # Of the threads that a card can hold. Registers seldom let more in.
_COUNTERS = ("status", "size", "evaluations", "generation")


class _Launch(NamedTuple):
    """A launch of the persistent kernel that the host has not waited for."""

    stopwatch: Stopwatch
    due: Array  # The rows of its runs.
    deadline: float
    least_size: int
    is_smallest: bool  # Whether it is one generation, with a multiprocessor for each run.
    is_sampling: bool  # Whether it is some run's first population, and later ones take more rounds.


class CupyEngine(CompiledEngine):
    """Evolves a chunk of runs on one card."""

    name = "cupy"
    scorer_type = PacedScorer

    def __init__(
        self, spec: KernelSpec, gpu: Gpu, runs: int, on_device: bool, stepped: bool = False
    ) -> None:
        self._gpu, self._card = gpu, gpu.card()
        self._path = "elementwise" if stepped else choose_path(spec, runs, self._card)
        self._is_persistent = self._path in PERSISTENT
        super().__init__(spec, gpu, gpu_layout(spec, self._path))
        self._staged = functools.cache(functools.partial(staged_layout, spec))
        self._launch: _Launch | None = None
        self._known: Columns = {}  # Single numbers of all runs, as the last launch left them.
        self._splits_generations = False
        self._most_kilocycles = math.ceil(LONGEST_SECONDS * self._card.kilohertz)

        self.capacity = 2**31 - 1
        if self._is_persistent:
            (module,) = gpu_modules(spec, self._path, self.layout)
            (self._evolve,) = gpu.compile(module.text, *module.names)
            self._captured = captured(gpu, spec.scorer, spec.config.dtype)
        else:
            self.prepare_elementwise(on_device, block_a_point=self._path == "block a point")
        if self._path == "shared":
            self._evolve.allow_shared_memory(self._card.shared_bytes)
        self._try_launch()
        # The elementwise path also holds the round's points and a copy to go back to.
        self._run_bytes = sum(self.layout.bytes.values()) * (1 if self._is_persistent else 3)
        self.capacity = min(self.capacity, self._runs_that_fit())
        self._batch_runs = self._running = runs
        warps = warps_in_turn(spec.method)
        self._may_be_slow = warps > 1 and warps * most_warp_seconds(spec.scorer) > LONGEST_SECONDS
        self._is_probed = not self._may_be_slow

    def _try_launch(self) -> None:
        """Launches with no work, so that any refusal comes while `auto` can still go back.

        That also has the driver reserve a stack for every thread that the card can hold. It keeps
        them, so whether they are already out of the free memory cannot be known before.
        """
        if not (self._is_persistent or self.spec.scorer.graph):
            return
        card = self._card
        stack = (self._evolve if self._is_persistent else self._score.kernel).stack_bytes
        try:
            if self._is_persistent:
                slabs = {name: self._gpu.empty(8, np.uint8) for name in self.layout.bytes}
                self._start(self.layout.settings(0), slabs, range(1), generations=0).seconds()
            elif stack > _DEFAULT_STACK_BYTES:
                self._score.launch_idly()
        except Exception as error:
            what = (
                f"The objective's arrays, at {stack:,} bytes for each of {card.threads:,} threads,"
            )
            fix = (
                "Make its intermediate arrays smaller, or use dtype='float32' or backend='native'."
            )
            memory.require(stack * card.threads, what, fix, card.free_bytes)
            raise BackendError(
                f"The card could not launch the kernel ({error}). Run `gpude doctor` to check the "
                "card, or use backend='native'."
            ) from error

    def _runs_that_fit(self) -> int:
        spec, free = self.spec, self._gpu.card().free_bytes
        what = f"One run with population {spec.method.size:,} at dim {spec.config.dim:,}"
        fix = "Lower the population, or use dtype='float32' or backend='native'."
        memory.require(self._run_bytes, what, fix, free)
        return max(1, min(_CHUNK_BYTES, free // 2) // self._run_bytes)

    @property
    def works_in_background(self) -> bool:
        return self._is_persistent and not self._splits_generations

    def demands(self) -> Sequence[Demand]:
        if not self.spec.scorer.fused:
            return ALONE
        threads = self._running * block_size(self.spec.method.size)
        share = max(threads / (_BUSY_SHARE * self._card.threads), 1 / _MOST_STREAMS)
        if not self.works_in_background or self._batch_runs > self.capacity:
            share = 1
        held = min(self._batch_runs, self.capacity) * self._run_bytes
        return [Demand(share, self._gpu.ordinal, self._gpu, held)]

    def load(self, state: Columns) -> None:
        super().load(state)
        self._next, self._running, self._known = 0, self.runs, {}

    def resume(self) -> None:
        super().resume()
        self._known = {}

    def _read(self, name: str, runs: slice) -> Array:
        """Fetches each of the numbers that decide the next launch only once."""
        if not (self._is_persistent and name in _COUNTERS):
            return super()._read(name, runs)
        if name not in self._known:
            self._known[name] = super()._read(name, ALL)
        return self._known[name][runs].copy()

    def advance(self, deadline: float) -> None:
        if not self._is_persistent:
            with self._gpu.context():
                self.advance_elementwise(deadline)
            return
        running = running_rows(self)
        self._running = len(running)
        if not self._is_probed:
            # Twice, since the first may have had to wait for another stream to make room.
            probes = (self._warp_seconds(running) for _ in range(2))
            longest = LONGEST_SECONDS / warps_in_turn(self.spec.method)
            self._splits_generations = all(seconds > longest for seconds in probes)
            self._is_probed = True
        if self._splits_generations:
            self._advance_in_pieces(running)
        else:
            self._launch_persistent(running, deadline)

    def _launch_persistent(self, running: Array, deadline: float) -> None:
        """Launches all runs that are left or, if a generation of them is too long, the next few."""
        # A block on every multiprocessor is as quick as a single block.
        at_least = min(self._card.multiprocessors, len(running))
        count, generations = self.pacer.plan(len(running), at_least)
        # The last slice overlaps the one before, so that the pacer times full launches only.
        start = int(np.searchsorted(running, self._next)) % len(running)
        due = running[min(start, len(running) - count) :][:count]
        first, self._next = int(due[0]), int(due[-1]) + 1
        method = self.spec.method
        size, least_size = method.size, 0
        if method.shrinks:
            size = int(self._read("size", ALL)[due].max())
            least_size = min(size - 1, round(size * _SHRINKAGE) + WARP // 2) // WARP * WARP
        is_smallest = (count, generations) == (at_least, 1)
        is_sampling = generations == 1 and method.most_rounds > 1
        is_sampling = is_sampling and not self._read("evaluations", ALL)[due].all()
        self._known, rows = {}, range(first, self._next)
        stopwatch = self._start(self._settings, self._slabs, rows, generations, size, least_size)
        self._launch = _Launch(stopwatch, due, deadline, least_size, is_smallest, is_sampling)

    def _start(
        self,
        settings: Array,
        slabs: dict[str, Any],
        rows: range,
        generations: int,
        size: int | None = None,
        least_size: int = 0,
    ) -> Stopwatch:
        size, staged = size or self.spec.method.size, settings
        shared_bytes, largest_block = 0, USUAL_BLOCK
        if self._path == "shared":
            staged, shared_bytes = self._staged(size).settings(0), self._staged(size).bytes["hot"]
            largest_block = shared_block(shared_bytes, self._card)
        numbers = map(np.int32, (rows.start, generations, least_size, self._most_kilocycles))
        args = [*self.batch_arguments(settings, slabs), *self._captured, staged, *numbers]
        with self._gpu.stopwatch() as stopwatch:
            self._evolve(len(rows), size, args, shared_bytes, largest_block)
        return stopwatch

    def is_busy(self) -> bool:
        if self._launch and self._launch.stopwatch.has_ended:
            self.wait()
        return self._launch is not None

    def wait(self, hurry: bool = False) -> None:
        launch, self._launch = self._launch, None
        if launch is None:
            return
        seconds = launch.stopwatch.seconds()
        if launch.is_sampling:
            seconds *= self.spec.method.most_rounds
        elif launch.is_smallest and self._may_be_slow and seconds > LONGEST_SECONDS:
            self._splits_generations = True
        least = launch.least_size
        was_cut_short = least > 0 and self._read("size", ALL)[launch.due].max() <= least
        self.pacer.learn(seconds, launch.deadline, was_cut_short)

    def _warp_seconds(self, running: Array) -> float:
        """Times the first warp of a first population, on copies of the first launch's runs."""
        first = int(running[0])
        has_own_data = self.spec.scorer.per_run is not None  # Runs then differ in their cost.
        count = min(self._card.multiprocessors if has_own_data else 1, self.runs - first)
        with self._gpu.context():
            slabs = {name: slab[first : first + count].copy() for name, slab in self._slabs.items()}
        self.write(slabs, {name: np.zeros(count) for name in ("evaluations", "generation")})
        settings = self.layout.settings(count)
        settings["max_evaluations"] = WARP
        return self._start(settings, slabs, range(count), generations=1).seconds()

    def _advance_in_pieces(self, running: Array) -> None:
        """Has the elementwise path, which can split a generation, make one for the next runs."""
        first = int(running[np.searchsorted(running, self._next) % len(running)])
        rows = slice(first, first + self._elementwise.capacity)
        self._elementwise.load(self.read(["row", *self.spec.kept_fields], rows))
        self._elementwise.advance(deadline=-math.inf)
        advanced = self._elementwise.read(self.spec.changing_fields)
        with uninterrupted():
            self._known, self._next = {}, rows.stop
            self.write({name: slab[rows] for name, slab in self._slabs.items()}, advanced)

    @functools.cached_property
    def _elementwise(self) -> "CupyEngine":
        """It takes enough runs at a time to give every multiprocessor a block of points."""
        runs = self._card.multiprocessors * -(-USUAL_BLOCK // self.spec.method.size)
        engine = CupyEngine(self.spec, self._gpu, runs, on_device=False, stepped=True)
        engine.capacity = min(engine.capacity, runs)
        return engine
