"""The form of `Result.settings`, which files and checkpoints hold as it is."""

from typing import Any, NotRequired, TypedDict

from gpude._base.typing import Array


class ProblemFacts(TypedDict):
    """What is stored about a problem. Its functions are not."""

    name: str
    bounds: Array
    init_bounds: Array
    integrality: Array
    equality_tolerance: float
    optimum: float | None
    constraints: int  # How many values they give.
    # Format version 1 lacks the rest.
    per_run: NotRequired[bool]
    log_scale: NotRequired[list[int]]  # Those variables.
    keep_feasible: NotRequired[list[int]]  # Those values of the constraints.


class ResultSettings(TypedDict):
    """What is needed to repeat a call, the objective aside. The options mean as in `minimize`."""

    problem: ProblemFacts
    algorithm: dict[str, Any]  # Its "name", and its settings, of which each has its own kinds.
    runs: Array
    seed: int
    versions: dict[str, str]
    dtype: str
    max_evaluations: int | None
    max_generations: int | None
    target: float | None
    patience: int | None
    record_at: Array
    record_levels: Array
    init: str | Array
    x0: Array | None
    # Files of earlier format versions lack some of the rest.
    xtol: NotRequired[float | None]
    ftol: NotRequired[float | None]
    guesses: NotRequired[Array | None]
    polish: NotRequired[bool]
    sweepable: NotRequired[list[str]]  # The algorithm's settings that may differ among runs.


def sweepable_settings(settings: ResultSettings) -> dict[str, Any]:
    """The values of the algorithm's settings that may differ from run to run."""
    names = settings.get("sweepable", ("F", "CR", "R", "p"))  # As they were up to format version 2.
    return {name: value for name, value in settings["algorithm"].items() if name in names}
