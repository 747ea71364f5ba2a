"""What every backend offers."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from gpude._base.public import public
from gpude._base.status import Status
from gpude._base.typing import Array, Columns
from gpude.algorithms.shared.arrays import Proposal, Rounds
from gpude.backends.python.deadline import Deadline
from gpude.backends.python.score_cache import ScoreCache
from gpude.backends.spec import KernelSpec

ALL = slice(None)


IF_IT_DOES_NOT_COMPILE = (
    "If those lines are in your CudaObjective, mend its body. Otherwise run `gpude doctor` to "
    "check the compiler, or use backend='numpy', which needs none."
)


@public
class BackendError(RuntimeError):
    """The error for a backend that cannot run here, or could not compile a kernel.

    Examples
    --------
    >>> gpude.minimize(gpude.CudaObjective("return x[0];"), [(0, 1)], backend="numpy")
    Traceback (most recent call last):
    gpude.BackendError: backend='numpy' cannot run a CudaObjective. ...
    """


class Demand(NamedTuple):
    """What an engine's chunk takes of one card, or of the CPU's threads."""

    share: float  # From 1 on, there is no room for more work. Infinity bars it on other cards too.
    card: int | None = None
    stream: object = None
    bytes: int = 0  # Of the card's memory.


ALONE = (Demand(math.inf),)


class Engine(Protocol):
    """Evolves a chunk of runs. Whatever a call raises, every run is left between generations."""

    @property
    def name(self) -> str: ...

    @property
    def capacity(self) -> int:
        """The most runs that a chunk should have."""

    def load(self, state: Columns) -> None:
        """Takes a chunk's state: the kept fields, and columns that only pass through, as "row"
        does. A field that is left out starts as it is declared.
        """

    def advance(self, deadline: float) -> None:
        """Works for a short while, and not much past `deadline` on the monotonic clock.

        The work may go on after the return, and `load`, `advance` and `read` wait for it.
        """

    def resume(self) -> None:
        """Lets the loaded runs go on. All of them have paused."""

    def is_busy(self) -> bool: ...

    def wait(self, hurry: bool = False) -> None:
        """With `hurry`, it ends the work early if it can."""

    def demands(self) -> Sequence[Demand]: ...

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
    """The common part of an engine that keeps its chunk in the host's own arrays.

    Its work ends within `advance`, and it runs beside no other engine.
    """

    _spec: KernelSpec
    _state: Columns

    def resume(self) -> None:
        self._state["status"][:] = Status.RUNNING.value

    def is_busy(self) -> bool:
        return False

    def wait(self, hurry: bool = False) -> None:
        pass

    def demands(self) -> Sequence[Demand]:
        return ALONE

    def load(self, state: Columns) -> None:
        state = self._spec.method.fields.at_start(len(state["number"])) | state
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
