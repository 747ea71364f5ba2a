"""Several cards as one engine, each with its share of the chunk."""

import concurrent.futures
from collections.abc import Sequence

import numpy as np

from gpude._base import columns
from gpude._base.typing import Columns
from gpude.backends.engine import Engine, running_rows, uninterrupted


class ManyCards:
    name = "cupy"

    def __init__(self, engines: Sequence[Engine], parallel: bool) -> None:
        self._engines = self._loaded = engines
        self._parallel = parallel  # A Python objective need not be safe to call from threads.
        self.capacity = len(engines) * min(engine.capacity for engine in engines)

    def load(self, state: Columns) -> None:
        runs = np.arange(len(state["number"]))
        self._loaded = self._engines[: len(runs)]
        for engine, share in zip(self._loaded, np.array_split(runs, len(self._loaded))):
            engine.load(columns.take(state, share))

    def advance(self, deadline: float) -> None:
        busy = [engine for engine in self._loaded if len(running_rows(engine))]
        if not self._parallel:
            for engine in busy:
                engine.advance(deadline)
            return
        with uninterrupted(), concurrent.futures.ThreadPoolExecutor(len(busy)) as pool:
            list(pool.map(lambda engine: engine.advance(deadline), busy))

    def read(self, names: Sequence[str]) -> Columns:
        return columns.concatenate([engine.read(names) for engine in self._loaded])
