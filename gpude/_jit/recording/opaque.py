"""A value that a kernel cannot have, which is harmless as long as the result does not need it."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.nodes import Shape
from gpude._jit.recording.symbolic import Symbolic


class Opaque(Symbolic):
    """It stands for the time, a log file, the text of a traced value, or the like.

    Whatever is computed from it is opaque too. Where a number is needed, `as_number(like)` gives an
    unknown one, so the function is refused only if its value comes to depend on that.
    """

    def __init__(self, as_number: Callable[[Any], Any], refusal: Callable[[], TraceError]) -> None:
        self.as_number, self.refusal = as_number, refusal

    @property
    def shape(self) -> Shape:
        return ()

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float64)

    def derived(self, *args: Any, **options: Any) -> "Opaque":
        return Opaque(self.as_number, self.refusal)

    __call__ = __getitem__ = derived

    @classmethod
    def apply(cls, function: Any, args: Any, options: dict[str, Any]) -> Any:
        listed = (item for arg in args for item in (arg if type(arg) in (list, tuple) else [arg]))
        return next(item for item in listed if isinstance(item, cls)).derived()

    def plain(self) -> Any:
        return self.as_number(0.0)

    def example(self) -> Any:
        return 1.0

    def overwrite(self, value: Any) -> Any:
        return value

    def __iter__(self) -> NoReturn:
        raise self.refusal()

    __bool__ = __len__ = __iter__


Symbolic.families.insert(0, Opaque)
