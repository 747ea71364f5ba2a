"""A complex value, as two real ones. rules/complex_numbers.py has its arithmetic."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.nodes import Shape
from gpude._jit.recording.symbolic import RULES, Symbolic, holds_traced, untraceable
from gpude._jit.recording.traced import Traced, joined, lift

COMPLEX_RULES: dict[Any, Callable[..., Any]] = {}
_ON_EACH_PART = ("reshape", "transpose", "flatten")


class Complex(Symbolic):
    """A traced complex array, held as its real and imaginary parts."""

    def __init__(self, real: Any, imag: Any) -> None:
        parts = [lift(real), lift(imag)]
        shape = np.broadcast_shapes(*(part.shape for part in parts))
        self.real, self.imag = (
            part if (part.shape, part.kind) == (shape, "f") else _filled(part, shape)
            for part in parts
        )

    @property
    def shape(self) -> Shape:
        return self.real.shape

    @property
    def size(self) -> int:
        return self.real.size

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.complex128)

    @property
    def T(self) -> "Complex":
        return self.each(np.transpose)

    @classmethod
    def claims(cls, value: Any) -> bool:
        if isinstance(value, list | tuple):
            return any(map(cls.claims, value))
        is_array = isinstance(value, np.ndarray | np.generic) and value.dtype.kind == "c"
        return is_array or isinstance(value, Complex | complex)

    @classmethod
    def apply(cls, function: Any, args: Any, options: dict[str, Any]) -> Any:
        if function not in COMPLEX_RULES:
            raise untraceable(f"{function.__name__} of complex numbers")
        return COMPLEX_RULES[function](*args, **options)

    def each(self, change: Callable[[Traced], Any]) -> "Complex":
        return Complex(change(self.real), change(self.imag))

    def plain(self) -> Any:
        raise TraceError("A real value is needed here, and this is complex. Take .real or abs().")

    def example(self) -> Any:
        return np.ones(self.shape, complex)[()]

    def overwrite(self, value: Any) -> Any:
        if self.shape:
            self[...] = value
        return self if self.shape else value

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        if np.dtype(dtype).kind != "c":
            return self.real.astype(dtype)
        return self.each(lambda part: part.astype(np.finfo(dtype).dtype, copy))

    def item(self) -> "Complex":
        return self.each(lambda part: part.reshape(()))

    def __copy__(self) -> "Complex":
        return self.each(np.copy)

    def __getitem__(self, key: Any) -> "Complex":
        return self.each(lambda part: part[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        value = as_complex(value).each(np.copy)  # It may be a view of the part written first.
        self.real[key], self.imag[key] = value.real, value.imag

    def __iter__(self) -> Iterator["Complex"]:
        return map(Complex, self.real, self.imag)

    def __getattr__(self, name: str) -> Any:
        if name in _ON_EACH_PART:
            return lambda *args: self.each(lambda part: getattr(part, name)(*args))
        return super().__getattr__(name)


Symbolic.families.append(Complex)
RULES["complex"] = Complex


def _filled(part: Traced, shape: Shape) -> Traced:
    return lift(np.broadcast_to(part, shape)).retyped("f")


def as_complex(value: Any) -> Complex:
    if isinstance(value, Complex):
        return value
    if not Complex.claims(value):
        return Complex(value, 0.0)
    if not holds_traced(value):
        return Complex(np.real(value), np.imag(value))
    parts = [as_complex(part) for part in value]
    real, imag = [part.real for part in parts], [part.imag for part in parts]
    return Complex(joined(np.stack, real), joined(np.stack, imag))


def lift_any(value: Any) -> Any:
    """Converts a real or complex value to a traced one."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    return as_complex(value) if Complex.claims(value) else lift(value)
