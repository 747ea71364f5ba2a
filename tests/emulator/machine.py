"""The few CuPy names that gpude uses, on a machine with emulated cards."""

import dataclasses
import functools
import os
import weakref
from collections.abc import Callable
from types import SimpleNamespace

from tests.emulator import arrays, kernels, nvrtc, streams


@dataclasses.dataclass
class Machine:
    """Two cards with an A100's limits, unless a test says otherwise."""

    cards: int = 2
    multiprocessors: int = 108
    kilohertz: int = 1_410_000
    registers: int = 65_536
    shared_bytes: int = 166_912
    free_bytes: int = 40 << 30
    architecture: int = 80
    nvrtc: tuple = (13, 0)
    # Whether a kernel's registers and stack are the assembler's, which takes far longer.
    assembles: bool = False
    before_launch: Callable = bool
    edit: Callable = str  # Lets a test plant a fault in the source.
    on_launch: Callable = bool
    seconds_of: Callable | None = None  # A launch's time on the card, in place of the emulator's.
    polls_a_launch: int = 20  # How often the host has to ask before work has ended.
    sources: list = dataclasses.field(default_factory=list)
    launches: list = dataclasses.field(default_factory=list)
    kernels: dict = dataclasses.field(default_factory=dict)
    opened: set = dataclasses.field(default_factory=set)  # Cards that have a context.
    streams: list = dataclasses.field(default_factory=list)  # Those that were made.
    null_streams: dict = dataclasses.field(default_factory=dict)  # By card.
    allocations: weakref.WeakSet = dataclasses.field(default_factory=weakref.WeakSet)
    emptied_pools: list = dataclasses.field(default_factory=list)  # Their streams.
    stacks: dict = dataclasses.field(default_factory=dict)  # The bytes reserved on each card.
    opener: int | None = None  # The process that has started the driver.

    def count_cards(self):
        """As the driver, which does not work in a fork of a process that has started it."""
        self.opener = self.opener or os.getpid()
        if self.opener != os.getpid():
            raise RuntimeError("cudaErrorInitializationError: initialization error")
        return self.cards

    def reserve_stacks(self, card, bytes_a_thread):
        """As the driver, which enlarges them for a launch that needs it, and never shrinks them."""
        needed = bytes_a_thread * (bytes_a_thread > 1024) * self.multiprocessors * 2048
        if needed > max(self.free_bytes, self.stacks.get(card, 0)):
            raise kernels.LaunchError("CUDA_ERROR_OUT_OF_MEMORY")
        self.stacks[card] = max(needed, self.stacks.get(card, 0))

    def allocate(self, allocation):
        if allocation.size > self.bytes_left(allocation.device):
            raise MemoryError(f"Out of memory allocating {allocation.size:,} bytes")
        self.allocations.add(allocation)

    def bytes_left(self, card):
        in_arrays = sum(held.size for held in list(self.allocations) if held.device == card)
        return self.free_bytes - self.stacks.get(card, 0) - in_arrays

    def null_stream(self, card):
        return self.null_streams.setdefault(card, streams.Stream(non_blocking=True))

    def new_stream(self, non_blocking=False):
        self.streams.append(streams.Stream(non_blocking))
        return self.streams[-1]

    def busy_streams(self, card):
        every = [*self.null_streams.values(), *self.streams]
        return [stream for stream in every if stream.device == card and stream.is_busy]

    def launches_of(self, kernel):
        return [launch for launch in self.launches if launch.kernel == f"gpude_{kernel}"]

    def as_cupy(self):
        runtime = SimpleNamespace(
            getDeviceCount=self.count_cards,
            getDevice=arrays.current_device,
            getDeviceProperties=lambda ordinal: {"name": b"Emulated card"},
            driverGetVersion=lambda: 13000,
        )
        streams.Current.machine, streams.current.device, streams.current.streams = self, 0, {}
        pool = SimpleNamespace(
            free_bytes=lambda: 0, free_all_blocks=lambda stream: self.emptied_pools.append(stream)
        )
        return SimpleNamespace(
            __version__="emulated",
            ndarray=arrays.ndarray,
            empty=arrays.empty,
            asarray=arrays.asarray,
            RawModule=functools.partial(kernels.RawModule, self),
            get_default_memory_pool=lambda: pool,
            cuda=SimpleNamespace(
                Device=functools.partial(Device, self),
                Stream=self.new_stream,
                Event=streams.Event,
                get_current_stream=lambda: streams.current.stream,
                get_elapsed_time=streams.get_elapsed_time,
                runtime=runtime,
                nvrtc=SimpleNamespace(getVersion=lambda: self.nvrtc),
                driver=SimpleNamespace(
                    ctxGetCurrent=lambda: arrays.current_device() in self.opened
                ),
                compiler=SimpleNamespace(CompileException=nvrtc.CompileException),
            ),
        )


class Device:
    """It has no `synchronize`, which would wait for every stream."""

    def __init__(self, machine, ordinal):
        assert 0 <= ordinal < machine.cards
        self._machine, self._ordinal = machine, ordinal
        self.compute_capability = str(machine.architecture)
        self.attributes = {
            "MultiProcessorCount": machine.multiprocessors,
            "ClockRate": machine.kilohertz,
            "MaxThreadsPerMultiProcessor": 2048,
            "MaxSharedMemoryPerBlockOptin": machine.shared_bytes,
        }

    @property
    def mem_info(self):
        return self._machine.bytes_left(self._ordinal), self._machine.free_bytes

    def use(self):
        """Since CUDA 12, making a card current opens a context on it."""
        streams.current.device = self._ordinal
        self._machine.opened.add(self._ordinal)

    def __enter__(self):
        self._previous = Device(self._machine, arrays.current_device())
        self.use()
        return self

    def __exit__(self, *error):
        self._previous.use()
