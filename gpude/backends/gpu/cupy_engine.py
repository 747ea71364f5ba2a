"""The `cupy` backend: a chunk of runs on one card."""

from typing import Literal

import numpy as np

from gpude._base.typing import Columns
from gpude.backends import memory, source
from gpude.backends.compiled import CompiledEngine, captured
from gpude.backends.engine import Job, running_rows
from gpude.backends.gpu.card import Card, Gpu
from gpude.backends.layout import Layout

Path = Literal["shared", "global", "elementwise"]

_STATIC_SHARED_BYTES = 512  # More than gpu/team.cuh declares.
_LARGE_POPULATION = 4096
# Enough runs to fill any card many times over, and little enough to copy through the host.
_CHUNK_BYTES = 8 * memory.CHUNK_BYTES


def gpu_pitch(dim: int) -> int:
    """Odd, so that the threads of a warp find a coordinate of their rows in different banks."""
    return dim | 1


def choose_path(job: Job, layout: Layout, runs: int, card: Card) -> Path:
    """All three give the same results."""
    leaves_card_idle = job.method.size >= _LARGE_POPULATION and runs < card.multiprocessors
    if leaves_card_idle or not job.scorer.fused:
        return "elementwise"
    fits = layout.bytes["hot"] + _STATIC_SHARED_BYTES <= card.shared_bytes
    return "shared" if fits else "global"


class CupyEngine(CompiledEngine):
    name = "cupy"

    def __init__(
        self, job: Job, gpu: Gpu, runs: int, on_device: bool, stepped: bool = False
    ) -> None:
        super().__init__(job, gpu, gpu_pitch(job.rules.dim))
        self._gpu, card = gpu, gpu.card()
        self._path = "elementwise" if stepped else choose_path(job, self.layout, runs, card)

        # The elementwise path also holds the round's points and a copy to go back to.
        run_bytes = sum(self.layout.bytes.values()) * (3 if self._path == "elementwise" else 1)
        what = f"One run with population {job.method.size:,} at dim {job.rules.dim:,}"
        fix = "Lower the population, or use dtype='float32' or backend='native'."
        memory.require(run_bytes, what, fix, card.free_bytes)
        self.capacity = max(1, min(_CHUNK_BYTES, card.free_bytes // 2) // run_bytes)

        if self._path == "elementwise":
            self.prepare_elementwise(on_device)
            return
        text = source.persistent(job, self.layout, "gpu", in_shared=self._path == "shared")
        (self._evolve,) = gpu.compile(text, "gpude_evolve")
        self._captured = captured(gpu, job.scorer, job.rules.dtype)
        self._least_runs = card.multiprocessors  # A block on each is as quick as a single block.

    def load(self, state: Columns) -> None:
        super().load(state)
        self._next = 0

    def advance(self, deadline: float) -> None:
        with self._gpu.context():
            if self._path == "elementwise":
                self.advance_elementwise(deadline)
            else:
                self._launch(deadline)

    def _launch(self, deadline: float) -> None:
        """Launches all runs that are left or, if a generation of them is too long, the next few."""
        running = running_rows(self)
        at_least = min(self._least_runs, len(running))
        with self.pacer.launch(len(running), deadline, at_least) as (count, generations):
            # The last slice overlaps the one before, so that the pacer times full launches only.
            start = int(np.searchsorted(running, self._next)) % len(running)
            due = running[min(start, len(running) - count) :][:count]
            first, self._next = int(due[0]), int(due[-1]) + 1
            args = [
                *self.batch_arguments(),
                *self._captured,
                np.int32(first),
                np.int32(generations),
            ]
            shared_bytes = self.layout.bytes["hot"] if self._path == "shared" else 0
            self._evolve(self._next - first, self.job.method.size, args, shared_bytes)
            self._gpu.synchronize()
