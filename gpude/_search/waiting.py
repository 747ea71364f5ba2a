"""The batches that wait for their turn, while the kernels of the first few are compiled."""

import collections
import concurrent.futures
import itertools
from collections.abc import Sequence

from gpude._search.scheduler import Scheduler
from gpude.backends.ahead import Compiles, CompilingAhead

_AHEAD_A_THREAD = 4  # Batches. Several may share a kernel, and one compile may be long.


class WaitingBatches:
    """A queue of batches. Without `ahead`, each is compiled when its engine is opened."""

    def __init__(self, batches: Sequence[Scheduler], ahead: CompilingAhead | None) -> None:
        self._batches = collections.deque(batches)
        self._starts = (
            ahead.start(spec.kernel_spec, spec.runs, spec.selection.is_listed) if ahead else []
            for spec in (batch.spec for batch in batches)
        )
        window = itertools.islice(self._starts, _AHEAD_A_THREAD * ahead.threads if ahead else 1)
        self._compiles: collections.deque[Compiles] = collections.deque(window)

    def __len__(self) -> int:
        return len(self._batches)

    @property
    def first(self) -> Scheduler:
        return self._batches[0]

    def is_compiled(self, within_seconds: float = 0) -> bool:
        """Whether the first batch's kernels are."""
        compiles = self._compiles[0]
        return not (compiles and concurrent.futures.wait(compiles, within_seconds).not_done)

    def drop_first(self) -> None:
        self._batches.popleft()
        self._compiles.popleft()
        self._compiles.extend(itertools.islice(self._starts, 1))
