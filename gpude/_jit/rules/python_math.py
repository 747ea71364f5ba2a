"""Python's own numbers and its math module, which raise where NumPy gives NaN or infinity."""

import functools
import math
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.graph import apply
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.kinds import MIXED
from gpude._jit.recording.loop import any_of
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import dispatch, holds_traced, rule_of
from gpude._jit.recording.traced import Traced, as_integer, lift, python_where
from gpude._jit.rules.numpy_ufuncs import elementwise

_ON_TRUTHS = (np.bitwise_and, np.bitwise_or, np.bitwise_xor)
_DIVIDING = (np.divide, np.floor_divide, np.remainder)


@rule_of("python")
def _arithmetic(ufunc: np.ufunc, *args: Any) -> Any:
    arrays = [lift(arg) for arg in args]
    python = all(array.python for array in arrays) or None
    if all(array.boolean for array in arrays) and ufunc not in _ON_TRUTHS:
        if python is None and ufunc in (np.add, np.subtract, np.invert):
            raise TraceError(
                "Whether this is Python's truth value or NumPy's depends on x, and the two add up "
                "differently. Put int() around it, or write `not` for ~."
            )
        arrays = [array.retyped("i") for array in arrays]
    if ufunc is np.invert and arrays[0].kind == "i":
        ufunc, arrays = np.subtract, [lift(-1), *arrays]
    is_whole = all(array.kind != "f" or array.kind is MIXED for array in arrays)
    if ufunc is np.power and not (arrays[1].is_known and arrays[1].known() >= 0):
        arrays[0] = arrays[0].retyped("f")  # Python's 2 ** -1 is 0.5.
    result = dispatch(ufunc, arrays, {})
    is_mixed = is_whole and result.kind == "f" and ufunc is not np.divide
    number = Traced(result.node, MIXED if is_mixed else result.kind, python)
    if python is None and not number.shape:
        sides = [python_where(lift(arg)) for arg in args]
        if all(sides):
            number.python_where = functools.reduce(functools.partial(apply, "multiply"), sides)
    if ufunc in _DIVIDING or ufunc is np.power:
        _note_errors(ufunc, arrays[0].retyped("f"), arrays[1].retyped("f"), number)
    return number


def _note_errors(ufunc: np.ufunc, a: Any, b: Any, result: Traced) -> None:
    """Notes where Python raises, and NumPy or a kernel would go on with an infinity."""
    session, is_python = current(), python_where(result)
    if is_python is None and not session.catching:
        return  # It may be NumPy's number, which the checks of the trace can tell.

    def may_raise(condition: Any, error: Exception) -> None:
        if result.python is None and is_python:
            condition = condition & Traced(is_python, "b")
        session.may_raise(condition, error)

    if ufunc is not np.power:
        may_raise(b == 0, ZeroDivisionError("division by zero"))
        return
    if not (b.is_known and b.known() >= 0):
        may_raise((a == 0) & (b < 0), ZeroDivisionError("division by zero"))
    if not (b.is_known and float(b.known()).is_integer()):
        # Python's power of a negative number is complex, which a real trace cannot follow.
        is_complex = (a < 0) & (b != np.floor(b))
        if not is_complex.is_known and result.python and result.kind is not MIXED:
            session.fail(is_complex)
            session.has_python_powers = True
    # A small power overflows too seldom to be worth a test in every evaluation.
    if result.kind == "f" and (session.catching or not b.is_known):
        overflows = np.isinf(result) & np.isfinite(a) & np.isfinite(b)
        may_raise(overflows, OverflowError("Numerical result out of range"))


def _special(name: str) -> Any:
    return functools.partial(elementwise, name)


_NAMED_ALIKE = "sin cos tan sinh cosh tanh exp exp2 expm1 log2 log10 log1p sqrt cbrt fabs"
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in _NAMED_ALIKE.split()},
    **{name: getattr(np, name) for name in ("radians", "degrees", "copysign", "fmod")},
    **{
        name: getattr(np, name) for name in ("isnan", "isinf", "isfinite", "floor", "ceil", "trunc")
    },
    **{
        f"a{n}": getattr(np, f"arc{n}")
        for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
    },
    "pow": np.power,
    "log": lambda a, *base: np.log(a) / np.log(*base) if base else np.log(a),
    "hypot": lambda *sides: functools.reduce(np.hypot, sides, 0.0),
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "gamma": _special("gamma"),
    "lgamma": _special("gammaln"),
}
# Where a function's infinity is a pole, and so a ValueError, and not an overflow.
_POLES: dict[str, Any] = {
    **dict.fromkeys(("log", "log2", "log10", "log1p", "atanh"), lambda *args: True),
    **dict.fromkeys(("gamma", "lgamma"), lambda a: (a <= 0) & (a == np.floor(a))),
    "pow": lambda a, b: a == 0,
}
_OVERFLOWING = {"exp", "exp2", "expm1", "sinh", "cosh", "pow", "gamma", "lgamma"}
_WITH_A_DOMAIN = {*_POLES, "sqrt", "asin", "acos", "acosh", "fmod"}
_WHOLE = {"floor", "ceil", "trunc"}


def _number(value: Any) -> Traced:
    array = lift(value)
    if array.size != 1:
        raise TypeError("only length-1 arrays can be converted to Python scalars")
    return array.item().retyped("f")


def whole(value: Traced) -> Traced:
    """Converts a rounded number to Python's integer, which raises for NaN or infinity."""
    if value.kind != "f":
        return value.retyped("i", python=True)
    session = current()
    session.may_raise(np.isnan(value), ValueError("cannot convert float NaN to integer"))
    session.may_raise(np.isinf(value), OverflowError("cannot convert infinity to integer"))
    return as_integer(value.node, "i").item()


def _call(name: str, *args: Any) -> Any:
    if not holds_traced(args):
        return NotImplemented
    numbers, session = [_number(arg) for arg in args], current()
    result = lift(_FUNCTIONS[name](*numbers))
    if name in _WHOLE:
        return whole(result)
    if session.is_in_numba:
        return result.retyped(result.kind, python=True)
    if name in _WITH_A_DOMAIN or (name in ("sin", "cos", "tan") and session.catching):
        outside = np.isnan(result) & ~any_of([np.isnan(number) for number in numbers])
        if name in _POLES:
            outside |= np.isinf(result) & np.isfinite(numbers[0]) & _POLES[name](*numbers)
        session.may_raise(outside, ValueError("math domain error"))
    if name in _OVERFLOWING:
        overflows = np.isinf(result) & ~any_of([np.isinf(number) for number in numbers])
        session.may_raise(overflows, OverflowError("math range error"))
    return result.retyped(result.kind, python=True)


for _name in _FUNCTIONS:
    STAND_INS[getattr(math, _name)] = functools.partial(_call, _name)


@rule_of(math.fsum, table=STAND_INS)
def _fsum(items: Any) -> Any:
    listed = current().call(list, items)
    return _number(np.sum(lift(listed))).item() if holds_traced(listed) else math.fsum(listed)


@rule_of(math.dist, table=STAND_INS)
def _dist(p: Any, q: Any) -> Any:
    return np.linalg.norm(lift(p) - lift(q)).item() if holds_traced([p, q]) else NotImplemented


@rule_of(math.isclose, table=STAND_INS)
def _isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    if not holds_traced([a, b]):
        return NotImplemented
    a, b = _number(a), _number(b)
    reach = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return ((a == b) | (abs(a - b) <= reach) & np.isfinite(a - b)).item()
