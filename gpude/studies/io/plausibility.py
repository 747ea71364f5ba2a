"""Notices numbers that cannot be errors, or are unlikely to be."""

import numpy as np

from gpude._base.typing import Array

_ROUNDING = 1e-6  # The share of the optimum by which a printed value may be out.
# That the least error lies above the optimum, by at most this share, would be a coincidence.
_NEAR_OPTIMUM = 0.05
_FIX = "If they are values, give holds='values'. If they are errors after all, give holds='errors'."


def doubt_of(label: str, finals: Array, optimum: float, is_proven: bool) -> str:
    """Refuses final errors that are surely something else. Otherwise gives any doubt, in words."""
    finite = finals[np.isfinite(finals)]
    if not len(finite):
        return ""
    least, rounding = finite.min(), _ROUNDING * max(1, abs(optimum))
    above = least - optimum
    is_negative = least < -rounding
    if abs(optimum) > rounding and above >= -rounding and (above <= rounding or is_negative):
        raise ValueError(
            f"{label} has numbers from {least:g} up, and the optimum is {optimum:g}, so they look "
            f"like values and not errors. {_FIX}"
        )
    if is_negative:
        twice = " The optimum may have been subtracted twice." * bool(
            abs(least + optimum) <= rounding
        )
        negative = f"has negative errors, down to {least:g}, which would beat the optimum.{twice}"
        if is_proven:
            raise ValueError(f"{label} {negative} Mend them, or give holds='errors' to keep them.")
        return f"it {negative}"
    if 0 <= above <= _NEAR_OPTIMUM * optimum and optimum > 0:
        return (
            f"its numbers begin at {least:g}, just above the optimum, and look like values. {_FIX}"
        )
    return ""


def doubt_of_values(label: str, finals: Array, optimum: float, is_proven: bool) -> str:
    """The same for numbers that were said to be values."""
    least = finals[np.isfinite(finals)].min(initial=np.inf)
    if least >= optimum - _ROUNDING * max(1, abs(optimum)):
        return ""
    below = f"has numbers down to {least:g}, below the optimum of {optimum:g}."
    if is_proven:
        raise ValueError(f"holds='values', but {label} {below} If they are errors, leave it out.")
    return f"it {below}"
