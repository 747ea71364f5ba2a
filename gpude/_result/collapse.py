"""Whether a population has closed in on one point, as far as rounding lets it."""

from typing import Any

import numpy as np

from gpude._base.numpy_errors import quiet
from gpude.algorithms.shared.ranking import total_violation

_ROUNDING_ERRORS = {"float64": 4096, "float32": 8}


@quiet
def has_collapsed(population: dict[str, Any], problem: dict[str, Any]) -> bool:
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
    return bool((np.ptp(points, axis=0) <= precision ** (2 / 3) * widths).all())
