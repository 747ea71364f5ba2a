"""What every backend offers, and how it sizes its launches."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from gpude._typing import Table
from gpude.algorithms.batch import Rounds
from gpude.algorithms.method import Field, Method
from gpude.algorithms.rules import Rules
from gpude.backends.scorer import Scorer

# Short enough for a display's watchdog, Ctrl-C, a progress bar and checkpoints.
LAUNCH_SECONDS = 0.2


class BackendError(RuntimeError):
    """A backend cannot run here, or could not compile."""


class Job(NamedTuple):
    """Everything about a batch that is the same for all its runs."""

    rules: Rules
    method: Method[Any]
    scorer: Scorer

    @property
    def kept_fields(self) -> dict[str, Field]:
        """A run's state between generations, which is the same on every backend."""
        return {name: field for name, field in self.method.fields.items() if field.use != "scratch"}

    @property
    def runs_for_python(self) -> int:
        """How many runs a Python objective serves together. Their generation is all or nothing,
        so it has just enough points to pay for a round's calls."""
        return max(1, (16_384 if self.scorer.vectorized else 512) // self.method.size)


class Engine(Protocol):
    """Evolves a chunk of runs. Whatever a call raises, every run is left between generations."""

    @property
    def name(self) -> str: ...

    @property
    def capacity(self) -> int:
        """The most runs that a chunk should have."""

    def load(self, state: Table) -> None: ...

    def advance(self, deadline: float) -> None:
        """Works for a short while, and not much past `deadline` on the monotonic clock."""

    def read(self, names: Sequence[str]) -> Table: ...


class SteppedEngine(Engine, Protocol):
    def rounds(self) -> Rounds[None]:
        """One generation of all runs, whose points the caller scores."""


class Pacer:
    """Sizes each launch of one chunk from the time that the last one took."""

    def __init__(self) -> None:
        self._work = 1.0  # In generations of one run.
        # As runs finish, the rest cannot take over their share: a card ran them side by side.
        self._generations = 1.0
        self.expected_seconds = 0.0  # Of the next launch, if generations go on costing the same.

    @contextlib.contextmanager
    def launch(self, runs: int, deadline: float, at_least: int) -> Iterator[tuple[int, int]]:
        """Gives how many of `runs` to launch, and for how many generations."""
        runs = min(runs, max(int(self._work), at_least))
        generations = max(1, int(min(self._work / runs, self._generations, 2**30)))
        started = time.monotonic()
        yield runs, generations
        now = time.monotonic()
        growth = min(min(LAUNCH_SECONDS, deadline - now) / max(now - started, 1e-6), 8)
        self._work, self._generations = runs * generations * growth, generations * growth
        self.expected_seconds = (now - started) * growth


def drive(rounds: Rounds[None], score: Callable[[Any, Any], Any]) -> None:
    """Answers every round's request. Scoring is outside the generator, which would turn a
    StopIteration from the objective into another error."""
    request = next(rounds, None)
    while request is not None:
        scores = score(*request)
        try:
            request = rounds.send(scores)
        except StopIteration:
            return


@contextlib.contextmanager
def uninterrupted(on_interrupt: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Holds Ctrl-C back until the block ends, so that it never leaves a state half written."""
    is_main = threading.current_thread() is threading.main_thread()
    previous = signal.getsignal(signal.SIGINT) if is_main else None
    if not callable(previous):
        yield
        return

    held: list[tuple[Any, ...]] = []

    def hold(*arguments: Any) -> None:
        held.append(arguments)
        on_interrupt()

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if held:
            previous(*held[0])
