"""Operators whose left side is a pandas object or a masked array, which would otherwise convert
the traced right side by rules of their own."""

import functools
import operator
from typing import Any

from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import Symbolic, holds_traced
from gpude._jit.rules.masked_arrays import Masked
from gpude._jit.rules.pandas_objects import Labelled
from gpude._jit.rules.python_iteration import compared

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul")
_COMPARISONS = {operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne}


def _operate(function: Any, in_place: bool, left: Any, right: Any) -> Any:
    if (
        function in _COMPARISONS
        and (found := compared(function, left, right)) is not NotImplemented
    ):
        return found
    if function is operator.mod and isinstance(left, str) and holds_traced(right):
        return f"{left} {right}"  # It holds the mark of a traced value, and so is only a message.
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
