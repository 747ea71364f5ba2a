"""Runs kernels in which each lane works through tasks of its own, as those of local/ do."""

import enum
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers import cost
from gpude._jit.graph import Graph
from gpude.backends import memory, pacer
from gpude.backends.choice import FallingBackToTheCpu, Hardware, may_use_cupy, resolve
from gpude.backends.compiled import Device
from gpude.backends.cpu.host import CACHE_LINE, Host
from gpude.backends.cpu.threads import Cores
from gpude.backends.gpu.card import USUAL_BLOCK, Gpu

_ENDLESS = 2**24  # Turns. A float32 counts so far.
_FEWEST_TURNS = 2  # A task's first turn may only find its place again.
# A thread that has several tasks keeps its warp busy, as their lengths even out.
_TASKS_A_THREAD = 4
# Of one thread in the first launch. Any card or CPU does these in a moment.
_FIRST_OPERATIONS = {"cupy": 2e6, "native": 5e8}


class Ending(enum.IntEnum):
    """How a task stands. cuda_kernels/local/tasks.cuh has the same numbers."""

    PAUSED = 0
    AT_REST = 1
    GIVEN_UP = 2
    BLOCKED = 3  # By a constraint, a jump, a region without values, or a plateau.


class LaneDevice:
    """A card, or one thread of the CPU. A turn of a task evaluates `graph` so many `times`."""

    def __init__(self, card: Gpu | None, graph: Graph, times: int) -> None:
        self.device: Device = card or Host()
        self.name, self._is_a_card = "cupy" if card else "native", card is not None
        # So many keep it busy.
        self.threads = card.card().multiprocessors * USUAL_BLOCK // 2 if card else 1
        self._kernels: dict[tuple[str, str], Any] = {}
        operations = max(cost.operations(graph), 1) * times
        # The turns of one thread in a launch.
        self._turns = (
            0 if cost.has_unknown_rounds(graph) else _FIRST_OPERATIONS[self.name] / operations
        )

    def kernel(self, text: str, name: str) -> Any:
        if (text, name) not in self._kernels:
            (self._kernels[text, name],) = self.device.compile(text, name)
        return self._kernels[text, name]

    def room(self, packs: int, real: np.dtype[Any]) -> Any:
        """Where a CPU lays its lanes' data side by side."""
        size = 0 if self._is_a_card else packs
        return self.device.slab(1, np.zeros((1, (size + 1) * CACHE_LINE), np.uint8)).view(real)

    def call(self, kernel: Any, threads: int, arguments: list[Any]) -> None:
        try:
            kernel(1, threads, arguments)
        except Exception:
            if isinstance(self.device, Gpu):  # Its driver reserves a stack for every thread.
                card, fix = self.device.card(), "Use dtype='float32' or backend='native'."
                what = f"The kernel's arrays, for each of {card.threads:,} threads,"
                memory.require(kernel.stack_bytes * card.threads, what, fix, card.free_bytes)
            raise

    def launch(
        self, kernel: Any, tasks: Array, arguments: Callable[[Any, np.int32], list[Any]]
    ) -> None:
        """Takes tasks further, for one short launch.

        `arguments` gets them on the device, and the turns after which each has to pause.
        """
        threads = min(len(tasks), max(self.threads, len(tasks) // _TASKS_A_THREAD))
        each = -(-len(tasks) // self.threads)
        turns = int(min(max(self._turns / each, _FEWEST_TURNS), _ENDLESS))
        on_device, started = self.device.upload(tasks.view(tasks["ending"].dtype)), time.monotonic()
        self.call(kernel, threads, arguments(on_device, np.int32(turns)))
        if self._is_a_card:
            tasks[...] = self.device.download(on_device).view(tasks.dtype)
        growth = pacer.LAUNCH_SECONDS / max(time.monotonic() - started, pacer.CLOCK_RESOLUTION)
        # Tasks that have ended early say nothing of how long more turns would take.
        most = pacer.GROWTH if (tasks["ending"] == Ending.PAUSED).any() else 1
        self._turns = min(turns * each * min(growth, most), _ENDLESS)


def open_lanes(
    hardware: Hardware, suits_a_card: bool, graph: Graph, times: int = 1
) -> list[LaneDevice]:
    """One for each card or for each of the CPU's threads, and none for the numpy backend."""
    if hardware.devices or hardware.backend == "cupy":
        return [LaneDevice(card, graph, times) for card in hardware.cards()]
    if hardware.backend == "auto" and suits_a_card and may_use_cupy():
        with FallingBackToTheCpu(set()):
            return [LaneDevice(hardware.first_card(), graph, times)]
    if resolve(hardware, suits_a_card=False) == "numpy":
        return []
    return [LaneDevice(None, graph, times) for _ in range(Cores(hardware.threads).count)]
