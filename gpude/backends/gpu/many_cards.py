"""Several cards as one engine, each with its share of the chunk."""

import concurrent.futures
from collections.abc import Sequence

import numpy as np

from gpude._base import columns
from gpude._base.interrupts import uninterrupted
from gpude._base.typing import Columns
from gpude.backends.engine import ALL, Demand, running_rows
from gpude.backends.gpu.cupy_engine import CupyEngine


class ManyCards:
    """An engine that deals a chunk's runs out to the engines of several cards."""

    name = "cupy"

    def __init__(self, engines: Sequence[CupyEngine], parallel: bool) -> None:
        self._engines = self._loaded = engines
        self._parallel = parallel  # A Python objective need not be safe to call from threads.
        self.capacity = len(engines) * min(engine.capacity for engine in engines)

    def load(self, state: Columns) -> None:
        runs = np.arange(len(state["number"]))
        self._loaded = self._engines[: len(runs)]
        self._shares = np.array_split(runs, len(self._loaded))
        for engine, share in zip(self._loaded, self._shares):
            engine.load(columns.take(state, share))

    def advance(self, deadline: float) -> None:
        busy = [engine for engine in self._loaded if len(running_rows(engine))]
        if not self._parallel or all(engine.works_in_background for engine in busy):
            for engine in busy:
                engine.advance(deadline)
            return
        with uninterrupted(), concurrent.futures.ThreadPoolExecutor(len(busy)) as pool:
            list(pool.map(lambda engine: engine.advance(deadline), busy))

    def resume(self) -> None:
        for engine in self._loaded:
            engine.resume()

    def is_busy(self) -> bool:
        return any(engine.is_busy() for engine in self._loaded)

    def wait(self, hurry: bool = False) -> None:
        for engine in self._loaded:
            engine.wait(hurry)

    def demands(self) -> Sequence[Demand]:
        return [demand for engine in self._loaded for demand in engine.demands()]

    def read(self, names: Sequence[str], runs: slice = ALL) -> Columns:
        start, stop, _ = runs.indices(self._shares[-1][-1] + 1)
        parts = [
            engine.read(names, slice(max(start - share[0], 0), stop - share[0]))
            for engine, share in zip(self._loaded, self._shares)
            if share[0] < stop and start <= share[-1]
        ]
        return columns.concatenate(parts)
