"""Why a run stopped."""

import enum

from gpude._base.public import public


@public
class Status(enum.IntEnum):
    """Why a run or a fit ended: the values of `result.runs.status` and of `fits.status`.

    The numbers are stored in files and never change.

    Attributes
    ----------
    TARGET
        The run reached its target.
    CONVERGED
        Its population converged to `xtol` or `ftol`. In `solve` and `fit`, enough searches agreed.
    MAX_EVALUATIONS, MAX_GENERATIONS, PATIENCE, MAX_SECONDS
        It met the limit of that name.
    CALLBACK, INTERRUPTED, RUNNING
        The callback stopped it; Ctrl-C or an exception did; or it is still under way.
    ALL_NAN, INFEASIBLE
        It stopped without a finite value, or without a feasible point.
    EVOLVED, UNCONFIRMED
        Too few descents agreed on a fit. Evolution then settled it, or did not.
    MASKED, BAD_DATA, TOO_FEW_POINTS
        The data set was left out, is unusable, or has fewer points than free parameters.

    Examples
    --------
    >>> gpude.Status(1).name, gpude.Status.TARGET.message
    ('TARGET', 'Reached the target.')
    """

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
    # Only `fit` gives the rest.
    EVOLVED = 11
    UNCONFIRMED = 12
    MASKED = 13
    BAD_DATA = 14
    TOO_FEW_POINTS = 15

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
    Status.EVOLVED: "Too few descents agreed, and Differential Evolution settled the fit.",
    Status.UNCONFIRMED: (
        "Too few searches came to rest at this fit, so there may be a better one; "
        "raise max_starts, or narrow the bounds."
    ),
    Status.MASKED: "Left out by the mask.",
    Status.BAD_DATA: (
        "The data set has an infinite value, a sigma that is not positive, a negative count, a "
        "missing point beside a covariance matrix, or unusable bounds or p0 of its own."
    ),
    Status.TOO_FEW_POINTS: "Fewer points are left than there are free parameters.",
}
