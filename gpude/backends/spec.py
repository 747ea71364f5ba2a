"""`KernelSpec`: what an engine is opened with."""

from typing import Any, NamedTuple

from gpude.algorithms.shared.config import RunConfig
from gpude.algorithms.shared.evaluations import Evaluations
from gpude.algorithms.shared.method import Method
from gpude.backends import memory
from gpude.backends.python.deadline import Deadline
from gpude.backends.python.score_cache import ScoreCache
from gpude.backends.scorer import Scorer

_OPERATIONS_A_COORDINATE = 20  # Of drawing, mutating, crossing and repairing it.
# The points of a round that outweigh its overhead, for vectorised functions and for others.
_VECTORIZED_POINTS, _SINGLE_POINTS = 16_384, 512


class KernelSpec(NamedTuple):
    """Everything about a batch that is the same for all its runs."""

    config: RunConfig
    method: Method[Any]
    scorer: Scorer
    score_cache: ScoreCache
    deadline: Deadline
    is_watched: bool = True  # Whether a callback or a checkpoint wants results from the start.

    @property
    def kept_fields(self) -> tuple[str, ...]:
        return self.method.fields.kept

    @property
    def changing_fields(self) -> tuple[str, ...]:
        return self.method.fields.changing

    @property
    def bytes_per_run(self) -> int:
        return self.method.fields.kept_bytes + self.scorer.per_run_bytes

    @property
    def operations_per_evaluation(self) -> int:
        """A rough count of the compiled work for one trial, from its draws to its score."""
        return _OPERATIONS_A_COORDINATE * self.config.dim + self.scorer.operations

    @property
    def most_evaluations(self) -> int:
        """About how many evaluations one run makes if it goes on to its limits."""
        limits = self.config.limits
        return min(limits.max_evaluations, self.method.size * (limits.max_generations + 1))

    def cut_short(self) -> Evaluations:
        """The evaluations of the generations that were cut short."""
        return self.score_cache.entries(self.config.dim, self.scorer.width, self.config.dtype)

    @property
    def runs_for_python(self) -> int:
        """How many runs a Python objective serves together. An exception undoes a whole
        generation of them, so they are only as many as it takes to outweigh a round's overhead."""
        points = _VECTORIZED_POINTS if self.scorer.vectorized else _SINGLE_POINTS
        points = min(points, memory.CHUNK_BYTES // max(1, self.scorer.per_run_bytes))
        return max(1, points // self.method.size)
