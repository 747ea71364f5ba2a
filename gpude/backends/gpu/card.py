"""One NVIDIA card through CuPy. Every CuPy call that gpude makes is in this file."""

import importlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.backends import source
from gpude.backends.engine import BackendError

# Without contraction, the operators round as they do on the other backends.
OPTIONS = ("--std=c++17", "--fmad=false")
WARP = 32
MAX_BLOCK = 256  # At 255 registers a thread, a larger block would not fit on any card.
_MAX_GRID_Y = 65_535
_DEFAULT_SHARED_BYTES = 48 * 1024

_PROBE = 'extern "C" __global__ void gpude_probe(int* answer) { if (!threadIdx.x) *answer = 42; }'
_INSTALL = (
    'In a clone, run `pip install ".[cuda13]"`, or ".[cuda12]" if nvidia-smi shows CUDA 12. '
    "Without a card, use backend='auto'."
)


class Card(NamedTuple):
    multiprocessors: int
    shared_bytes: int  # The most that a block can ask for.
    free_bytes: int


def block_size(items: int, most: int = MAX_BLOCK) -> int:
    """Whole warps that cover `items` in the fewest passes, with the fewest idle lanes."""
    passes = -(-items // (min(most, MAX_BLOCK) // WARP * WARP))
    return -(-items // (passes * WARP)) * WARP


def _cupy() -> Any:
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        message = f"backend='cupy' needs CuPy, which did not import ({error}). {_INSTALL}"
        raise BackendError(message) from error


def device_count() -> int:
    cupy = _cupy()
    try:
        return int(cupy.cuda.runtime.getDeviceCount())
    except Exception as error:
        raise BackendError(
            f"backend='cupy' needs an NVIDIA card and its driver, and found none ({error}). "
            "Check that nvidia-smi lists a card, or use backend='auto'."
        ) from error


class GpuKernel:
    """The one launcher. CuPy passes arguments unchecked, so it takes only sized ones."""

    def __init__(self, gpu: "Gpu", function: Any, one_block_a_run: bool) -> None:
        self._gpu, self._function, self._one_block_a_run = gpu, function, one_block_a_run
        self._most_threads = int(function.max_threads_per_block)
        self.static_shared_bytes = int(function.shared_size_bytes)

    def __call__(self, runs: int, items: int, args: Sequence[Any], shared_bytes: int = 0) -> None:
        for argument in args:
            is_struct = isinstance(argument, np.ndarray) and argument.dtype.names is not None
            is_array = isinstance(argument, self._gpu.array_type) and argument.flags.c_contiguous
            if not (is_struct or is_array or isinstance(argument, np.integer)):
                raise TypeError(f"A kernel cannot take {type(argument).__name__}.")
        threads = block_size(items, self._most_threads)
        blocks = 1 if self._one_block_a_run else min(-(-items // threads), _MAX_GRID_Y)
        with self._gpu.context():
            if shared_bytes + self.static_shared_bytes > _DEFAULT_SHARED_BYTES:
                self._function.max_dynamic_shared_size_bytes = shared_bytes
            self._function((runs, blocks), (threads,), tuple(args), shared_mem=shared_bytes)


class Gpu:
    platform: source.Platform = "gpu"

    def __init__(self, ordinal: int | None = None) -> None:
        """Opens a card, by default CuPy's current one, and proves that it can run a kernel."""
        count, self._cupy = device_count(), _cupy()
        if count == 0:
            raise BackendError(
                "backend='cupy' found a driver but no card. See CUDA_VISIBLE_DEVICES."
            )
        if ordinal is not None and ordinal >= count:
            raise ValueError(f"devices has {ordinal}: this machine's cards are 0 to {count - 1}.")
        self.array_type = self._cupy.ndarray
        try:
            self._ordinal = self._cupy.cuda.runtime.getDevice() if ordinal is None else ordinal
            answer = self.empty(1, np.int32)
            self.compile(_PROBE, "gpude_probe")[0](1, 1, [answer])
            if self.download(answer)[0] != 42:
                raise BackendError("it gave a wrong answer")
        except Exception as error:
            message = (
                f"backend='cupy' found a card but could not run a kernel ({error}). {_INSTALL}"
            )
            raise BackendError(message) from error

    def context(self) -> Any:
        """Makes this card the calling thread's current one."""
        return self._cupy.cuda.Device(self._ordinal)

    def card(self) -> Card:
        with self.context() as device:
            attributes = device.attributes
            pooled = self._cupy.get_default_memory_pool().free_bytes()
            return Card(
                attributes["MultiProcessorCount"],
                attributes["MaxSharedMemoryPerBlockOptin"],
                device.mem_info[0] + pooled,
            )

    def compile(self, text: str, *names: str) -> Sequence[GpuKernel]:
        with self.context():
            try:
                module = self._cupy.RawModule(code=text, options=OPTIONS)
                functions = [module.get_function(name) for name in names]
            except self._cupy.cuda.compiler.CompileException as error:
                raise BackendError(f"NVRTC could not compile the kernel:\n{error}") from None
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

    def synchronize(self) -> None:
        self.context().synchronize()
