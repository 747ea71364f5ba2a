"""What every backend offers."""

from collections.abc import Sequence
from typing import Any, Protocol

from gpude._base.public import public
from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.arrays import Proposal, Rounds
from gpude.backends.python.deadline import Deadline
from gpude.backends.python.score_cache import ScoreCache
from gpude.backends.spec import KernelSpec

ALL = slice(None)


@public
class BackendError(RuntimeError):
    """A backend cannot run here, or could not compile."""


class Engine(Protocol):
    """Evolves a chunk of runs. Whatever a call raises, every run is left between generations."""

    @property
    def name(self) -> str: ...

    @property
    def capacity(self) -> int:
        """The most runs that a chunk should have."""

    def load(self, state: Columns) -> None:
        """Takes a chunk's state: the kept fields, and columns that only pass through, as "row"
        does.
        """

    def advance(self, deadline: float) -> None:
        """Works for a short while, and not much past `deadline` on the monotonic clock."""

    def read(self, names: Sequence[str], runs: slice = ALL) -> Columns: ...


class SteppedEngine(Engine, Protocol):
    """An engine whose points the caller scores, as for ask and tell."""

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


class ScoringFunction(Protocol):
    """Gives the scores of a proposal's points."""

    def __call__(
        self,
        proposal: Proposal,
        score_cache: ScoreCache | None = ...,
        deadline: Deadline | None = ...,
    ) -> Any: ...


def drive(rounds: Rounds[None], score: ScoringFunction, spec: KernelSpec) -> None:
    """Answers every round's proposal. Scoring is outside the generator, which would turn a
    StopIteration from the objective into another error."""
    with spec.score_cache.generation():
        proposal = next(rounds, None)
        while proposal is not None:
            scores = score(proposal, spec.score_cache, spec.deadline)
            try:
                proposal = rounds.send(scores)
            except StopIteration:
                break
