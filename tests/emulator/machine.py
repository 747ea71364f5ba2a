"""The few CuPy names that gpude uses, on a machine with emulated cards."""

import dataclasses
import functools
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
    edit: Callable = str  # Lets a test plant a fault in the source.
    on_launch: Callable = bool
    sources: list = dataclasses.field(default_factory=list)
    launches: list = dataclasses.field(default_factory=list)

    def launches_of(self, kernel):
        return [launch for launch in self.launches if launch.kernel == f"gpude_{kernel}"]

    def as_cupy(self):
        runtime = SimpleNamespace(
            getDeviceCount=lambda: self.cards, getDevice=arrays.current_device
        )
        return SimpleNamespace(
            ndarray=arrays.ndarray,
            empty=arrays.empty,
            asarray=arrays.asarray,
            RawModule=functools.partial(kernels.RawModule, self),
            get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
            cuda=SimpleNamespace(
                Device=functools.partial(Device, self),
                runtime=runtime,
                compiler=SimpleNamespace(CompileException=nvrtc.CompileException),
            ),
        )


class Device:
    def __init__(self, machine, ordinal):
        assert 0 <= ordinal < machine.cards
        self._ordinal = ordinal
        self.mem_info = (machine.free_bytes, machine.free_bytes)
        self.attributes = {
            "MultiProcessorCount": machine.multiprocessors,
            "MaxSharedMemoryPerBlockOptin": machine.shared_bytes,
        }

    def __enter__(self):
        self._previous, arrays.current.device = arrays.current_device(), self._ordinal
        return self

    def __exit__(self, *error):
        arrays.current.device = self._previous

    def synchronize(self):
        """Launches here have ended by the time they return."""
