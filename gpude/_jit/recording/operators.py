"""Python's operators on traced arrays. Importing this file gives them to `Traced`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.recording.symbolic import RULES, dispatch
from gpude._jit.recording.traced import Traced, is_python
from gpude._jit.recording.whole_numbers import require_exact_remainder

_EXACT_ON_WHOLE_NUMBERS = (np.add, np.subtract, np.multiply, np.remainder, np.floor_divide)
_ARITHMETIC: dict[str, Any] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide},
    **{"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor},
}
_OTHERS: dict[str, Any] = {
    **{"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal},
    **{"eq": np.equal, "ne": np.not_equal, "neg": np.negative, "pos": np.positive},
    **{"abs": np.absolute, "invert": np.invert},
}


def _operator(ufunc: np.ufunc, reflected: bool, in_place: bool = False) -> Callable[..., Any]:
    """Makes an operator's method. Python's numbers differ: True + True is 2, and 1 / 0 raises."""

    def method(self: Traced, *other: Any) -> Any:
        args = (*other, self) if reflected else (self, *other)
        if self.kind != "f" and ufunc in _EXACT_ON_WHOLE_NUMBERS:
            _require_exact(other)
        if ufunc in (np.remainder, np.floor_divide):
            require_exact_remainder(*args)
        if self.python is not False and all(is_python(arg) is not False for arg in other):
            return RULES["python"](ufunc, *args)
        result = dispatch(ufunc, args, {})
        return self.overwrite(result) if in_place else result

    return method


def _require_exact(numbers: Sequence[Any]) -> None:
    for number in numbers:
        if isinstance(number, int | np.integer) and int(float(number)) != int(number):
            raise TraceError(
                f"A kernel keeps whole numbers as float64, which would round {number}. If that "
                "does no harm, write it as a float."
            )


for _name, _ufunc in (_ARITHMETIC | _OTHERS).items():
    setattr(Traced, f"__{_name}__", _operator(_ufunc, reflected=False))
    if _name in _ARITHMETIC:
        setattr(Traced, f"__r{_name}__", _operator(_ufunc, reflected=True))
        setattr(Traced, f"__i{_name}__", _operator(_ufunc, reflected=False, in_place=True))
