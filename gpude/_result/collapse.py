"""Whether a stored population has collapsed, for files that do not say so themselves.

Up to format version 2, only the best run's population was kept, and judged when it was asked for.
"""

import numpy as np

from gpude._base.numpy_errors import quiet
from gpude._base.result_settings import ProblemFacts
from gpude._result.parts import Population
from gpude.algorithms.shared.ranking import total_violation
from gpude.algorithms.shared.stopping import COLLAPSED_POINTS, COLLAPSED_VALUES


@quiet
def has_collapsed(population: Population, problem: ProblemFacts) -> bool:
    values = population["scores"][:, 0]
    if (
        not (population["is_whole"] and np.isfinite(values).all())
        or total_violation(population["scores"]).any()
    ):
        return False
    lowest, highest = float(values.min()), float(values.max())
    if highest - lowest <= COLLAPSED_VALUES[values.dtype.name] * abs(lowest):
        return True
    points, widths = population["points"].astype(np.float64), np.ptp(problem["init_bounds"], axis=1)
    widths[problem["log_scale"]] = points[0, problem["log_scale"]]
    return bool((np.ptp(points, axis=0) <= COLLAPSED_POINTS[values.dtype.name] * widths).all())
