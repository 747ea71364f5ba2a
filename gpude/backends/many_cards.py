"""Several cards as one engine, each with its share of the chunk."""

import concurrent.futures
from collections.abc import Sequence

import numpy as np

from gpude import _tables
from gpude._status import Status
from gpude._typing import Table
from gpude.backends.engine import Engine, uninterrupted


class ManyCards:
    name = "cupy"

    def __init__(self, engines: Sequence[Engine], parallel: bool) -> None:
        self._engines = self._loaded = engines
        self._parallel = parallel  # A Python objective need not be safe to call from threads.
        self.capacity = len(engines) * min(engine.capacity for engine in engines)

    def load(self, state: Table) -> None:
        runs = np.arange(len(state["number"]))
        self._loaded = self._engines[: len(runs)]
        for engine, share in zip(self._loaded, np.array_split(runs, len(self._loaded))):
            engine.load(_tables.take(state, share))

    def advance(self, deadline: float) -> None:
        busy = [e for e in self._loaded if (e.read(["status"])["status"] == Status.RUNNING).any()]
        if not self._parallel:
            for engine in busy:
                engine.advance(deadline)
            return
        with uninterrupted(), concurrent.futures.ThreadPoolExecutor(len(busy)) as pool:
            list(pool.map(lambda engine: engine.advance(deadline), busy))

    def read(self, names: Sequence[str]) -> Table:
        return _tables.concatenate([engine.read(names) for engine in self._loaded])
