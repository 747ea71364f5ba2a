"""The primitives: the elementwise functions that a graph can apply, in NumPy and in C++.

An entry in `_NUMPY_FUNCTIONS` or `SPECIAL_FUNCTIONS` is all that a new one needs in Python.
"""

import enum
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array


class Rounding(enum.Enum):
    """The ways in which rounding affects a primitive, which the checks of a trace allow for."""

    ROUNDED = enum.auto()  # Its error goes by the size of the result.
    CANCELLING = enum.auto()  # Its error goes by the size of the arguments.
    EXACT = enum.auto()  # It adds no error.
    DISCRETE = enum.auto()  # It makes a decision, which an error in an argument can flip.


class Operation(NamedTuple):
    """A primitive, as each consumer computes it."""

    numpy: Callable[..., Array]
    cpp: str  # A format of the arguments' names.
    arity: int
    rounding: Rounding = Rounding.ROUNDED


COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_ARITHMETIC = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/"}
_SAME_NAME = (
    "sqrt cbrt floor ceil trunc rint exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh "
    "tanh hypot fmod copysign minimum maximum"
)
# NumPy's ufuncs, each with its name in the namespace `math` of cuda_kernels/math.cuh.
_NUMPY_FUNCTIONS = {
    **{name: name for name in _SAME_NAME.split()},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "absolute": "fabs",
    "power": "pow",
}
# The same for functions of one argument in scipy.special.
SPECIAL_FUNCTIONS = {
    "erf": "erf",
    "erfc": "erfc",
    "gamma": "tgamma",
    "gammaln": "lgamma",
    "j0": "j0",
    "j1": "j1",
}
# The primitives that are not simply `ROUNDED`.
_ROUNDING = {
    **dict.fromkeys(("add", "subtract"), Rounding.CANCELLING),
    **dict.fromkeys(("where", "minimum", "maximum", "negative", "absolute"), Rounding.EXACT),
    **dict.fromkeys((*COMPARISONS, "floor", "ceil", "trunc", "rint"), Rounding.DISCRETE),
}


def _special(name: str, value: Array) -> Array:
    import scipy.special

    result: Array = getattr(scipy.special, name)(value)
    return result


def _operations() -> dict[str, Operation]:
    cpp = {name: f"{{}} {sign} {{}}" for name, sign in _ARITHMETIC.items()}
    cpp |= {name: f"math::truth({{}} {sign} {{}})" for name, sign in COMPARISONS.items()}
    for name, function in _NUMPY_FUNCTIONS.items():
        cpp[name] = f"math::{function}({', '.join(['{}'] * getattr(np, name).nin)})"
    cpp |= {"negative": "-{}", "where": "choose({} != 0, {}, {})"}
    found = {name: Operation(getattr(np, name), t, t.count("{}")) for name, t in cpp.items()}
    for name, function in SPECIAL_FUNCTIONS.items():
        found[name] = Operation(functools.partial(_special, name), f"math::{function}({{}})", 1)
    # A value and its tolerance, which only the checks of a trace look at.
    found["inexact"] = Operation(lambda value, tolerance: value, "{}", 2)
    # A truth value that says where a loop has passed its limit, which the checks report.
    found["gave_up"] = Operation(lambda value: value, "{}", 1, Rounding.DISCRETE)
    return found | {name: found[name]._replace(rounding=kind) for name, kind in _ROUNDING.items()}


OPERATIONS = _operations()

# What a reduction starts from, in C++.
IDENTITIES = {"add": "0", "multiply": "1", "minimum": "infinity()", "maximum": "-infinity()"}
