"""Why a run stopped."""

import enum

from gpude._base.public import public


@public
class Status(enum.IntEnum):
    """The values of `result.runs.status`. The numbers are stored in files and never change."""

    RUNNING = 0
    TARGET = 1
    MAX_EVALUATIONS = 2
    MAX_GENERATIONS = 3
    PATIENCE = 4
    MAX_SECONDS = 5
    CALLBACK = 6
    INTERRUPTED = 7
    ALL_NAN = 8
    INFEASIBLE = 9
    CONVERGED = 10

    @property
    def message(self) -> str:
        """What happened, and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.RUNNING: "Still running.",
    Status.TARGET: "Reached the target.",
    Status.MAX_EVALUATIONS: "Used all evaluations; raise max_evaluations to search longer.",
    Status.MAX_GENERATIONS: "Ran all generations; raise max_generations to search longer.",
    Status.PATIENCE: "Stopped gaining; raise patience or the population to search further.",
    Status.MAX_SECONDS: "Ran out of time; raise max_seconds, or resume from a checkpoint.",
    Status.CALLBACK: "Stopped by the callback.",
    Status.INTERRUPTED: "Interrupted; pass checkpoint= to be able to resume.",
    Status.ALL_NAN: (
        "The objective was NaN at every point, or its best value is infinite; "
        "check it and the bounds."
    ),
    Status.INFEASIBLE: (
        "Found no feasible point, so x has the least violation; "
        "the constraints may contradict each other."
    ),
    Status.CONVERGED: "The population has converged, to within xtol or ftol.",
}
