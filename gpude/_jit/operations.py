"""The elementwise operations of a graph, in both languages."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    numpy: Callable[..., Any]
    cpp: str  # A format of the arguments' names.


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
_FUNCTIONS = {
    **{name: name for name in _SAME_NAME.split()},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "absolute": "fabs",
    "power": "pow",
}
# SciPy's names for the special functions that the C library and CUDA have too.
SPECIAL = {
    "erf": "erf",
    "erfc": "erfc",
    "gamma": "tgamma",
    "gammaln": "lgamma",
    "j0": "j0",
    "j1": "j1",
}


def _special(name: str, value: Any) -> Any:
    import scipy.special

    return getattr(scipy.special, name)(value)


def _operations() -> dict[str, Operation]:
    cpp = {name: f"{{}} {sign} {{}}" for name, sign in _ARITHMETIC.items()}
    cpp |= {name: f"math::truth({{}} {sign} {{}})" for name, sign in COMPARISONS.items()}
    for name, function in _FUNCTIONS.items():
        cpp[name] = f"math::{function}({', '.join(['{}'] * getattr(np, name).nin)})"
    cpp |= {"negative": "-{}", "where": "choose({} != 0, {}, {})"}
    operations = {name: Operation(getattr(np, name), text) for name, text in cpp.items()}
    for name, function in SPECIAL.items():
        operations[name] = Operation(functools.partial(_special, name), f"math::{function}({{}})")
    # A value and its tolerance, which only the checks of a trace look at.
    return operations | {"inexact": Operation(lambda value, tolerance: value, "{}")}


OPERATIONS = _operations()

# What a reduction starts from, in C++.
IDENTITIES = {"add": "0", "multiply": "1", "minimum": "infinity()", "maximum": "-infinity()"}
