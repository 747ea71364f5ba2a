"""Compiles the kernels of a call's later batches on other threads, while the earlier ones run.

The compilers' caches hand the work over. A failure is left for the engine to meet, and to report.
"""

import concurrent.futures
import contextlib
import functools
from collections.abc import Iterable

from gpude.backends import choice
from gpude.backends.compiled import Device, Module
from gpude.backends.cpu.host import Host
from gpude.backends.cpu.native_engine import native_modules
from gpude.backends.engine import BackendError
from gpude.backends.gpu.card import Card, Gpu
from gpude.backends.gpu.paths import choose_path, fits_one_card, gpu_modules
from gpude.backends.python.workers import usable_threads
from gpude.backends.spec import KernelSpec

Compiles = list[concurrent.futures.Future[object]]


class CompilingAhead:
    """A pool of threads that compile. Each source is compiled once."""

    def __init__(self, hardware: choice.Hardware) -> None:
        self._hardware, self.threads = hardware, hardware.threads or usable_threads()
        self._pool = concurrent.futures.ThreadPoolExecutor(self.threads, "gpude-compile")
        self._started: dict[int, concurrent.futures.Future[object]] = {}  # By the source's hash.

    def start(self, spec: KernelSpec, runs: int, is_listed: bool) -> Compiles:
        """Starts on what `open_engine` would compile for a batch."""
        with contextlib.suppress(Exception):
            return [self._started_on(*job) for job in self._jobs(spec, runs, is_listed)]
        return []

    def _jobs(
        self, spec: KernelSpec, runs: int, is_listed: bool
    ) -> Iterable[tuple[Device, Module]]:
        hardware = self._hardware
        if choice.tries_a_card(spec, hardware, runs, is_listed) and self._card:
            gpu, card = self._card
            cards = 1 if fits_one_card(spec, runs, card) else len(hardware.devices or [None])
            share = -(-runs // cards)
            return ((gpu, module) for module in gpu_modules(spec, choose_path(spec, share, card)))
        is_native = choice.resolve(hardware, suits_a_card=False) == "native"
        return ((Host(), module) for module in native_modules(spec)) if is_native else ()

    @functools.cached_property
    def _card(self) -> tuple[Gpu, Card] | None:
        with contextlib.suppress(BackendError):
            return (gpu := self._hardware.first_card()), gpu.card()
        return None

    def _started_on(self, device: Device, module: Module) -> concurrent.futures.Future[object]:
        if (key := hash(module)) not in self._started:
            self._started[key] = self._pool.submit(module.compiled_for, device)
        return self._started[key]

    def close(self) -> None:
        """Drops what has not started. A compile under way ends by itself, and is cached."""
        self._pool.shutdown(wait=False, cancel_futures=True)
