"""The `native` backend: the kernels compiled for the CPU, with runs spread over threads."""

import contextlib
import ctypes
import functools
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpude._base.typing import Array, Columns
from gpude.backends import engine, memory, source
from gpude.backends.compiled import CompiledEngine, Kernel, Module, captured, elementwise_modules
from gpude.backends.cpu import compiler
from gpude.backends.cpu.threads import Cores, ThreadedLaunch
from gpude.backends.layout import Layout
from gpude.backends.spec import KernelSpec

_NARROWEST_VECTOR, _WIDEST_VECTOR = 16, 32  # Bytes.
# A launch this brief runs on the calling thread, where nothing can stop it. A longer one gets a
# thread of its own, since it may overrun: subnormal numbers make a generation 15 times as slow.
_BRIEF_SECONDS = 0.01
_EXPENSIVE_GENERATION_SECONDS = 2e-5  # From here on, handing evaluations to other threads pays.
_BOARD_WORDS = 8
_OPERATIONS_OF_A_BRIEF_LAUNCH = 1e7


def _address(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # Quicker than array.ctypes.
    except (TypeError, ValueError):  # It is empty, or cannot be written to.
        return int(array.ctypes.data)


def _as_c(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(_address(argument))
    return {4: ctypes.c_int32, 8: ctypes.c_int64}[argument.itemsize](int(argument))


def _kernel(function: Any) -> Kernel:
    function.restype = None
    return lambda runs, items, args: function(*map(_as_c, args))


class Host:
    """The CPU as a device. Its arrays are NumPy's."""

    platform: source.Platform = "cpu"

    def compile(self, text: str, *names: str) -> Sequence[Kernel]:
        library = compiler.load(text)
        return [_kernel(getattr(library, name)) for name in names]

    def upload(self, array: Array) -> Array:
        return np.ascontiguousarray(array)

    def download(self, array: Any) -> Any:
        return array

    def empty(self, count: int, dtype: Any) -> Array:
        return np.empty(count, dtype)

    def context(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def slab(self, rows: int, first_row: Array) -> Array:
        """Allocates a slab on a cache line. At NumPy's 16 bytes, half the vector loads span two."""
        spare = np.empty(rows * first_row.size + 64, np.uint8)
        first = -_address(spare) % 64
        slab = spare[first : first + rows * first_row.size].reshape(rows, first_row.size)
        slab[...] = first_row
        return slab

    def write(self, slab: Array, offset: int, content: Array) -> None:
        slab[:, offset : offset + content.shape[1]].view(np.uint32)[...] = content.view(np.uint32)

    def read(self, slab: Array, offset: int, count: int) -> Array:
        return slab[:, offset : offset + count].view(np.uint32).copy().view(np.uint8)


def _layout(spec: KernelSpec) -> Layout:
    lanes = _WIDEST_VECTOR // spec.config.dtype.itemsize
    return Layout(spec, pitch=-(-spec.config.dim // lanes) * lanes)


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
        self._running = 0  # Of the loaded runs, at the last launch.
        self._persistent = spec.scorer.fused and not stepped
        run_bytes = sum(self.layout.bytes.values())
        side_by_side: float = self._threads
        if side_by_side * run_bytes > memory.CHUNK_BYTES:
            side_by_side = min(side_by_side, memory.host_memory() / (6 * run_bytes))
        self.capacity = max(1, int(side_by_side), memory.CHUNK_BYTES // run_bytes)
        if not self._persistent:
            self.prepare_elementwise()
            return
        (self._evolve,) = native_modules(spec, self.layout)[0].compiled_for(self.device)
        self._captured = captured(self.device, spec.scorer, spec.config.dtype)

    def load(self, state: Columns) -> None:
        super().load(state)
        spec, self._running = self.spec, self.runs
        if self._persistent and not spec.is_watched and not spec.scorer.may_be_expensive:
            # Nobody waits for an early result, so the launches need not start at one generation.
            operations = self.runs * spec.method.size * spec.operations_per_evaluation
            self.pacer.start_at(self.runs, _OPERATIONS_OF_A_BRIEF_LAUNCH / operations)

    def _read(self, name: str, runs: slice) -> Array:
        """Copies a field straight from the slab, which is the host's own memory."""
        if name in self._passing:
            return self._passing[name][runs]
        slab, offset, shape, dtype, is_points = self.layout.location_of(name)
        if not shape:
            content = self._slabs[slab]
            return np.ndarray(self.runs, dtype, content, offset, content.strides[:1])[runs].copy()
        count = math.prod(shape) * dtype.itemsize
        array = self._slabs[slab][runs, offset : offset + count].view(dtype)
        array = array.reshape(len(array), *shape)
        return np.array(array[..., : self.spec.config.dim] if is_points else array)

    def advance(self, deadline: float) -> None:
        if not self._persistent:
            self.advance_elementwise(deadline)
            return
        running = self._running = len(engine.running_rows(self))
        _, generations = self.pacer.plan(running, at_least=running)
        threads, sharing = min(self._threads, running), 0
        if self._is_worth_sharing(running, generations):
            points = int(self.read(["size"])["size"].max())
            packs = -(-points * self.spec.config.dtype.itemsize // _NARROWEST_VECTOR)
            threads = sharing = min(self._threads, running * packs)
        queue = np.zeros(4, np.int32)  # The Queue of cpu/persistent.cuh.
        boards = np.zeros((threads, _BOARD_WORDS), np.int64)
        numbers = [queue, np.int32(generations), boards, np.int32(sharing)]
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
        if not self.spec.scorer.may_be_expensive or self._threads == 1 or self._cores.launches:
            return False
        if not (seconds := self.pacer.expected_seconds):
            return self.spec.scorer.user_code is None  # Nothing but a launch shows what C++ costs.
        each = seconds * min(running, self._threads) / (running * generations)
        return seconds > _BRIEF_SECONDS / 10 and each > _EXPENSIVE_GENERATION_SECONDS
