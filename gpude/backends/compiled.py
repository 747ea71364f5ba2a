"""What the `native` and `cupy` backends share: device memory, and the elementwise path."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.arrays import Owners, Proposal, Rounds
from gpude.backends import engine, pacer, source
from gpude.backends.layout import Layout
from gpude.backends.python.deadline import Deadline
from gpude.backends.python.functions import ON_HOST, Transfer
from gpude.backends.python.score_cache import ScoreCache
from gpude.backends.scorer import Scorer
from gpude.backends.spec import KernelSpec

BLOCK_A_POINT = 256  # The threads that share a point's long sums.
PACK_PADDING = 8  # A CPU's last pack reads past the last point.
_TILE_COORDINATES = {"cpu": 1 << 15, "gpu": 1 << 24}


class Kernel(Protocol):
    """A compiled function of a device."""

    def __call__(self, runs: int, items: int, args: Sequence[Any]) -> None:
        """Launches with one row of the grid for each run, and about a thread for each item."""


class Device(Protocol):
    """A place where kernels run. Their arguments are its arrays, sized scalars and one struct."""

    platform: source.Platform

    def compile(self, text: str, *names: str) -> Sequence[Kernel]: ...

    def upload(self, array: Array) -> Any: ...

    def download(self, array: Any) -> Any:
        """The host's view or copy of a device array. Any other value is returned as it is."""

    def empty(self, count: int, dtype: Any) -> Any: ...

    def context(self) -> AbstractContextManager[Any]:
        """A context in which the user's operations on this device's arrays work."""

    # A slab has a row of bytes for each run.

    def slab(self, rows: int, first_row: Array) -> Any: ...

    def write(self, slab: Any, offset: int, content: Array) -> None: ...

    def read(self, slab: Any, offset: int, count: int) -> Array: ...


class Module(NamedTuple):
    """A source, and the names of its kernels."""

    text: str
    names: tuple[str, ...]

    def compiled_for(self, device: Device) -> Sequence[Kernel]:
        return device.compile(self.text, *self.names)


def elementwise_modules(
    spec: KernelSpec, layout: Layout, platform: source.Platform, block_a_point: bool = False
) -> list[Module]:
    """The algorithm's stages, and then the objective if it is compiled."""
    stages = "gpude_plan", "gpude_propose", "gpude_select"
    modules = [Module(source.elementwise(spec, layout, platform), stages)]
    if spec.scorer.graph:
        config = spec.config
        modules.append(_evaluation(spec.scorer, config.dim, config.dtype, platform, block_a_point))
    return modules


def _evaluation(
    scorer: Scorer, dim: int, dtype: np.dtype[Any], platform: source.Platform, block_a_point: bool
) -> Module:
    text = source.evaluation(scorer, dim, dtype, platform, block_a_point)
    return Module(text, ("gpude_evaluate",))


def captured(device: Device, scorer: Scorer, dtype: np.dtype[Any]) -> list[Any]:
    _, data, tables = scorer.program
    if data.dtype != dtype:
        with np.errstate(over="ignore"):
            data = data.astype(dtype)
    return [device.upload(data), device.upload(tables)]


class Evaluation(NamedTuple):
    """The device arrays of one launch of the objective's kernel, with a row for each point."""

    points: Any
    noise: Any
    scores: Any
    runs: Any | None  # With PerRun data, the run that each point belongs to.

    def part(self, rows: slice) -> "Evaluation":
        return Evaluation(*(None if array is None else array[rows] for array in self))


class DeviceScorer:
    """Scores points that lie on a device."""

    def __init__(
        self,
        device: Device,
        scorer: Scorer,
        dim: int,
        dtype: np.dtype[Any],
        on_device: bool,
        block_a_point: bool = False,
    ) -> None:
        self._device, self._scorer, self._dim, self._dtype = device, scorer, dim, dtype
        self._on_device = on_device  # Whether vectorised functions get device arrays.
        self.threads_a_point = BLOCK_A_POINT if block_a_point else 1
        if scorer.graph:
            module = _evaluation(scorer, dim, dtype, device.platform, block_a_point)
            self.kernel: Any = module.compiled_for(device)[0]
            self._captured = captured(device, scorer, dtype)
        # The PerRun data on the device: an array, the first run's place in it, and the stride.
        self._no_runs = device.empty(1, np.int32)
        self.per_run: tuple[Any, int, int] = (device.empty(1, dtype), 0, 0)

    def launch_idly(self) -> None:
        """Launches the objective's kernel for no points."""
        if self._scorer.graph:
            nothing = self._device.empty(1, self._dtype)
            idle = Evaluation(nothing, nothing, nothing, None)
            self.kernel(1, 1, self.arguments(idle, np.int64(0)))

    def evaluate(self, work: Evaluation) -> None:
        self.kernel(1, len(work.points) * self.threads_a_point, self.arguments(work))

    def arguments(self, work: Evaluation, count: Any = None) -> list[Any]:
        (*arrays, runs), (per_run, *places) = work, self.per_run
        arrays += [np.int64(len(work.points)) if count is None else count, per_run]
        runs = self._no_runs if runs is None else runs
        return [*self._captured, *arrays, *map(np.int64, places), runs]

    def __call__(
        self,
        proposal: Proposal,
        score_cache: ScoreCache | None = None,
        deadline: Deadline | None = None,
    ) -> Any:
        """Device scores for device points, which must be followed by padding."""
        points, noise, owners = proposal
        device, scorer, count, scores = self._device, self._scorer, len(points), None
        if scorer.graph:
            scores = device.empty(count * scorer.width, self._dtype).reshape(count, scorer.width)
            runs = None
            if owners and scorer.per_run_reals:
                runs = device.upload(owners.runs.astype(np.int32))
            self.evaluate(Evaluation(points, noise, scores, runs))
        if scorer.fused:
            return scores
        transfer = Transfer(device.upload, device.download) if self._on_device else ON_HOST
        if not self._on_device:
            proposal = proposal._replace(points=device.download(points))
        with device.context():
            return device.upload(
                scorer.complete(device.download(scores), proposal, score_cache, deadline, transfer)
            )

    def from_host(
        self,
        proposal: Proposal,
        score_cache: ScoreCache | None = None,
        deadline: Deadline | None = None,
    ) -> Array:
        """Scores points of the host, in tiles that stay in a CPU's cache and fit on a card."""
        (points, noise, owners), device, parts = proposal, self._device, []
        if owners and self._scorer.per_run_reals:
            self.per_run = (
                device.upload(owners.columns["per_run_data"]),
                0,
                self._scorer.per_run_reals,
            )
        tile = max(1, _TILE_COORDINATES[device.platform] // self._dim)
        for first in range(0, len(points), tile):
            rows = slice(first, first + tile)
            padded = np.concatenate([points[rows].reshape(-1), np.zeros(PACK_PADDING, self._dtype)])
            on_device = device.upload(padded)[:-PACK_PADDING].reshape(-1, self._dim)
            theirs = owners and owners._replace(runs=owners.runs[rows])
            parts.append(
                device.download(
                    self(
                        Proposal(on_device, device.upload(noise[rows]), theirs),
                        score_cache,
                        deadline,
                    )
                )
            )
        return np.concatenate(parts)


class CompiledEngine:
    """Keeps a chunk on a device. Subclasses add the persistent kernel's launch."""

    capacity: int
    scorer_type: Callable[..., DeviceScorer] = DeviceScorer

    def __init__(self, spec: KernelSpec, device: Device, layout: Layout) -> None:
        self.spec, self.device, self.layout = spec, device, layout
        self.runs = 0
        self._slabs: dict[str, Any] = {}
        self._constants = [*map(self._constant, (layout.box(), *spec.config.milestones))]

    def _constant(self, array: Array) -> Any:
        """A small array that the kernels only read, as their argument."""
        return self.device.upload(array)

    def prepare_elementwise(self, on_device: bool = False, block_a_point: bool = False) -> None:
        spec, device = self.spec, self.device
        if not spec.scorer.fused and not (on_device and spec.scorer.vectorized):
            self.capacity = min(self.capacity, spec.runs_for_python)
        self.stages, *_ = elementwise_modules(spec, self.layout, device.platform, block_a_point)
        self._plan, self._propose, self._select = self.stages.compiled_for(device)
        self._score = self.scorer_type(
            device, spec.scorer, spec.config.dim, spec.config.dtype, on_device, block_a_point
        )

    def load(self, state: Columns) -> None:
        self.wait()
        self._slabs = {}  # Frees the last chunk, so that the device never has to hold two.
        self.runs, layout = len(state["number"]), self.layout
        # Runs that have not started are nearly all alike, so the device copies one row to them all.
        fields = self.spec.method.fields.declared
        self._passing = {name: array for name, array in state.items() if name not in fields}
        rows, differing = layout.first_rows(state)
        self._slabs = {slab: self.device.slab(self.runs, row) for slab, row in rows.items()}
        self.write(self._slabs, {name: state[name] for name in differing})
        self._settings = self.layout.settings(self.runs)
        self.pacer, self._generations = pacer.Pacer(), 1

    def write(self, slabs: dict[str, Any], fields: Columns) -> None:
        for name, array in fields.items():
            place = self.layout.location_of(name)
            content = np.zeros((len(array), place.bytes), np.uint8)
            self.layout.field(name, content)[...] = array
            self.device.write(slabs[place.slab], place.offset, content)

    def resume(self) -> None:
        self.write(self._slabs, {"status": np.full(self.runs, Status.RUNNING.value)})

    def wait(self, hurry: bool = False) -> None:
        raise NotImplementedError

    def read(self, names: Sequence[str], runs: slice = engine.ALL) -> Columns:
        self.wait()
        return {name: self._read(name, runs) for name in names}

    def _read(self, name: str, runs: slice) -> Array:
        if name in self._passing:
            return self._passing[name][runs]
        place = self.layout.location_of(name)
        content = self.device.read(self._slabs[place.slab][runs], place.offset, place.bytes)
        return np.ascontiguousarray(self.layout.field(name, content))

    def batch_arguments(self, settings: Any, slabs: dict[str, Any]) -> list[Any]:
        return [settings, slabs["states"], slabs["hot"], slabs["cold"], *self._constants]

    def advance_elementwise(self, deadline: float) -> None:
        """Whole generations for a short while. One that an exception cuts short is undone."""
        end = min(deadline, time.monotonic() + pacer.LAUNCH_SECONDS)
        for _ in range(self._generations):
            before = {name: slab.copy() for name, slab in self._slabs.items()}
            self._worked = False
            try:
                engine.drive(self._rounds(), self._score, self.spec)
            except BaseException:
                self._slabs = before
                raise
            if not self._worked or time.monotonic() > end:
                return
        self._generations *= pacer.GROWTH

    def _show_data_to_scorer(self) -> None:
        if self.spec.scorer.per_run_reals:
            real, stride = self.spec.config.dtype, self.layout.bytes["cold"]
            places = self.layout.location_of("per_run_data").offset, stride
            first, stride = (place // real.itemsize for place in places)
            self._score.per_run = self._slabs["cold"].view(real), first, stride

    def _rounds(self, with_owners: bool = False) -> Rounds[None]:
        device, config, scorer = self.device, self.spec.config, self.spec.scorer
        batch = self.batch_arguments(self._settings, self._slabs)
        size, counts_on_device = self.spec.method.size, device.empty(self.runs, np.int32)
        needs_owners = with_owners or scorer.per_run_reals or not scorer.fused
        self._show_data_to_scorer()
        self._plan(self.runs, size, [*batch, np.int32(1), counts_on_device])
        while total := int((counts := device.download(counts_on_device)).sum()):
            starts = device.upload(counts.cumsum(dtype=np.int64) - counts)
            flat = device.empty(total * config.dim + PACK_PADDING, config.dtype)
            points = flat[: total * config.dim].reshape(total, config.dim)
            noise = device.empty(total, config.dtype)
            most = int(counts.max())
            self._propose(self.runs, most, [*batch, starts, points, noise])
            runs = np.arange(self.runs).repeat(counts) if needs_owners else None
            scores = yield Proposal(
                points, noise, None if runs is None else Owners(runs, self._passing)
            )
            self._select(self.runs, most, [*batch, starts, scores])
            self._plan(self.runs, size, [*batch, np.int32(0), counts_on_device])
            self._worked = True

    def rounds(self) -> Rounds[None]:
        rounds, scores = self._rounds(with_owners=True), None
        while True:
            try:
                points, _, owners = rounds.send(scores)  # type: ignore[arg-type]
            except StopIteration:
                return
            scores = self.device.upload(
                (yield Proposal(self.device.download(points).copy(), None, owners))
            )
