"""The three steps of a fit on each backend: two ways to screen starts, and the descents."""

import math
from typing import Any, Protocol

import numpy as np

from gpude._base.typing import Array
from gpude._fit import screening
from gpude._fit.job import Chunk, Job
from gpude._fit.model import TracedModel
from gpude._local import levenberg
from gpude._local.levenberg import Limits
from gpude._local.losses import LOSSES, Loss, Sums
from gpude.backends import source
from gpude.backends.choice import Hardware
from gpude.backends.lanes import Ending, LaneDevice, open_lanes

_NUMBERS_IN_NUMPY = 1 << 20  # Of an array that NumPy works on at once.
_ACCUMULATORS = 12  # Of the sixteen registers that a CPU has for packs.


class Engine(Protocol):
    """Works on one chunk. `which` always has the rows of some of its data sets."""

    name: str
    lanes: int  # How many data sets it takes to keep it busy.

    def prepare(self, chunk: Chunk) -> None:
        """Loads a chunk, and compiles what every fit needs."""

    def screen_by_bases(self, which: Array, block: int) -> Array: ...

    def screen_by_passes(self, which: Array, samples: Array) -> Array:
        """`samples` has a row for each of the data sets, or one for all."""

    def descend(self, which: Array, tasks: Array, is_for_errors: bool = False) -> None:
        """Takes the tasks to their ends. With `is_for_errors` it only makes their first pass."""


class NumpyEngine:
    """States each step plainly. It is also the engine of a model that has no graph."""

    name, lanes = "numpy", 1

    def __init__(self, job: Job) -> None:
        self._job = job

    def prepare(self, chunk: Chunk) -> None:
        job, self._boxes = self._job, chunk.boxes
        self._y, self._weights = chunk.y.astype(job.real), chunk.all_weights().astype(job.real)
        self._own = None if chunk.xdata is None else job.model.own_rows(chunk.xdata)
        if self._own is not None and job.model.is_traced:
            self._own = self._own.astype(job.real)

    def _sums(self, loss: Loss, which: Array, x: Array, is_for_errors: bool = False) -> Sums:
        parts = []
        for part in _slices(len(which), self._y.shape[1] * (x.shape[1] + 1)):
            rows = which[part]
            own = None if self._own is None else self._own[rows]
            found = self._job.model.with_slopes(x[part], own, self._boxes.take(rows))
            parts.append(loss.sums(found, self._y[rows], self._weights[rows], is_for_errors))
        return Sums(*(np.concatenate(column, axis=-1) for column in zip(*parts)))

    def _limits(self, which: Array) -> Limits:
        limits = self._boxes.take(which).limits(self._job.real)
        return Limits(*(np.broadcast_to(part, (len(which), part.shape[1])) for part in limits))

    def screen_by_bases(self, which: Array, block: int) -> Array:
        job, limits = self._job, self._boxes.limits(self._job.real)
        bases = job.samples.bases(block, self._boxes)
        parts = (self._y[which[part]] for part in _slices(len(which), bases.points.size))
        return np.concatenate([screening.by_bases(bases, y, limits, job.structure) for y in parts])

    def screen_by_passes(self, which: Array, samples: Array) -> Array:
        samples = np.broadcast_to(samples, (len(which), *samples.shape[1:]))
        return screening.by_passes(
            samples,
            self._limits(which),
            self._job.structure,
            lambda x: self._sums(Loss(), which, x),
        )

    def descend(self, which: Array, tasks: Array, is_for_errors: bool = False) -> None:
        def sums_at(rows: Array, x: Array) -> Sums:
            return self._sums(self._job.loss, which[rows], x, is_for_errors)

        limits = Limits(*(part.T for part in self._limits(which)))
        levenberg.descend(tasks, limits, sums_at, 1 if is_for_errors else math.inf)


def _slices(count: int, numbers_each: int) -> list[slice]:
    step = max(1, _NUMBERS_IN_NUMPY // numbers_each)
    return [slice(first, first + step) for first in range(0, count, step)]


class CompiledEngine:
    """Runs the kernels of cuda_kernels/local on a card or on one thread of the CPU."""

    def __init__(self, job: Job, lanes: LaneDevice) -> None:
        assert isinstance(job.model, TracedModel)
        self._job, self._model, self._lanes, self.name = job, job.model, lanes, lanes.name
        self._device = device = lanes.device
        self.lanes = lanes.threads
        program = job.model.program
        self._captured = [
            device.upload(program.data.astype(job.real)),
            device.upload(program.tables),
        ]
        self._loss_scale = device.upload(np.array([job.loss.scale], job.real))
        self._tile = next(
            t for t in (8, 4, 2, 1) if t * job.structure.columns <= _ACCUMULATORS or t == 1
        )
        self._bases: dict[int, list[Any]] = {}

    def prepare(self, chunk: Chunk) -> None:
        job, device, self._boxes = self._job, self._device, chunk.boxes
        own = None if chunk.xdata is None else job.model.own_rows(chunk.xdata)
        parts = [part for part in (own, chunk.y, chunk.weights) if part is not None]
        rows = (
            chunk.y.astype(job.real, copy=False)
            if len(parts) == 1
            else np.hstack(parts, dtype=job.real, casting="unsafe")
        )
        limits = np.hstack(chunk.boxes.limits(job.real))
        self._rows, self._limits = device.upload(rows), device.upload(limits)
        self._stride = np.int32(limits.shape[1] * (len(limits) > 1))
        self._shape = {"ROW": rows.shape[1], "WEIGHTED": chunk.weights is not None}
        self._room = self._lanes.room(rows.shape[1], job.real)
        self._kernel("local/fit.cuh", "gpude_descend")

    def _kernel(self, entry: str, name: str) -> Any:
        job, structure = self._job, self._job.structure
        constants = {
            **self._shape,
            "POINTS": job.model.points,
            "LOSS": LOSSES.index(job.loss.name),
            "LOGS": job.has_logs,
            "MAY_LACK_SLOPES": self._model.may_lack_slopes,
            "LINEAR_MASK": sum(1 << j for j in np.flatnonzero(structure.is_linear).tolist()),
            "LINEAR_COUNT": structure.is_linear.sum(),
            "HAS_REST": structure.has_rest,
            "TILE": self._tile,
        }
        generated = {"generated/model.cuh": self._model.program.source}
        dim = len(structure.is_linear)
        return self._lanes.kernel(
            source.local(entry, self._device.platform, dim, job.real, constants, generated), name
        )

    def _arguments(self, which: Array, tasks: Any) -> list[Any]:
        rows = self._device.upload(which.astype(np.int32))
        return [
            self._rows,
            rows,
            np.int32(len(which)),
            self._limits,
            self._stride,
            self._room,
            tasks,
        ]

    def _screened(self, kernel: Any, which: Array, more: list[Any]) -> Array:
        dim = len(self._job.structure.is_linear)
        starts = self._device.empty(len(which) * dim, self._job.real)
        self._lanes.call(kernel, len(which), [*self._arguments(which, starts), *more])
        return np.asarray(self._device.download(starts)).reshape(-1, dim)

    def screen_by_bases(self, which: Array, block: int) -> Array:
        samples = self._job.samples
        if (given := self._bases.get(block)) is None:
            columns, *facts = samples.bases(block, self._boxes)
            tiles = columns.reshape(-1, self._tile * columns.shape[1], columns.shape[2]).mT
            parts = tiles, np.hstack([fact.reshape(samples.size, -1) for fact in facts])
            given = [self._device.upload(np.ascontiguousarray(part)) for part in parts]
            if (len(self._bases) + 1) * columns.nbytes <= screening.KEPT_BYTES:
                self._bases[block] = given
        kernel = self._kernel("local/fit.cuh", "gpude_screen_by_bases")
        return self._screened(kernel, which, [*given, np.int32(samples.size)])

    def screen_by_passes(self, which: Array, samples: Array) -> Array:
        kernel = self._kernel("local/by_passes.cuh", "gpude_screen_by_passes")
        counts = samples[0].size * (len(samples) > 1), samples.shape[1]
        given = self._device.upload(np.ascontiguousarray(samples))
        return self._screened(kernel, which, [*self._captured, given, *map(np.int32, counts)])

    def descend(self, which: Array, tasks: Array, is_for_errors: bool = False) -> None:
        kernel = self._kernel("local/fit.cuh", "gpude_descend")
        due, some = np.arange(len(tasks)), tasks

        def arguments(on_device: Any, turns: np.int32) -> list[Any]:
            numbers = np.int32(1) if is_for_errors else turns, np.int32(is_for_errors)
            return [
                *self._arguments(which[due], on_device),
                *self._captured,
                self._loss_scale,
                *numbers,
            ]

        while len(due):
            self._lanes.launch(kernel, some, arguments)
            if some is not tasks:
                tasks[due] = some
            due = due[:0] if is_for_errors else np.flatnonzero(tasks["ending"] == Ending.PAUSED)
            some = tasks[due]


def open_engines(job: Job, hardware: Hardware) -> list[Engine]:
    """One for each card, or for each of the CPU's threads."""
    if not isinstance(job.model, TracedModel):
        return [NumpyEngine(job)]
    devices = open_lanes(hardware, job.is_a_batch, job.model.graph_with_slopes)
    return [CompiledEngine(job, lanes) for lanes in devices] or [NumpyEngine(job)]
