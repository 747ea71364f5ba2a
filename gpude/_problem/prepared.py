"""`PreparedProblem`: a problem in the form that a search needs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpude._base.result_settings import ProblemFacts
from gpude._problem.assembly import assemble
from gpude._problem.problem import Problem, box_of, calls_of, constraints_of
from gpude.algorithms.shared.box import Box
from gpude.backends.choice import Hardware
from gpude.backends.scorer import Scorer


class PreparedProblem(NamedTuple):
    """A problem in one precision, with its functions traced as they are now."""

    problem: Problem
    box: Box
    scorer: Scorer
    facts: ProblemFacts


def prepare(
    problem: Problem,
    dtype: DTypeLike = np.float64,
    hardware: Hardware | None = None,
    scorer: Scorer | None = None,
) -> PreparedProblem:
    """Traces and assembles the problem's functions, unless the caller gives their `scorer`."""
    box = box_of(problem, dtype)
    scorer = scorer or assemble(
        calls_of(problem, hardware, box),
        problem.objective,
        constraints_of(problem),
        problem.equality_tolerance,
    )
    facts = ProblemFacts(
        name=problem.name,
        bounds=problem.bounds,
        init_bounds=problem.init_bounds,
        integrality=problem.integrality,
        equality_tolerance=float(problem.equality_tolerance),
        optimum=problem.optimum,
        constraints=scorer.width - 1,
        per_run=bool(scorer.per_run),
        log_scale=box.is_log.nonzero()[0].tolist(),
        keep_feasible=[column - 1 for column in scorer.guard],
    )
    return PreparedProblem(problem, box, scorer, facts)
