"""Brings every kind of constraint into one form: lower <= function(x) <= upper."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpude import _checks
from gpude._typing import Array
from gpude.jit.decorator import BuiltIn

MAX_CONSTRAINTS = 1000


class Constraint(NamedTuple):
    label: str
    function: Callable[..., Any]
    lower: Array
    upper: Array
    has_own_bounds: bool = True  # As opposed to a function that means g(x) <= 0.

    def check(self, values: Any) -> None:
        """Refuses what the function gave for one point, traced or not, if it is not usable."""
        if values.dtype == np.bool_ and not self.has_own_bounds:
            raise TypeError(
                f"{self.label} gives True or False, and True would count as a violation. Give a "
                "number that is at most 0 where the constraint is met: for a >= b, that is b - a."
            )
        if self.lower.size not in (1, values.size):
            raise ValueError(
                f"{self.label} gives {values.size} values but has {self.lower.size} bounds. "
                "Give one pair of bounds for all values, or one for each."
            )

    def violations(self, values: Any) -> Any:
        """For traced values and for rows of real ones alike. NaN is an infinite violation."""
        with np.errstate(invalid="ignore", over="ignore"):
            violation = np.where(values > self.upper, values - self.upper, 0.0)
            if np.isfinite(self.lower).any():
                violation = np.where(values < self.lower, self.lower - values, violation)
        return np.where(values != values, np.inf, violation)


def at_most_zero(label: str, function: Callable[..., Any]) -> Constraint:
    return Constraint(label, function, np.array(-np.inf), np.array(0.0), has_own_bounds=False)


def listed(constraints: Any) -> tuple[Any, ...]:
    if constraints is None:
        return ()
    return tuple(constraints) if isinstance(constraints, Sequence) else (constraints,)


def normalised(constraints: Sequence[Any], dim: int, tolerance: float) -> list[Constraint]:
    return [_one(f"constraints[{k}]", given, dim, tolerance) for k, given in enumerate(constraints)]


def _one(label: str, given: Any, dim: int, tolerance: float) -> Constraint:
    if callable(given):
        return at_most_zero(label, given)
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        raise TypeError(
            f"{label}={_checks.shown(given)}: give a function meaning g(x) <= 0, or SciPy's "
            "LinearConstraint or NonlinearConstraint."
        )
    if np.any(getattr(given, "keep_feasible", False)):
        raise ValueError(f"{label} has keep_feasible=True: drop it, as DE has to try such points.")

    if hasattr(given, "fun"):
        function = given.fun
    else:
        matrix = getattr(given, "A", np.eye(dim))  # A Bounds object constrains x itself.
        matrix = np.atleast_2d(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
        if matrix.shape[1] != dim:
            raise ValueError(f"{label} has a matrix of shape {matrix.shape}: give {dim} columns.")
        function = BuiltIn(functools.partial(np.matmul, np.asarray(matrix, np.float64)))

    ends = (_checks.real_array(f"{label}.{end}", getattr(given, end)) for end in ("lb", "ub"))
    lower, upper = (end.reshape(-1) for end in np.broadcast_arrays(*ends))
    if not (lower <= upper).all():
        raise ValueError(f"{label} has lb={lower} and ub={upper}: give numbers with lb <= ub.")
    slack = np.where(lower == upper, tolerance, 0)
    return Constraint(label, function, lower - slack, upper + slack)
