"""The arguments that decide where and for how long a call works, but not its result."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, NamedTuple, Self

from gpude._base import checks
from gpude._base.typing import Executor, FilePath, WorkersLike
from gpude.backends.choice import Hardware, can_run, require
from gpude.backends.python.workers import Workers, fork_now


class Execution(NamedTuple):
    """The fields mean what they do in `minimize`."""

    hardware: Hardware
    deadline: float  # When `max_seconds` will have passed, on the monotonic clock.
    workers: Workers
    executor: Executor | None
    callback: Callable[[Any], object] | None  # It takes a Result or a Study.
    callback_every: int  # 0 for between launches.
    progress: bool | None
    checkpoint: FilePath | None

    @classmethod
    def checked(
        cls,
        *,
        backend: str,
        max_seconds: float | None,
        workers: WorkersLike | None,
        threads: int | None,
        progress: bool | None,
        callback: Callable[[Any], object] | None,
        callback_every: int | None = None,
        checkpoint: FilePath | None = None,
        devices: Sequence[int] | None = None,
        executor: Executor | None = None,
    ) -> Self:
        seconds = math.inf if max_seconds is None else max_seconds
        deadline = time.monotonic() + checks.real_number("max_seconds", seconds, 0)
        hardware = Hardware.checked(backend, threads, devices)
        pool = Workers(1 if workers is None else workers)
        if executor is None:
            require(backend, hardware.devices)
        elif not hasattr(executor, "submit"):
            raise TypeError(
                f"executor={checks.shown(executor)}: give a Dask Client or a "
                "concurrent.futures.Executor."
            )
        elif pool.are_others:
            raise ValueError(
                f"workers={checks.shown(workers)} with an executor: give one of the two. workers "
                "spreads the points of a run, and executor spreads the runs."
            )
        elif backend in ("auto", "cupy"):
            fork_now(executor)
        if not (callback is None or callable(callback)):
            raise TypeError(f"callback={checks.shown(callback)}: give a function of the result.")
        every = 0
        if callback_every is not None:
            every = checks.whole_number("callback_every", callback_every, 1, 2**31)
            if callback is None:
                raise ValueError(f"callback_every={every} without a callback: give callback= too.")
        progress = None if progress is None else checks.flag("progress", progress)
        return cls(hardware, deadline, pool, executor, callback, every, progress, checkpoint)

    @property
    def local_hardware(self) -> Hardware:
        """Where this process scores a few points itself. It may lack its executor's cards."""
        wants_card = self.executor is not None and self.hardware.backend == "cupy"
        # A pool of processes has this machine's cards. To ask would open one, and spoil a fork.
        is_elsewhere = wants_card and not isinstance(self.executor, futures.ProcessPoolExecutor)
        return Hardware() if is_elsewhere and not can_run("cupy") else self.hardware
