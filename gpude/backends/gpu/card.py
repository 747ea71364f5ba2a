"""One NVIDIA card through CuPy. Every CuPy call that gpude makes is in this file."""

import contextlib
import copy
import functools
import importlib
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.backends import source
from gpude.backends.engine import IF_IT_DOES_NOT_COMPILE, BackendError

# Without contraction, the operators round as they do on the other backends.
OPTIONS = ("--std=c++17", "--fmad=false")
_FIRST_WITH_MINIMAL = (12, 4)
_OMITTED_BY_MINIMAL = re.compile(r"\b(cuda[A-Z]|CUDA_|tex\w*<|tex\dD|surf\dD|surfCubemap)|<<<")
WARP = 32
USUAL_BLOCK = 256  # Even at 255 registers a thread, this fits on any card.
_MAX_GRID_Y = 65_535
_MOST_COPYING_THREADS = 1 << 18
_SMALL_SLAB = 32 << 10  # It crosses the bus whole in less time than a launch takes.
# The oldest compute capability for each version of CUDA. Below 7.0 there is no __grid_constant__.
_OLDEST_CARD = {12: 70, 13: 75}

_PROBE = 'extern "C" __global__ void gpude_probe(int* answer) { if (!threadIdx.x) *answer = 42; }'
_INSTALL = (
    'In a clone, run `pip install ".[cuda13]"`, or ".[cuda12]" if nvidia-smi shows CUDA 12. '
    "Without a card, use backend='auto'."
)


def quicker_options(text: str, nvrtc: tuple[int, int]) -> tuple[str, ...]:
    """Without textures and CUDA's runtime, NVRTC makes the same code a fifth sooner."""
    is_enough = nvrtc >= _FIRST_WITH_MINIMAL and not _OMITTED_BY_MINIMAL.search(text)
    return ("--minimal",) * is_enough


class NoCard(BackendError):
    """There is no card, or no CuPy, so `auto` takes the CPU without a word."""


class _TooOld(BackendError):
    """The card is older than the installed CUDA supports."""

    pass


class Card(NamedTuple):
    """The limits of a card that decide how a kernel is launched."""

    multiprocessors: int
    threads: int  # That can be resident on the whole card.
    shared_bytes: int  # The most that a block can ask for.
    free_bytes: int
    kilohertz: int = 1_500_000  # The default is for a driver that does not tell.


def block_size(items: int, most: int = USUAL_BLOCK) -> int:
    """Whole warps that cover `items` in the fewest passes, with the fewest idle lanes."""
    passes = -(-items // (most // WARP * WARP))
    return -(-items // (passes * WARP)) * WARP


def _cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        message = f"backend='cupy' needs CuPy, which did not import ({error}). {_INSTALL}"
        raise NoCard(message) from error


def device_count() -> int:
    cupy = _cupy()
    try:
        return int(cupy.cuda.runtime.getDeviceCount())
    except Exception as error:
        import multiprocessing

        if "InitializationError" in str(error) and multiprocessing.parent_process():
            raise BackendError(
                "This process was forked from one that had used the card, and CUDA does not work "
                "after that. Give the pool mp_context=multiprocessing.get_context('spawn')."
            ) from error
        raise NoCard(
            f"backend='cupy' needs an NVIDIA card and its driver, and found none ({error}). If "
            "there is a card, check that nvidia-smi lists it. To run on the CPU, use "
            "backend='auto' and no devices."
        ) from error


class GpuKernel:
    """The one launcher. CuPy passes arguments unchecked, so it takes only sized ones."""

    def __init__(self, gpu: "Gpu", function: Any, one_block_a_run: bool) -> None:
        self._gpu, self._function, self._one_block_a_run = gpu, function, one_block_a_run
        self._most_threads = int(function.max_threads_per_block)
        self.stack_bytes = int(function.local_size_bytes)

    def allow_shared_memory(self, most: int) -> None:
        """Lets the kernel use the card's limit. All threads share a kernel, so all set the same."""
        with self._gpu.context():
            static = int(self._function.shared_size_bytes)
            self._function.max_dynamic_shared_size_bytes = most - static

    def __call__(
        self,
        runs: int,
        items: int,
        args: Sequence[Any],
        shared_bytes: int = 0,
        largest_block: int = USUAL_BLOCK,
    ) -> None:
        for argument in args:
            is_struct = isinstance(argument, np.ndarray) and argument.dtype.names is not None
            is_array = isinstance(argument, self._gpu.array_type) and argument.flags.c_contiguous
            if not (is_struct or is_array or isinstance(argument, np.integer)):
                raise TypeError(f"A kernel cannot take {type(argument).__name__}.")
        threads = block_size(items, min(largest_block, self._most_threads))
        blocks = 1 if self._one_block_a_run else min(-(-items // threads), _MAX_GRID_Y)
        with self._gpu.context():
            self._function((runs, blocks), (threads,), tuple(args), shared_mem=shared_bytes)


class Stopwatch:
    """Times some work by the card's own clock, which does not count the host's delays."""

    def __init__(self, cuda: Any) -> None:
        self._elapsed_milliseconds = cuda.get_elapsed_time
        self.start, self.end = cuda.Event(), cuda.Event()

    @property
    def has_ended(self) -> bool:
        return bool(self.end.done)

    def seconds(self) -> float:
        """Waits for the work, and for nothing on other streams."""
        self.end.synchronize()
        return float(self._elapsed_milliseconds(self.start, self.end)) / 1000


class Gpu:
    """One stream of one card as a device. Its arrays are CuPy's."""

    platform: source.Platform = "gpu"

    def __init__(self, ordinal: int | None = None) -> None:
        """Opens a card, by default CuPy's current one, and proves that it can run a kernel."""
        count, self._cupy = device_count(), _cupy()
        if count == 0:
            raise NoCard(
                "backend='cupy' found a driver but no card. If the environment variable "
                "CUDA_VISIBLE_DEVICES hides it, unset that. Otherwise use backend='auto'."
            )
        if ordinal is not None and ordinal >= count:
            raise ValueError(
                f"devices has {ordinal}: this machine's cards are 0 to {count - 1}. Name those."
            )
        self.array_type = self._cupy.ndarray
        try:
            self.ordinal = self._cupy.cuda.runtime.getDevice() if ordinal is None else ordinal
            self._require_supported()
            with self._device():
                self._stream = self._cupy.cuda.get_current_stream()
            answer = self.empty(1, np.int32)
            self.compile(_PROBE, "gpude_probe")[0](1, 1, [answer])
            if self.download(answer)[0] != 42:
                raise ArithmeticError("it gave a wrong answer")
        except _TooOld:
            raise
        except Exception as error:
            message = (
                f"backend='cupy' found a card but could not run a kernel ({error}). {_INSTALL}"
            )
            raise BackendError(message) from error

    def on_a_new_stream(self) -> "Gpu":
        """The same card, for work that goes on beside this one's. The two share no array."""
        other = copy.copy(self)
        vars(other).pop("_copier", None)
        with self._device():
            other._stream = self._cupy.cuda.Stream(non_blocking=True)
        return other

    @contextlib.contextmanager
    def context(self) -> Iterator[None]:
        with self._device():
            # `with stream` would forget a stream that the caller had chosen with `use`.
            previous = self._cupy.cuda.get_current_stream()
            try:
                self._stream.use()
                yield
            finally:
                previous.use()

    @contextlib.contextmanager
    def stopwatch(self) -> Iterator[Stopwatch]:
        """Times the work that the block gives the card."""
        with self.context():
            stopwatch = Stopwatch(self._cupy.cuda)
            stopwatch.start.record()
            yield stopwatch
            stopwatch.end.record()

    def _device(self) -> Any:
        """Makes this card the calling thread's current one for a block.

        Going back to the card before would open it, if the thread has used none yet. So in that
        case this card stays the current one.
        """
        device = self._cupy.cuda.Device(self.ordinal)
        if self._cupy.cuda.runtime.getDevice() != self.ordinal and not self._has_context():
            device.use()
        return device

    def _has_context(self) -> bool:
        with contextlib.suppress(Exception):  # The driver refuses until something has started it.
            return bool(self._cupy.cuda.driver.ctxGetCurrent())
        return False

    def _require_supported(self) -> None:
        capability = int(self._device().compute_capability)
        found = f"backend='cupy' found a card of compute capability {capability / 10}"
        if capability < min(_OLDEST_CARD.values()):
            raise _TooOld(f"{found}, and the oldest that works is 7.0 (Volta). Use backend='auto'.")
        cuda = self._cupy.cuda.nvrtc.getVersion()[0]
        if capability < _OLDEST_CARD.get(cuda, _OLDEST_CARD[13]):
            raise _TooOld(
                f"{found}, which CUDA {cuda} has dropped. Run `pip uninstall cupy-cuda{cuda}x`, "
                'and then, in a clone, `pip install ".[cuda12]"`.'
            )

    def description(self) -> str:
        runtime = self._cupy.cuda.runtime
        name, driver = (
            runtime.getDeviceProperties(self.ordinal)["name"],
            runtime.driverGetVersion(),
        )
        nvrtc = ".".join(map(str, self._cupy.cuda.nvrtc.getVersion()))
        return (
            f"{name.decode()}, CuPy {self._cupy.__version__}, NVRTC {nvrtc}, "
            f"driver for CUDA {driver // 1000}.{driver % 1000 // 10}"
        )

    def card(self) -> Card:
        with self._device() as device:
            attributes = device.attributes
            pooled = self._cupy.get_default_memory_pool().free_bytes()
            return Card(
                attributes["MultiProcessorCount"],
                attributes["MultiProcessorCount"] * attributes["MaxThreadsPerMultiProcessor"],
                attributes["MaxSharedMemoryPerBlockOptin"],
                device.mem_info[0] + pooled,
                attributes.get("ClockRate") or Card._field_defaults["kilohertz"],
            )

    def compile(self, text: str, *names: str) -> Sequence[GpuKernel]:
        # CuPy writes the source to a file in the locale's encoding, which may know only ASCII.
        if not text.isascii():
            text = re.sub(r"[^\0-\x7f]", lambda found: f"\\U{ord(found[0]):08x}", text)
        with self.context():
            options = OPTIONS + quicker_options(text, self._cupy.cuda.nvrtc.getVersion())
            try:
                module = self._cupy.RawModule(code=text, options=options)
                functions = [module.get_function(name) for name in names]
            except self._cupy.cuda.compiler.CompileException as error:
                raise BackendError(
                    f"NVRTC could not compile the kernel:\n{error}\n{IF_IT_DOES_NOT_COMPILE}"
                ) from None
            return [
                GpuKernel(self, function, one_block_a_run=name in ("gpude_evolve", "gpude_plan"))
                for name, function in zip(names, functions)
            ]

    def upload(self, array: Array) -> Any:
        with self.context():
            return self._cupy.asarray(np.ascontiguousarray(array))

    def download(self, array: Any) -> Any:
        with self.context():
            return array.get() if isinstance(array, self.array_type) else array

    def empty(self, count: int, dtype: Any) -> Any:
        with self.context():
            return self._cupy.empty(count, dtype)

    def slab(self, rows: int, first_row: Array) -> Any:
        if rows == 1:
            return self.upload(first_row)
        size = first_row.size
        slab = self.empty(rows * size, np.uint8).reshape(rows, size)
        self._copy((slab, 0, size), (self.upload(first_row), 0, 0), rows, size)
        return slab

    def write(self, slab: Any, offset: int, content: Array) -> None:
        self._copy(
            (slab, offset, slab.shape[1]),
            (self.upload(content), 0, content.shape[1]),
            *content.shape,
        )

    def read(self, slab: Any, offset: int, count: int) -> Array:
        rows, size = slab.shape
        if rows * size <= _SMALL_SLAB:
            return np.array(self.download(slab)[:, offset : offset + count])
        content = self.empty(rows * count, np.uint8).reshape(rows, count)
        self._copy((content, 0, count), (slab, offset, size), rows, count)
        return np.asarray(self.download(content))

    def _copy(
        self, to: tuple[Any, int, int], origin: tuple[Any, int, int], rows: int, count: int
    ) -> None:
        """Copies `count` bytes of each row.

        A side is an array, an offset in a row, and a stride.
        """
        if not count:
            return
        sides = [
            (array, np.int64(first // 4), np.int64(stride // 4))
            for array, first, stride in (to, origin)
        ]
        words = min(rows * count // 4, _MOST_COPYING_THREADS)
        self._copier(1, words, [*sides[0], *sides[1], np.int64(rows), np.int64(count // 4)])

    @functools.cached_property
    def _copier(self) -> GpuKernel:
        return self.compile(source.join("gpu/rows.cuh", "gpu", {}), "gpude_copy")[0]

    def free_pooled_memory(self) -> None:
        """Gives the driver back what CuPy's pool keeps for this stream."""
        with self._device():
            self._cupy.get_default_memory_pool().free_all_blocks(stream=self._stream)
