"""Brings every kind of constraint into one form: lower <= function(x) <= upper."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np

from gpude._base import checks
from gpude._base.typing import Array, ConstraintsLike, Function, HasLimits
from gpude._jit.decorator import BuiltIn
from gpude.backends.constraint import Constraint

MAX_CONSTRAINTS = 100_000
_MOST_COMPILED_ROWS = 1000  # Of a matrix. A kernel's thread keeps all the values on its stack.


class _Default(float):
    """A default that can be told from the same number, given by the user."""


EQUALITY_TOLERANCE: float = _Default(1e-4)  # That of the CEC 2006 suite of constrained problems.


def is_chosen(equality_tolerance: object) -> bool:
    return not isinstance(equality_tolerance, _Default)


def at_most_zero(label: str, function: Function) -> Constraint:
    return Constraint(label, function, np.array(-np.inf), np.array(0.0), explicit_bounds=False)


def listed(constraints: ConstraintsLike) -> tuple[Function | HasLimits, ...]:
    if constraints is None:
        return ()
    is_many = isinstance(constraints, Iterable) and not isinstance(constraints, str | Mapping)
    is_one = callable(constraints) or hasattr(constraints, "lb")
    return tuple(cast(Any, constraints)) if is_many and not is_one else (cast(Any, constraints),)


class UserConstraint(NamedTuple):
    """A constraint as it was given, under the names that SciPy's have."""

    fun: Function
    lb: Array
    ub: Array
    keep_feasible: Array
    explicit_bounds: bool = True  # As opposed to a function that means g(x) <= 0.

    @property
    def is_equality(self) -> Array:
        return np.asarray(self.lb == self.ub)

    def widened(self, tolerance: float | Array) -> Self:
        """The constraint with each equality as a band, which has this much on either side."""
        slack = np.where(self.is_equality, tolerance, 0)
        return self._replace(lb=self.lb - slack, ub=self.ub + slack)

    def for_scoring(self, number: int, tolerance: float) -> Constraint:
        label = f"constraints[{number}]"
        if not self.explicit_bounds:
            return at_most_zero(label, self.fun)
        band = self.widened(tolerance)
        return Constraint(label, self.fun, band.lb, band.ub)


def user_constraints(constraints: Sequence[Function | HasLimits], dim: int) -> list[UserConstraint]:
    return [_one(f"constraints[{k}]", given, dim) for k, given in enumerate(constraints)]


def _products(matrix: Array, points: Array) -> Array:
    return np.asarray(points @ matrix.T)


def _one(label: str, given: Any, dim: int) -> UserConstraint:
    if isinstance(given, UserConstraint):
        return given
    if callable(given):
        return UserConstraint(given, np.array([-np.inf]), np.zeros(1), np.zeros(1, np.bool_), False)
    if not (hasattr(given, "lb") and hasattr(given, "ub")):
        raise TypeError(
            f"{label}={checks.shown(given)}: give a function meaning g(x) <= 0, or SciPy's "
            "LinearConstraint or NonlinearConstraint."
        )
    if hasattr(given, "fun"):
        function = given.fun
    else:
        matrix = getattr(given, "A", np.eye(dim))  # A Bounds object constrains x itself.
        matrix = np.atleast_2d(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
        if matrix.shape[1] != dim:
            raise ValueError(f"{label} has a matrix of shape {matrix.shape}: give {dim} columns.")
        matrix = np.asarray(matrix, np.float64)
        function = functools.partial(_products, matrix)
        if len(matrix) <= _MOST_COMPILED_ROWS:
            function = BuiltIn(functools.partial(np.matmul, matrix))

    ends = (checks.real_array(f"{label}.{end}", getattr(given, end)) for end in ("lb", "ub"))
    lower, upper = (end.reshape(-1) for end in np.broadcast_arrays(*ends))
    if not (lower <= upper).all():
        raise ValueError(f"{label} has lb={lower} and ub={upper}: give numbers with lb <= ub.")
    kept = np.asarray(getattr(given, "keep_feasible", False), np.bool_).reshape(-1)
    return UserConstraint(function, lower, upper, kept)
