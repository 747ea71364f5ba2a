"""Picks the backend that was asked for, or the best that can run."""

import contextlib
import ctypes
import functools
import importlib.util
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude._base import checks
from gpude._base.public import public
from gpude._base.typing import Array
from gpude.backends.compiled import DeviceScorer
from gpude.backends.cpu import compiler
from gpude.backends.cpu.host import Host
from gpude.backends.cpu.native_engine import NativeEngine
from gpude.backends.cpu.numpy_engine import NumpyEngine, NumpyScorer
from gpude.backends.cpu.threads import Cores
from gpude.backends.engine import BackendError, Engine, ScoringFunction, SteppedEngine
from gpude.backends.gpu.card import Gpu, NoCard
from gpude.backends.gpu.cupy_engine import CupyEngine
from gpude.backends.gpu.long_launches import PacedScorer
from gpude.backends.gpu.many_cards import ManyCards
from gpude.backends.scorer import Scorer
from gpude.backends.spec import KernelSpec

BACKENDS = ("auto", "cupy", "native", "numpy")

# A search goes to a card only if it has about this many operations: in all, to pay for importing
# CuPy, opening the card and compiling; and in a generation, to keep more than a few threads busy.
_LEAST_WORK_FOR_A_CARD, _LEAST_WORK_A_GENERATION = 2e9, 2e5
_LONG_SECONDS = 1.0  # A call that takes this long on NumPy gets the advice to install a compiler.
# On the numpy backend, roughly: a generation's overhead, and each operation of an evaluation.
_NUMPY_GENERATION_SECONDS, _NUMPY_OPERATION_SECONDS = 1e-3, 2e-9


class Hardware(NamedTuple):
    """Where to compute, as the caller asked for it."""

    backend: str = "auto"
    threads: int | None = None
    devices: tuple[int, ...] | None = None
    # Whether a run may be repeated by its number. It must then go where its batch went.
    is_replayable: bool = True

    @classmethod
    def checked(
        cls, backend: str, threads: int | None = None, devices: Sequence[int] | None = None
    ) -> "Hardware":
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

    def for_a_few_points(self, scorer: Scorer) -> "Hardware":
        """Where to score points too few for a compile. A vectorised function keeps its arrays."""
        is_promised = self.backend == "cupy" and any(p.vectorized for p in scorer.host_functions)
        return self if is_promised else Hardware(devices=self.devices if scorer.user_code else None)

    def first_card(self) -> Gpu:
        return Gpu(self.devices[0] if self.devices else None)

    def cards(self) -> list[Gpu]:
        return [Gpu(ordinal) for ordinal in self.devices or [None]]


def require(backend: str, devices: Sequence[int] | None = None) -> None:
    """Raises a BackendError that says how to get `backend`, unless it can run."""
    if backend == "cupy":
        Gpu(devices[0] if devices else None)
    elif backend == "native":
        compiler.widest_pack()  # It compiles and loads a probe.


@public
def available_backends() -> list[str]:
    """Finds out which backends can run on this machine.

    Returns
    -------
    list of str
        Some of "cupy", "native" and "numpy", fastest first. The command `gpude doctor` says why one
        is missing.

    Examples
    --------
    >>> gpude.available_backends()[-1]
    'numpy'
    """
    return [backend for backend in BACKENDS[1:] if can_run(backend)]


def can_run(backend: str) -> bool:
    if backend == "cupy" and not may_use_cupy():
        return False
    with contextlib.suppress(BackendError):
        require(backend)
        return True
    return False


def may_use_cupy() -> bool:
    return "cupy" in sys.modules or _may_have_a_card()


@functools.cache
def _may_have_a_card() -> bool:
    """Looks for the driver, since importing CuPy takes longer than many a whole optimisation."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return importlib.util.find_spec("cupy") is not None


def resolve(hardware: Hardware, suits_a_card: bool) -> str:
    if hardware.devices:
        return "cupy"
    if hardware.backend != "auto":
        require(hardware.backend)
        return hardware.backend
    return next(backend for backend in BACKENDS[1 if suits_a_card else 2 :] if can_run(backend))


def _is_worth_a_card(spec: KernelSpec, runs: int) -> bool:
    """Goes by the work. A CudaObjective's cost is unknown, so its data stands for it."""
    user_code = spec.scorer.user_code
    each = runs * (spec.operations_per_evaluation + (len(user_code.data) if user_code else 0))
    is_long = each * spec.most_evaluations >= _LEAST_WORK_FOR_A_CARD
    return is_long and each * spec.method.size >= _LEAST_WORK_A_GENERATION


def tries_a_card(spec: KernelSpec, hardware: Hardware, runs: int, is_listed: bool) -> bool:
    if hardware.devices or hardware.backend != "auto":
        return bool(hardware.devices) or hardware.backend == "cupy"
    # A card gains nothing if every point has to come back to Python.
    is_candidate = spec.scorer.fused and may_use_cupy()
    is_a_batch = hardware.is_replayable and (runs > 1 or is_listed)
    return is_candidate and (is_a_batch or _is_worth_a_card(spec, runs))


class FallingBackToTheCpu(NamedTuple):
    """Ends its block quietly if there is no card, and with a warning if the card cannot do it."""

    warned: set[str]  # A study opens an engine for each batch, and they would all say the same.

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if not isinstance(error, BackendError | MemoryError):
            return False
        message = f"The card cannot run this, so the CPU will. {error}"
        if not isinstance(error, NoCard) and message not in self.warned:
            self.warned.add(message)
            warnings.warn(message, stacklevel=checks.callers_level())
        return True


def open_engine(
    spec: KernelSpec,
    hardware: Hardware,
    runs: int,
    is_listed: bool = True,
    warned: set[str] | None = None,
    gpus: Callable[[], list[Gpu]] | None = None,
    cores: Cores | None = None,
) -> Engine:
    """Opens the engine for a batch. Listed runs go where many would, so that a replay is exact.

    `gpus` and `cores` are for a batch that shares the hardware with others.
    """
    gpus = gpus or hardware.cards
    if hardware.devices or hardware.backend == "cupy":
        return on_cards(spec, hardware, runs, gpus())
    if tries_a_card(spec, hardware, runs, is_listed):
        with FallingBackToTheCpu(set() if warned is None else warned):
            return on_cards(spec, hardware, runs, gpus())
    if hardware.backend != "native" and resolve(hardware, suits_a_card=False) == "numpy":
        if hardware.backend == "auto" and _seconds_on_numpy(spec, runs) > _LONG_SECONDS:
            _recommend_a_compiler()
        return NumpyEngine(spec)
    return NativeEngine(spec, cores or Cores(hardware.threads))


def _seconds_on_numpy(spec: KernelSpec, runs: int) -> float:
    """A rough estimate of a batch's time, without any in the user's plain functions."""
    overhead = _NUMPY_GENERATION_SECONDS / spec.method.size
    work = _NUMPY_OPERATION_SECONDS * runs * spec.operations_per_evaluation
    return spec.most_evaluations * (overhead + work)


@functools.cache  # So that it is said once.
def _recommend_a_compiler() -> None:
    warnings.warn(
        "There is no working C++ compiler, so this runs on NumPy, which is often ten times as "
        "slow. "
        f"{compiler.HOW_TO_GET_ONE} backend='numpy' silences this.",
        stacklevel=checks.callers_level(),
    )


def on_cards(spec: KernelSpec, hardware: Hardware, runs: int, gpus: list[Gpu]) -> Engine:
    share, on_device = -(-runs // len(gpus)), hardware.backend == "cupy"
    engines = [CupyEngine(spec, gpu, share, on_device) for gpu in gpus]
    return engines[0] if len(engines) == 1 else ManyCards(engines, parallel=spec.scorer.fused)


def open_stepped_engine(spec: KernelSpec, hardware: Hardware, runs: int) -> SteppedEngine:
    backend = resolve(hardware, suits_a_card=False)
    if backend == "numpy":
        return NumpyEngine(spec)
    if backend == "native":
        return NativeEngine(spec, Cores(1), stepped=True)
    return CupyEngine(spec, Gpu(), runs, on_device=False, stepped=True)


def open_scorer(
    scorer: Scorer, hardware: Hardware, dim: int, dtype: np.dtype[Any]
) -> ScoringFunction:
    """Opens a function that scores proposals which lie on the host."""
    # A few points are not worth a compile, unless there is no other way.
    backend = hardware.backend
    if backend == "numpy" or (backend == "auto" and not scorer.user_code):
        return NumpyScorer(scorer, dtype)
    if resolve(hardware, scorer.fused) == "cupy":
        return PacedScorer(hardware.first_card(), scorer, dim, dtype, backend == "cupy").from_host
    return DeviceScorer(Host(), scorer, dim, dtype, on_device=False).from_host


def call_with_rows(
    function: Callable[..., Any], arrays: Sequence[Array], hardware: Hardware | None
) -> Any:
    """Calls a vectorised function with the kind of array that the backend promises it."""
    if hardware is None or hardware.backend != "cupy":
        return function(*arrays)
    gpu = hardware.first_card()
    with gpu.context():
        return gpu.download(function(*map(gpu.upload, arrays)))
