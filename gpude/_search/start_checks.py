"""Refuses a first population from which Differential Evolution could go nowhere.

Its steps are differences of members, so it cannot change a variable in which they all agree.
"""

import warnings

import numpy as np

from gpude._base.checks import callers_level, shown
from gpude._base.typing import Array
from gpude._search.spec import BatchSpec

_FIX = "To start from known points and draw the rest at random, give them as guesses= to minimize."


def require_movable(spec: BatchSpec) -> None:
    """Raises if a run cannot move at all. Warns if it cannot in some variable, or would not try."""
    problem, limits, size = spec.problem.problem, spec.config.limits, spec.method.size
    is_given = not isinstance(spec.start.init, str) or spec.start.leading >= size
    if not is_given and problem.init_bounds is problem.bounds:
        return
    makes_trials = limits.max_generations > 0 and limits.max_evaluations > size
    if not (limits.has_tolerance or (makes_trials and not spec.method.has_other_steps)):
        return

    name = "init_bounds" if not is_given else "guesses" if spec.start.leading >= size else "init"
    low, high = problem.bounds.T
    is_free = np.where(problem.integrality, np.ceil(low) < np.floor(high), low < high)
    spans, box = _spans(spec)[:, is_free], spec.config.box
    if not spans.size:
        return
    if (is_stuck := ~spans.any(axis=1)).any():
        whose = f" of run {spec.selection.numbers[is_stuck.argmax()]}" * (len(spans) > 1)
        raise ValueError(
            f"{name} makes all members of the first population{whose} the same point, from which "
            f"no step leads away. {_FIX}"
        )
    if (frozen := np.flatnonzero(is_free)[~spans.all(axis=0)]).size:
        trouble = f"the same in variables {shown(frozen)}, which the search can then never change"
    elif (spans <= limits.xtol * (box.random_upper - box.random_lower)[is_free]).all(axis=1).any():
        trouble = f"so alike that it meets xtol={limits.xtol:g} before any search"
    else:
        return
    warnings.warn(f"{name} makes a first population {trouble}. {_FIX}", stacklevel=callers_level())


def _spans(spec: BatchSpec) -> Array:
    """How far the first population reaches in each variable: one row, or one for each run."""
    start, box = spec.start, spec.config.box
    parts = start.leading_points()
    if not isinstance(start.init, str):
        parts.append(start.init[..., start.leading :, :])
    parts = [box.to_logs(part) for part in parts if part.shape[-2]]
    if isinstance(start.init, str) and start.leading < spec.method.size:
        parts.append(np.array([box.first_lower, box.first_upper]))
    lowest = np.min(np.broadcast_arrays(*(part.min(axis=-2) for part in parts)), axis=0)
    highest = np.max(np.broadcast_arrays(*(part.max(axis=-2) for part in parts)), axis=0)
    return np.atleast_2d(highest.astype(spec.config.dtype) - lowest.astype(spec.config.dtype))
