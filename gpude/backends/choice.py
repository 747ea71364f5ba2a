"""Picks the backend that was asked for, or the best that can run."""

import contextlib
import ctypes
import functools
import importlib.util
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base import checks
from gpude._base.typing import Array
from gpude.backends.compiled import DeviceScorer
from gpude.backends.cpu import compiler
from gpude.backends.cpu.native_engine import Host, NativeEngine
from gpude.backends.cpu.numpy_engine import NumpyEngine, NumpyScorer
from gpude.backends.engine import BackendError, Engine, Job, SteppedEngine
from gpude.backends.gpu.card import Gpu
from gpude.backends.gpu.cupy_engine import CupyEngine
from gpude.backends.gpu.many_cards import ManyCards
from gpude.backends.scorer import Scorer

BACKENDS = ("auto", "cupy", "native", "numpy")


class Hardware(NamedTuple):
    """Where to compute, as the caller asked for it."""

    backend: str = "auto"
    threads: int | None = None
    devices: tuple[int, ...] | None = None

    @classmethod
    def checked(cls, backend: Any, threads: Any = None, devices: Any = None) -> "Hardware":
        checks.one_of("backend", backend, BACKENDS)
        if threads is not None:
            threads = checks.whole_number("threads", threads, 1, 4096)
        if devices is not None:
            label = f"devices={checks.shown(devices)}"
            listed = devices if isinstance(devices, Sequence | np.ndarray) else [devices]
            devices = tuple(checks.whole_number("devices", ordinal) for ordinal in listed)
            if not devices or len(set(devices)) < len(devices):
                raise ValueError(f"{label}: give one or more cards, each once, such as [0, 1].")
            if backend not in ("auto", "cupy"):
                raise ValueError(f"{label} with backend={backend!r}: cards need backend='cupy'.")
        return cls(backend, threads, devices)


def require(backend: str) -> None:
    """Raises a BackendError that says how to get `backend`, unless it can run."""
    if backend == "cupy":
        Gpu()
    elif backend == "native":
        compiler.require_working()


def available_backends() -> list[str]:
    """The backends that can run on this machine, fastest first."""
    return [backend for backend in BACKENDS[1:] if _can_run(backend)]


def _can_run(backend: str) -> bool:
    if backend == "cupy" and "cupy" not in sys.modules and not _may_have_a_card():
        return False
    with contextlib.suppress(BackendError):
        require(backend)
        return True
    return False


@functools.cache
def _may_have_a_card() -> bool:
    """Asked first, because importing CuPy takes longer than many a whole optimisation."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return importlib.util.find_spec("cupy") is not None


def resolve(hardware: Hardware, fused: bool) -> str:
    if hardware.devices:
        return "cupy"
    if hardware.backend != "auto":
        require(hardware.backend)
        return hardware.backend
    # A card gains nothing if every point has to come back to Python.
    return next(backend for backend in BACKENDS[1 if fused else 2 :] if _can_run(backend))


def open_engine(job: Job, hardware: Hardware, runs: int) -> Engine:
    backend = resolve(hardware, job.scorer.fused)
    if backend == "numpy":
        return NumpyEngine(job)
    if backend == "native":
        return NativeEngine(job, hardware.threads)
    gpus = [Gpu(ordinal) for ordinal in hardware.devices or [None]]
    share, on_device = -(-runs // len(gpus)), hardware.backend == "cupy"
    engines = [CupyEngine(job, gpu, share, on_device) for gpu in gpus]
    return engines[0] if len(engines) == 1 else ManyCards(engines, parallel=job.scorer.fused)


def open_stepped_engine(job: Job, hardware: Hardware, runs: int) -> SteppedEngine:
    backend = resolve(hardware, fused=False)
    if backend == "numpy":
        return NumpyEngine(job)
    if backend == "native":
        return NativeEngine(job, threads=1, stepped=True)
    return CupyEngine(job, Gpu(), runs, on_device=False, stepped=True)


def open_scorer(
    scorer: Scorer, backend: str, dim: int, dtype: np.dtype[Any]
) -> Callable[[Array, Array], Array]:
    """A function from host points and noise to host scores."""
    # A few points are not worth a compile, unless there is no other way.
    if backend == "numpy" or (backend == "auto" and not scorer.user_code):
        return NumpyScorer(scorer, dtype)
    device = Gpu() if resolve(Hardware(backend), scorer.fused) == "cupy" else Host()
    return DeviceScorer(device, scorer, dim, dtype, on_device=backend == "cupy").from_host
