"""Operators whose left side is a pandas object or a masked array, which would otherwise convert
the traced right side by rules of their own."""

import functools
import operator
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.complex import lift_any
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Symbolic, holds_traced
from gpude._jit.rules.masked_arrays import Masked
from gpude._jit.rules.pandas_objects import Labelled
from gpude._jit.rules.python_comparisons import compared

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul")
_COMPARISONS = {operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne}


def _operate(function: Any, in_place: bool, left: Any, right: Any) -> Any:
    if (
        function in _COMPARISONS
        and (found := compared(function, left, right)) is not NotImplemented
    ):
        return found
    is_text = isinstance(left, str) or (isinstance(right, str) and function is operator.mul)
    if is_text and function in (operator.mod, operator.mul) and holds_traced([left, right]):
        return f"{left} {right}"  # It holds the mark of a traced value, and so is only a message.
    has_matrix = isinstance(left, np.matrix) or isinstance(right, np.matrix)
    if has_matrix and function in (operator.mul, operator.matmul) and holds_traced([left, right]):
        if function is operator.mul and np.ndim(left) and np.ndim(right):
            raise TraceError("np.matrix has products of its own. Use np.asarray(matrix) and @.")
        if function is operator.matmul:  # Its result is a matrix too.
            return np.atleast_2d(lift_any(left) @ lift_any(right))
    is_mixed = {type(left), type(right)} == {np.ndarray, list} and holds_traced([left, right])
    if is_mixed and not (in_place or function is operator.matmul):  # NumPy would go item by item.
        return function(lift_any(left), lift_any(right))
    if isinstance(left, Symbolic | float | int) or not isinstance(right, Symbolic):
        return NotImplemented
    for family in (Labelled, Masked):
        if family.claims(left):
            result = function(family.of(left), right)
            return current().replaced(left, result) if in_place else result
    return NotImplemented


for _name in (*_ARITHMETIC, "lt", "le", "gt", "ge", "eq", "ne"):
    STAND_INS[getattr(operator, _name)] = functools.partial(
        _operate, getattr(operator, _name), False
    )
for _name in _ARITHMETIC:
    _in_place = getattr(operator, f"i{_name}")
    STAND_INS[_in_place] = functools.partial(_operate, _in_place, True)
