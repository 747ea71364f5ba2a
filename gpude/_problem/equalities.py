"""Warns of an equality whose tolerance is so wide that it constrains little."""

import warnings

from gpude._base import checks
from gpude._problem.calls import FunctionCalls
from gpude._problem.constraints import EQUALITY_TOLERANCE, UserConstraint

_WIDEST_BAND = 0.1  # As a share of the equality's range over the box.


def warn_of_a_wide_band(
    calls: FunctionCalls, label: str, constraint: UserConstraint, tolerance: float
) -> None:
    if not constraint.is_equality.any():
        return
    spread = calls.spread(constraint)
    is_loose = constraint.is_equality & (spread > 0) & (2 * tolerance > _WIDEST_BAND * spread)
    if is_loose.any():
        least = spread[is_loose].min()
        warnings.warn(
            f"{label} is an equality whose value varies by only about {least:.1e} in the box, "
            f"so with equality_tolerance={tolerance:g} much of the box counts as meeting "
            f"it. Give equality_tolerance={EQUALITY_TOLERANCE * least:.0e}, or use gpude.solve.",
            stacklevel=checks.callers_level(),
        )
