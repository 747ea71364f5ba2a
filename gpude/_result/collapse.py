"""Whether a population has closed in on one point, as far as rounding lets it."""

import numpy as np

from gpude._base.numpy_errors import quiet
from gpude._base.result_settings import ProblemFacts
from gpude._result.parts import Population
from gpude.algorithms.shared.ranking import total_violation

# The spread that rounding alone leaves in a sum of many terms. float32 has few digits to spare.
_ROUNDING_ERRORS = {"float64": 4096, "float32": 8}
# Points are held to this power of that precision: near a smooth minimum, values agree from 1/2.
_POWER_FOR_POINTS = 2 / 3


@quiet
def has_collapsed(population: Population, problem: ProblemFacts) -> bool:
    values = population["scores"][:, 0]
    if (
        not (population["is_whole"] and np.isfinite(values).all())
        or total_violation(population["scores"]).any()
    ):
        return False
    precision = _ROUNDING_ERRORS[values.dtype.name] * float(np.finfo(values.dtype).eps)
    lowest, highest = float(values.min()), float(values.max())
    if highest - lowest <= precision * abs(lowest):
        return True
    # Near a smooth minimum of 0, the values never agree, but the points do.
    points, widths = population["points"].astype(np.float64), np.ptp(problem["init_bounds"], axis=1)
    widths[problem["log_scale"]] = points[0, problem["log_scale"]]
    return bool((np.ptp(points, axis=0) <= precision**_POWER_FOR_POINTS * widths).all())
