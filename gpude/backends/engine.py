"""What every backend offers, and how it sizes its launches."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.arrays import Proposal, Rounds
from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.method import Field, Method
from gpude.backends import memory
from gpude.backends.python.score_cache import ScoreCache
from gpude.backends.scorer import Scorer

# Short enough for a display's watchdog, Ctrl-C, a progress bar and checkpoints.
LAUNCH_SECONDS = 0.2
ALL = slice(None)


class BackendError(RuntimeError):
    """A backend cannot run here, or could not compile."""


class KernelSpec(NamedTuple):
    """Everything about a batch that is the same for all its runs."""

    config: RunConfig
    method: Method[Any]
    scorer: Scorer
    score_cache: ScoreCache
    is_watched: bool = True  # Whether a callback or a checkpoint wants results from the start.

    @property
    def kept_fields(self) -> dict[str, Field]:
        """A run's state between generations, which is the same on every backend."""
        return {name: field for name, field in self.method.fields.items() if field.use != "scratch"}

    @property
    def changing_fields(self) -> list[str]:
        """What a checkpoint stores of a run that is under way."""
        return [name for name, field in self.kept_fields.items() if field.use != "given"]

    @property
    def bytes_per_run(self) -> int:
        return memory.bytes_per_run(self.kept_fields, self.config) + self.scorer.per_run_bytes

    def cut_short(self) -> Columns:
        """The ledger's entries."""
        return self.score_cache.entries(self.config.dim, self.scorer.width, self.config.dtype)

    @property
    def runs_for_python(self) -> int:
        """How many runs a Python objective serves together. An exception undoes a whole
        generation of them, so they are only as many as it takes to outweigh a round's overhead."""
        points = 16_384 if self.scorer.vectorized else 512
        points = min(points, memory.CHUNK_BYTES // max(1, self.scorer.per_run_bytes))
        return max(1, points // self.method.size)


class Engine(Protocol):
    """Evolves a chunk of runs. Whatever a call raises, every run is left between generations."""

    @property
    def name(self) -> str: ...

    @property
    def capacity(self) -> int:
        """The most runs that a chunk should have."""

    def load(self, state: Columns) -> None:
        """`state` has the kept fields, and columns that only pass through, such as "row"."""

    def advance(self, deadline: float) -> None:
        """Works for a short while, and not much past `deadline` on the monotonic clock."""

    def read(self, names: Sequence[str], runs: slice = ALL) -> Columns: ...


class SteppedEngine(Engine, Protocol):
    def rounds(self) -> Rounds[None]:
        """One generation of all runs, whose points the caller scores."""


def running_rows(engine: Engine) -> Array:
    """The rows of the loaded chunk whose runs have not stopped."""
    is_running: Array = engine.read(["status"])["status"] == Status.RUNNING.value
    return is_running.nonzero()[0]


class HostState:
    """Loading and reading, for an engine that keeps its chunk in the host's own arrays."""

    _state: Columns

    def load(self, state: Columns) -> None:
        self._state = {name: array.copy() for name, array in state.items()}

    def read(self, names: Sequence[str], runs: slice = ALL) -> Columns:
        return {name: self._state[name][runs].copy() for name in names}


class Pacer:
    """Sizes each launch of one chunk from the time that the last one took."""

    def __init__(self) -> None:
        self._work = 1.0  # In generations of one run.
        # A card runs a launch's runs side by side, so when some finish, the others do not get
        # quicker. The generations of a launch therefore have a limit of their own.
        self._generations = 1.0
        self.was_cut_short = False  # Set within a launch, it keeps the next from being longer.
        self.expected_seconds = 0.0  # Of the next launch, if generations go on costing the same.

    def start_at(self, runs: int, generations: float) -> None:
        self._work, self._generations = runs * generations, generations

    @contextlib.contextmanager
    def launch(self, runs: int, deadline: float, at_least: int) -> Iterator[tuple[int, int]]:
        """Gives how many of `runs` to launch, and for how many generations."""
        runs = min(runs, max(int(self._work), at_least))
        generations = max(1, int(min(self._work / runs, self._generations, 2**30)))
        started, self.was_cut_short = time.monotonic(), False
        yield runs, generations
        now = time.monotonic()
        growth = min(
            min(LAUNCH_SECONDS, deadline - now) / max(now - started, 1e-6),
            1 if self.was_cut_short else 8,
        )
        self._work, self._generations = runs * generations * growth, generations * growth
        self.expected_seconds = (now - started) * growth


def drive(
    rounds: Rounds[None], score: Callable[[Proposal, ScoreCache], Any], score_cache: ScoreCache
) -> None:
    """Answers every round's proposal. Scoring is outside the generator, which would turn a
    StopIteration from the objective into another error."""
    score_cache.begin_generation()
    try:
        proposal = next(rounds, None)
        while proposal is not None:
            scores = score(proposal, score_cache)
            try:
                proposal = rounds.send(scores)
            except StopIteration:
                break
    except BaseException:
        score_cache.keep_generation()
        raise
    score_cache.settle_generation()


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
