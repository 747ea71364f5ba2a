"""Complex arithmetic, in real operations on the two parts."""

import cmath
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.complex import COMPLEX_RULES, Complex, as_complex, lift_any
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import holds_traced, rule_of
from gpude._jit.recording.traced import lift
from gpude._jit.rules.numpy_functions import JOINING, REARRANGING
from gpude._jit.rules.numpy_ufuncs import multiplied, small_whole_power


def _linear(function: Any, a: Any, *args: Any, **options: Any) -> Any:
    a = as_complex(a)
    real, imag = (function(part, *args, **options) for part in (a.real, a.imag))
    return list(map(Complex, real, imag)) if isinstance(real, list | tuple) else Complex(real, imag)


def _joining(function: Any, parts: Any, *args: Any, **options: Any) -> Complex:
    sides = zip(*((part.real, part.imag) for part in map(as_complex, parts)))
    return Complex(*(function(list(side), *args, **options) for side in sides))


def _product(function: Any, a: Any, b: Any) -> Complex:
    """Multiplies two values. A real one gets no imaginary zero, which would make infinity NaN."""
    a, b = lift_any(a), lift_any(b)
    if function is np.multiply and isinstance(a, Complex) != isinstance(b, Complex):
        z, factor = (a, b) if isinstance(a, Complex) else (b, a)
        # The sign that the imaginary zero leaves on a zero decides the side of a branch cut.
        return Complex(factor * z.real - _zero_like(z.imag), factor * z.imag + _zero_like(z.real))
    if not isinstance(a, Complex):
        return b.each(lambda part: function(a, part))  # type: ignore[no-any-return]
    if not isinstance(b, Complex):
        return a.each(lambda part: function(part, b))
    real = function(a.real, b.real) - function(a.imag, b.imag)
    return Complex(real, function(a.real, b.imag) + function(a.imag, b.real))


def _zero_like(value: Any) -> Any:
    return np.copysign(0.0, value)


def _divide(a: Any, b: Any) -> Any:
    """Divides as Smith's method does, so that a zero has NumPy's sign."""
    a = as_complex(a)
    if not Complex.claims(b):
        of_real, of_imag = (_zero_like(part) * np.copysign(1.0, b) for part in (a.real, a.imag))
        return Complex((a.real + of_imag) / b, (a.imag - of_real) / b)
    b = as_complex(b)
    # With the larger part as the scale, the squares neither overflow nor vanish.
    scale = np.where(abs(b.real) >= abs(b.imag), b.real, b.imag)
    unit = b.each(lambda part: part / scale)
    below = b.real * unit.real + b.imag * unit.imag
    return (a * np.conj(unit)).each(lambda part: part / below)


def _sqrt(z: Complex) -> Complex:
    larger = np.sqrt((abs(z) + abs(z.real)) / 2)
    smaller = np.where(larger == 0, 0.0, abs(z.imag) / (2 * larger))
    is_right = z.real >= 0
    imag = np.copysign(np.where(is_right, smaller, larger), z.imag)
    return Complex(np.where(is_right, larger, smaller), imag)


def _power(base: Any, exponent: Any) -> Any:
    base = as_complex(base)
    if not Complex.claims(exponent) and (power := small_whole_power(lift(exponent).node)):
        return multiplied(base.each(np.copy) if power > 0 else 1 / base, abs(power))
    return np.where(base == 0, np.where(exponent == 0, 1.0, 0.0), np.exp(exponent * np.log(base)))


def _tanh(z: Complex) -> Any:
    decay = np.exp(-2 * abs(z.real))  # In this form nothing overflows.
    below = (1 - decay) ** 2 + 4 * decay * np.cos(z.imag) ** 2
    real = np.copysign(-np.expm1(-4 * abs(z.real)), z.real)
    return Complex(real / below, 2 * decay * np.sin(2 * z.imag) / below)


def _turned(z: Complex, sign: int = 1) -> Complex:
    """Returns z times i, or times -i."""
    return Complex(-sign * z.imag, sign * z.real)


def _where(condition: Any, a: Any, b: Any) -> Complex:
    a, b = as_complex(a), as_complex(b)
    return Complex(np.where(condition, a.real, b.real), np.where(condition, a.imag, b.imag))


def _filled(value: complex) -> Callable[..., Any]:
    def fill(a: Any, dtype: Any = complex) -> Any:
        return lift_any(np.full(a.shape, value, dtype))

    return fill


_OF_COMPLEX_ARGUMENTS: dict[Any, Callable[..., Any]] = {
    np.add: lambda a, b: Complex(a.real + b.real, a.imag + b.imag),
    np.subtract: lambda a, b: Complex(a.real - b.real, a.imag - b.imag),
    np.equal: lambda a, b: (a.real == b.real) & (a.imag == b.imag),
    np.not_equal: lambda a, b: ~(a == b),
    np.conjugate: lambda z: Complex(z.real.copy(), -z.imag),
    np.real: lambda z: z.real,
    np.imag: lambda z: z.imag,
    np.absolute: lambda z: np.hypot(z.real, z.imag),
    np.square: lambda z: z * z,
    np.reciprocal: lambda z: 1 / z,
    np.sqrt: _sqrt,
    np.exp: lambda z: Complex(np.exp(z.real) * np.cos(z.imag), np.exp(z.real) * np.sin(z.imag)),
    np.log: lambda z: Complex(np.log(abs(z)), np.angle(z)),
    np.log10: lambda z: np.log(z) / np.log(10),
    np.cosh: lambda z: Complex(np.cosh(z.real) * np.cos(z.imag), np.sinh(z.real) * np.sin(z.imag)),
    np.sinh: lambda z: Complex(np.sinh(z.real) * np.cos(z.imag), np.cosh(z.real) * np.sin(z.imag)),
    np.tanh: _tanh,
    np.cos: lambda z: np.cosh(_turned(z)),
    np.sin: lambda z: _turned(np.sinh(_turned(z)), -1),
    np.tan: lambda z: _turned(_tanh(_turned(z)), -1),
    np.isnan: lambda z: np.isnan(z.real) | np.isnan(z.imag),
    np.isfinite: lambda z: np.isfinite(z.real) & np.isfinite(z.imag),
    np.append: lambda a, b: np.concatenate([a.reshape(-1), b.reshape(-1)]),
    np.vdot: lambda a, b: np.conj(a).reshape(-1) @ b.reshape(-1),
    np.shape: lambda z: z.shape,
    np.ndim: lambda z: z.ndim,
    np.size: lambda z: z.size,
    np.iscomplexobj: lambda z: True,
    np.isrealobj: lambda z: False,
}


def _on_complex_arguments(rule: Callable[..., Any], *args: Any) -> Any:
    return rule(*map(as_complex, args))


for _function, _rule in _OF_COMPLEX_ARGUMENTS.items():
    COMPLEX_RULES[_function] = functools.partial(_on_complex_arguments, _rule)
for _names, _wrapper in (
    (f"{REARRANGING} negative positive sum mean cumsum trace diff diag tril triu take", _linear),
    (JOINING, _joining),
    ("multiply matmul dot inner", _product),
):
    for _name in _names.split():
        COMPLEX_RULES[getattr(np, _name)] = functools.partial(_wrapper, getattr(np, _name))
COMPLEX_RULES.update(
    {
        np.divide: _divide,
        np.power: _power,
        np.where: _where,
        np.angle: lambda z, deg=False: np.arctan2(z.imag, z.real) * (180 / np.pi if deg else 1),
        np.prod: lambda z, axis=None: functools.reduce(
            np.multiply, z.reshape(-1) if axis is None else np.moveaxis(z, axis, 0)
        ),
        np.polyval: lambda p, z: functools.reduce(lambda total, c: total * z + c, p, 0 * z),
        np.linalg.norm: lambda z, *args, **options: np.linalg.norm(abs(z), *args, **options),
        np.zeros_like: _filled(0),
        np.ones_like: _filled(1),
    }
)


def _of_cmath(function: Any, z: Any) -> Any:
    if not holds_traced(z):
        return NotImplemented
    z = as_complex(z)
    if function in (np.log, np.log10):
        current().may_raise(z == 0, ValueError("math domain error"))
    return function(z)


for _name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"):
    STAND_INS[getattr(cmath, _name)] = functools.partial(_of_cmath, getattr(np, _name))
STAND_INS[cmath.phase] = functools.partial(_of_cmath, np.angle)


@rule_of(complex, table=STAND_INS)
def _complex(real: Any = 0, imag: Any = 0) -> Any:
    if not holds_traced([real, imag]):
        return NotImplemented
    if not Complex.claims([real, imag]):
        return Complex(real, imag)
    is_alone = isinstance(imag, int) and imag == 0
    return real if is_alone else as_complex(real) + _turned(as_complex(imag))
