"""A problem's `args`, some of which may be `PerRun`, in the forms that its functions get."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gpude._base.per_run import PerRun, PerRunColumn
from gpude._jit.decorator import Jit
from gpude._jit.graph import Node
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.traced import Traced
from gpude.backends.per_run_data import column_name

_SEARCHED = 1000  # Data sets, for one that a check can use.


def takes_args(constraint: Callable[..., Any]) -> bool:
    """A constraint gets the objective's args if it cannot be called with x alone."""
    try:
        function = constraint.function if isinstance(constraint, Jit) else constraint
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return False
    try:
        signature.bind(None)
    except TypeError:
        return True
    return False


def of_run(values: Iterable[Any], k: int) -> tuple[Any, ...]:
    """With data set k in the place of each PerRun."""
    return tuple(_plain(v.array[k]) if isinstance(v, PerRun) else v for v in values)


def _plain(entry: Any) -> Any:
    return np.array(entry) if isinstance(entry, np.ndarray) else entry


class Arguments:
    def __init__(self, args: tuple[Any, ...]) -> None:
        self._args = args
        self.arrays = [arg for arg in args if isinstance(arg, PerRun)]
        self.for_python = self.filled(PerRunColumn(column_name(k)) for k in range(len(self.arrays)))

    def filled(self, own: Iterable[Any]) -> tuple[Any, ...]:
        """With these values, in order, in the places of the PerRuns."""
        values = iter(own)
        return tuple(next(values) if isinstance(arg, PerRun) else arg for arg in self._args)

    def of_a_usable_run(self) -> tuple[Any, ...]:
        """On data with NaN in it, a wrong trace would agree with its function."""
        if not self.arrays:
            return self._args
        floating = [data.array for data in self.arrays if data.array.dtype.kind in "fc"]
        searched = range(min([_SEARCHED, *map(len, self.arrays)]))
        usable = (k for k in searched if all(np.isfinite(array[k]).all() for array in floating))
        return of_run(self._args, next(usable, 0))

    def for_tracing(self) -> tuple[Any, ...]:
        return self.filled(_input(number, data) for number, data in enumerate(self.arrays))


def _input(number: int, data: PerRun) -> Any:
    kind, shape = data.array.dtype.kind, tuple(data.array.shape[1:])
    if kind not in "biufc":
        raise TypeError(f"{data!r} holds {data.array.dtype}: give a jit function numbers.")
    real, imaginary = (Node("input", (), shape, 2 * number + half) for half in (0, 1))
    if kind == "c":
        return Complex(Traced(real), Traced(imaginary))
    return Traced(real, "i" if kind == "u" else kind)
