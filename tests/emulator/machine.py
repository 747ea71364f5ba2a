"""The few CuPy names that gpude uses, on a machine with emulated cards."""

import dataclasses
import functools
import os
from collections.abc import Callable
from types import SimpleNamespace

from tests.emulator import arrays, kernels, nvrtc


@dataclasses.dataclass
class Machine:
    """Two cards with an A100's limits, unless a test says otherwise."""

    cards: int = 2
    multiprocessors: int = 108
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
    sources: list = dataclasses.field(default_factory=list)
    launches: list = dataclasses.field(default_factory=list)
    kernels: dict = dataclasses.field(default_factory=dict)
    opened: set = dataclasses.field(default_factory=set)  # Cards that have a context.
    unfinished: set = dataclasses.field(default_factory=set)  # Cards with a launch under way.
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

    def launches_of(self, kernel):
        return [launch for launch in self.launches if launch.kernel == f"gpude_{kernel}"]

    def as_cupy(self):
        runtime = SimpleNamespace(
            getDeviceCount=self.count_cards,
            getDevice=arrays.current_device,
            getDeviceProperties=lambda ordinal: {"name": b"Emulated card"},
            driverGetVersion=lambda: 13000,
        )
        arrays.current.device = 0
        return SimpleNamespace(
            __version__="emulated",
            ndarray=arrays.ndarray,
            empty=arrays.empty,
            asarray=arrays.asarray,
            RawModule=functools.partial(kernels.RawModule, self),
            get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
            cuda=SimpleNamespace(
                Device=functools.partial(Device, self),
                runtime=runtime,
                nvrtc=SimpleNamespace(getVersion=lambda: self.nvrtc),
                driver=SimpleNamespace(
                    ctxGetCurrent=lambda: arrays.current_device() in self.opened
                ),
                compiler=SimpleNamespace(CompileException=nvrtc.CompileException),
            ),
        )


class Device:
    def __init__(self, machine, ordinal):
        assert 0 <= ordinal < machine.cards
        self._machine, self._ordinal = machine, ordinal
        self.compute_capability = str(machine.architecture)
        self.mem_info = (machine.free_bytes - machine.stacks.get(ordinal, 0), machine.free_bytes)
        self.attributes = {
            "MultiProcessorCount": machine.multiprocessors,
            "MaxThreadsPerMultiProcessor": 2048,
            "MaxSharedMemoryPerBlockOptin": machine.shared_bytes,
        }

    def use(self):
        """Since CUDA 12, making a card current opens a context on it."""
        arrays.current.device = self._ordinal
        self._machine.opened.add(self._ordinal)

    def __enter__(self):
        self._previous = Device(self._machine, arrays.current_device())
        self.use()
        return self

    def __exit__(self, *error):
        self._previous.use()

    def synchronize(self):
        self._machine.unfinished.discard(self._ordinal)
