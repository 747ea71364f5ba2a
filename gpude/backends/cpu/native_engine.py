"""The `native` backend: the kernels compiled for the CPU, with runs spread over threads."""

import functools
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpude._base.numpy_errors import for_the_user
from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.arrays import Rounds
from gpude.backends import engine, memory, pacer, source
from gpude.backends.compiled import CompiledEngine, Module, captured, elementwise_modules
from gpude.backends.cpu import compiler
from gpude.backends.cpu.exchange import Exchange
from gpude.backends.cpu.host import CACHE_LINE, Host
from gpude.backends.cpu.threads import Cores, ThreadedLaunch
from gpude.backends.layout import Layout
from gpude.backends.spec import KernelSpec

_NARROWEST_VECTOR, _USUAL_VECTOR = 16, 32  # Bytes.
# A launch this brief runs on the calling thread, where nothing can stop it. A longer one gets a
# thread of its own, since it may overrun: subnormal numbers make a generation 15 times as slow.
_BRIEF_SECONDS = 0.01
_EXPENSIVE_GENERATION_SECONDS = 2e-5  # From here on, handing evaluations to other threads pays.
_BOARD_WORDS = 8
_OPERATIONS_OF_A_BRIEF_LAUNCH = 1e7


def _layout(spec: KernelSpec) -> Layout:
    size, widest = spec.config.dtype.itemsize, compiler.widest_pack()
    lanes = max(_USUAL_VECTOR, widest if size == 8 else 0) // size
    return Layout(spec, pitch=-(-spec.config.dim // lanes) * lanes, alignment=CACHE_LINE)


def native_modules(spec: KernelSpec, layout: Layout | None = None) -> list[Module]:
    """What a `NativeEngine` compiles, unless it is stepped."""
    layout = layout or _layout(spec)
    if not spec.scorer.fused:
        return elementwise_modules(spec, layout, "cpu")
    return [Module(source.persistent(spec, layout, "cpu"), ("gpude_evolve",))]


class NativeEngine(CompiledEngine):
    """Evolves a chunk of runs in compiled code, on the CPU's threads."""

    name = "native"

    def __init__(self, spec: KernelSpec, cores: Cores, stepped: bool = False) -> None:
        super().__init__(spec, Host(), _layout(spec))
        self._cores, self._threads = cores, cores.count
        self._launch: ThreadedLaunch | None = None
        self._exchanged: tuple[object, Exchange] | None = None  # With the slabs that it is for.
        self._running = 0  # Of the loaded runs, at the last launch.
        self._may_share = spec.scorer.may_be_expensive
        self._persistent = spec.scorer.fused and not stepped
        run_bytes = sum(self.layout.bytes.values())
        side_by_side: float = self._threads
        if side_by_side * run_bytes > memory.CHUNK_BYTES:
            side_by_side = min(side_by_side, memory.host_memory() / (6 * run_bytes))
        self.capacity = max(1, int(side_by_side), memory.CHUNK_BYTES // run_bytes)
        if not self._persistent:
            self.prepare_elementwise()
            (self._exchange_kernel,) = Host().compile(self.stages.text, "gpude_exchange")
            return
        (self._evolve,) = native_modules(spec, self.layout)[0].compiled_for(self.device)
        self._captured = captured(self.device, spec.scorer, spec.config.dtype)

    def _constant(self, array: Array) -> bytes:
        return array.tobytes()

    def batch_arguments(self, settings: Array, slabs: dict[str, Any]) -> list[Any]:
        return super().batch_arguments(self._constant(settings), slabs)

    def load(self, state: Columns) -> None:
        self._exchanged = None
        super().load(state)
        spec, self._running, self._has_launched = self.spec, self.runs, False
        if self._persistent and not spec.is_watched and not self._may_share:
            # Nobody waits for an early result, so the launches need not start at one generation.
            operations = self.runs * spec.method.size * spec.operations_per_evaluation
            self.pacer.start_at(self.runs, _OPERATIONS_OF_A_BRIEF_LAUNCH / operations)

    def read(self, names: Sequence[str], runs: slice = engine.ALL) -> Columns:
        """Copies fields straight from the slabs, which are the host's own memory."""
        self.wait()
        states = np.ndarray(self.runs, self.layout.state, self._slabs["states"])[runs]
        singles = self.layout.state.fields or ()
        return {
            name: states[name].copy() if name in singles else self._read(name, runs)
            for name in names
        }

    def _read(self, name: str, runs: slice) -> Array:
        if name in self._passing:
            return self._passing[name][runs]
        slab, offset, shape, dtype, is_points = self.layout.location_of(name)
        content = self._slabs[slab][runs, offset : offset + math.prod(shape) * dtype.itemsize]
        array: Array = content.view(dtype).reshape(len(content), *shape)
        return (array[..., : self.spec.config.dim] if is_points else array).copy()

    def advance(self, deadline: float) -> None:
        # Only the general path looks up the scores of a generation that was cut short.
        if self.spec.scorer.is_point_by_point and not len(self.spec.score_cache):
            for_the_user(self._advance_point_by_point, deadline)
        elif self._persistent:
            self._launch_persistent(deadline)
        else:
            self.advance_elementwise(deadline)

    @property
    def _exchange(self) -> Exchange:
        if self._exchanged is None or self._exchanged[0] is not self._slabs:
            batch, rows = self.batch_arguments(self._settings, self._slabs), self._passing["row"]
            exchange = Exchange(self.spec, self._exchange_kernel, batch, self._score, rows)
            self._exchanged = self._slabs, exchange
        return self._exchanged[1]

    def _rounds(self, with_owners: bool = False) -> Rounds[None]:
        self._show_data_to_scorer()
        self._worked = yield from self._exchange.rounds(self._passing)

    def _advance_point_by_point(self, deadline: float) -> None:
        """Does what `advance_elementwise` does, without its cost for each round."""
        spec, slabs, exchange = self.spec, self._slabs, self._exchange
        end = min(deadline, time.monotonic() + pacer.LAUNCH_SECONDS)
        for _ in range(self._generations):
            before, found = {name: slab.copy() for name, slab in slabs.items()}, list[float]()
            try:
                exchange.make_generation(found)
            except BaseException:
                self._slabs = before
                spec.score_cache.add(exchange.evaluations(found))
                raise
            finally:
                if spec.scorer.guard:
                    spec.scorer.count_skipped(np.reshape(found, (-1, spec.scorer.width)))
            if not found or time.monotonic() > end:
                return
        self._generations *= pacer.GROWTH

    def _launch_persistent(self, deadline: float) -> None:
        if self._has_launched:  # Runs are loaded only while they are running.
            self._running = len(engine.running_rows(self))
        running, self._has_launched = self._running, True
        _, generations = self.pacer.plan(running, at_least=running)
        threads, sharing = min(self._threads, running), 0
        if self._is_worth_sharing(running, generations):
            points = int(self.read(["size"])["size"].max())
            packs = -(-points * self.spec.config.dtype.itemsize // _NARROWEST_VECTOR)
            threads = sharing = min(self._threads, running * packs)
        queue = np.zeros(4, np.int32)  # The Queue of cpu/persistent.cuh.
        boards = np.zeros((threads, _BOARD_WORDS), np.int64) if self._may_share else None
        numbers = [queue, generations, boards, sharing]
        args = [*self.batch_arguments(self._settings, self._slabs), *self._captured, *numbers]
        work = functools.partial(self._evolve, self.runs, 0, args)
        is_brief = threads == 1 and self.pacer.expected_seconds < _BRIEF_SECONDS
        if is_brief and not self._cores.launches:
            started = time.monotonic()
            work()
            self.pacer.learn(time.monotonic() - started, deadline)
            return
        self._deadline = deadline
        self._launch = ThreadedLaunch(self._cores, work, lambda: queue.put(1, 1), deadline)
        self._launch.start(threads)

    def is_busy(self) -> bool:
        if self._launch and self._launch.has_ended():
            self.wait()
        return self._launch is not None

    def wait(self, hurry: bool = False) -> None:
        if self._launch:
            self.pacer.learn(self._launch.wait(hurry), self._deadline)
            self._launch = None

    def demands(self) -> Sequence[engine.Demand]:
        return [engine.Demand(self._running / self._threads)] if self._persistent else engine.ALONE

    def _is_worth_sharing(self, running: int, generations: int) -> bool:
        """Whether threads without a run should take over evaluations, going by the last launch."""
        if not self._may_share or self._threads == 1 or self._cores.launches:
            return False
        if not (seconds := self.pacer.expected_seconds):
            return self.spec.scorer.user_code is None  # Nothing but a launch shows what C++ costs.
        each = seconds * min(running, self._threads) / (running * generations)
        return seconds > _BRIEF_SECONDS / 10 and each > _EXPENSIVE_GENERATION_SECONDS
