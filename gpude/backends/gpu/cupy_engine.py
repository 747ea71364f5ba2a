"""The `cupy` backend: a chunk of runs on one card."""

import functools
from typing import Literal

import numpy as np

from gpude._base.typing import Columns
from gpude._jit.consumers.cost import is_mostly_long_sums
from gpude.backends import memory, source
from gpude.backends.compiled import CompiledEngine, Module, captured, elementwise_modules
from gpude.backends.engine import BackendError, running_rows
from gpude.backends.gpu.card import USUAL_BLOCK, WARP, Card, Gpu
from gpude.backends.layout import Layout
from gpude.backends.spec import KernelSpec

LaunchPath = Literal["shared", "global", "elementwise", "block a point"]

_STATIC_SHARED_BYTES = 1536  # More than gpu/team.cuh declares.
_DEFAULT_STACK_BYTES = 1024  # The driver reserves this much for each thread from the start.
_LARGE_POPULATION = 4096
_FEW_POINTS = 16  # For each multiprocessor. With more, a thread for each point fills it better.
_LONGEST_LOCAL_TRIAL = 32
_ENOUGH_THREADS = 1024  # On a multiprocessor, to hide the latency of its instructions.
_SHRINKAGE = 0.8  # Of a population, within one launch.
# Enough runs to fill any card many times over, and little enough to copy through the host.
_CHUNK_BYTES = 8 * memory.CHUNK_BYTES


def gpu_pitch(dim: int) -> int:
    """The length of a row in memory. It is odd, so that a warp's rows lie in different banks."""
    return dim | 1


def has_local_trials(spec: KernelSpec) -> bool:
    """Whether a trial can stay with its thread: each has one, and no other thread reads it."""
    is_private = not (spec.method.reuses_trial_rows or spec.config.constraints)
    return (
        is_private and spec.method.size <= USUAL_BLOCK and spec.config.dim <= _LONGEST_LOCAL_TRIAL
    )


def staged_layout(spec: KernelSpec, size: int) -> Layout:
    """The layout of a run's hot arrays in shared memory."""
    return Layout(
        spec,
        gpu_pitch(spec.config.dim),
        size,
        without=["places", "trials"][: 1 + has_local_trials(spec)],
    )


def choose_path(spec: KernelSpec, runs: int, card: Card) -> LaunchPath:
    """Chooses the fastest way to launch a batch. All ways give the same results."""
    graph, size = spec.scorer.graph, spec.method.size
    if graph and runs * size <= _FEW_POINTS * card.multiprocessors and is_mostly_long_sums(graph):
        return "block a point"
    if not spec.scorer.fused or (size >= _LARGE_POPULATION and runs < card.multiprocessors):
        return "elementwise"
    fits = staged_layout(spec, size).bytes["hot"] + _STATIC_SHARED_BYTES <= card.shared_bytes
    return "shared" if fits else "global"


def shared_block(shared_bytes: int, card: Card) -> int:
    """The largest block. Where shared memory lets few blocks in, each has to bring more threads."""
    blocks = card.shared_bytes // (shared_bytes + _STATIC_SHARED_BYTES)
    return max(USUAL_BLOCK, _ENOUGH_THREADS // blocks)


def _layout(spec: KernelSpec, path: LaunchPath) -> Layout:
    scratch = spec.method.fields.keys() - spec.kept_fields.keys()
    return Layout(spec, gpu_pitch(spec.config.dim), without=scratch if path == "shared" else ())


def gpu_modules(spec: KernelSpec, path: LaunchPath) -> list[Module]:
    """What a `CupyEngine` compiles for a launch path."""
    layout, in_shared = _layout(spec, path), path == "shared"
    if path not in ("shared", "global"):
        return elementwise_modules(spec, layout, "gpu", path == "block a point")
    text = source.persistent(spec, layout, "gpu", in_shared, in_shared and has_local_trials(spec))
    return [Module(text, ("gpude_evolve",))]


class CupyEngine(CompiledEngine):
    """Evolves a chunk of runs on one card."""

    name = "cupy"

    def __init__(
        self, spec: KernelSpec, gpu: Gpu, runs: int, on_device: bool, stepped: bool = False
    ) -> None:
        self._gpu, self._card = gpu, gpu.card()
        self._path = "elementwise" if stepped else choose_path(spec, runs, self._card)
        self._is_persistent, in_shared = self._path in ("shared", "global"), self._path == "shared"
        super().__init__(spec, gpu, _layout(spec, self._path))
        self._staged = functools.cache(functools.partial(staged_layout, spec))

        self.capacity = 2**31 - 1
        if self._is_persistent:
            (module,) = gpu_modules(spec, self._path)
            (self._evolve,) = gpu.compile(module.text, *module.names)
            self._captured = captured(gpu, spec.scorer, spec.config.dtype)
        else:
            self.prepare_elementwise(on_device, block_a_point=self._path == "block a point")
        if in_shared:
            self._evolve.allow_shared_memory(self._card.shared_bytes)
        self._try_launch()
        self.capacity = min(self.capacity, self._runs_that_fit())

    def _try_launch(self) -> None:
        """Launches with no work, so that any refusal comes while `auto` can still go back.

        That also has the driver reserve a stack for every thread that the card can hold. It keeps
        them, so whether they are already out of the free memory cannot be known before.
        """
        card, stack = self._card, self._gpu.stack_bytes
        try:
            if self._is_persistent:
                self._settings = self.layout.settings(0)
                self._slabs = {name: self._gpu.empty(8, np.uint8) for name in self.layout.bytes}
                self._start(0, 1, self.spec.method.size, generations=0, least_size=0)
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
            raise BackendError(f"The card could not launch the kernel ({error}).") from error

    def _runs_that_fit(self) -> int:
        spec, free = self.spec, self._gpu.card().free_bytes
        # The elementwise path also holds the round's points and a copy to go back to.
        run_bytes = sum(self.layout.bytes.values()) * (1 if self._is_persistent else 3)
        what = f"One run with population {spec.method.size:,} at dim {spec.config.dim:,}"
        fix = "Lower the population, or use dtype='float32' or backend='native'."
        memory.require(run_bytes, what, fix, free)
        return max(1, min(_CHUNK_BYTES, free // 2) // run_bytes)

    def load(self, state: Columns) -> None:
        super().load(state)
        self._next = 0

    def advance(self, deadline: float) -> None:
        with self._gpu.context():
            if self._is_persistent:
                self._launch(deadline)
            else:
                self.advance_elementwise(deadline)

    def _launch(self, deadline: float) -> None:
        """Launches all runs that are left or, if a generation of them is too long, the next few."""
        running, method = running_rows(self), self.spec.method
        # A block on every multiprocessor is as quick as a single block.
        at_least = min(self._card.multiprocessors, len(running))
        with self.pacer.launch(len(running), deadline, at_least) as (count, generations):
            # The last slice overlaps the one before, so that the pacer times full launches only.
            start = int(np.searchsorted(running, self._next)) % len(running)
            due = running[min(start, len(running) - count) :][:count]
            first, self._next = int(due[0]), int(due[-1]) + 1
            size, least_size = method.size, 0
            if method.shrinks:
                size = int(self.read(["size"])["size"][due].max())
                least_size = min(size - 1, round(size * _SHRINKAGE) + WARP // 2) // WARP * WARP
            self._start(first, self._next - first, size, generations, least_size)
            if least_size:
                self.pacer.was_cut_short = self.read(["size"])["size"][due].max() <= least_size

    def _start(self, first: int, count: int, size: int, generations: int, least_size: int) -> None:
        staged, shared_bytes, largest_block = self._settings, 0, USUAL_BLOCK
        if self._path == "shared":
            staged, shared_bytes = self._staged(size).settings(0), self._staged(size).bytes["hot"]
            largest_block = shared_block(shared_bytes, self._card)
        numbers = map(np.int32, (first, generations, least_size))
        args = [*self.batch_arguments(), *self._captured, staged, *numbers]
        self._evolve(count, size, args, shared_bytes, largest_block)
        self._gpu.synchronize()
