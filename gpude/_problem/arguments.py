"""A problem's `args`, some of which may be `PerRun`, in the forms that its functions get."""

from collections.abc import Iterable

import numpy as np

from gpude._base.per_run import PerRun, PerRunColumn
from gpude._base.signatures import signature_of
from gpude._base.typing import Function
from gpude._jit.decorator import Jit
from gpude._jit.trace import traced_input
from gpude.backends.per_run_data import column_name

_SEARCHED = 1000  # Data sets, for one that a check can use.


def takes_args(constraint: Function) -> bool:
    """Whether a constraint gets the objective's args: if it cannot be called with x alone."""
    try:
        function = constraint.function if isinstance(constraint, Jit) else constraint
        signature = signature_of(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return False
    try:
        signature.bind(None)
    except TypeError:
        return True
    return False


def of_run(values: Iterable[object], k: int) -> tuple[object, ...]:
    """The values, with data set k in the place of each PerRun."""
    return tuple(_plain(v.array[k]) if isinstance(v, PerRun) else v for v in values)


def _plain(entry: object) -> object:
    return np.array(entry) if isinstance(entry, np.ndarray) else entry


class Arguments:
    """A problem's `args`. `per_run` lists those that are `PerRun`."""

    def __init__(self, args: tuple[object, ...]) -> None:
        self._args = args
        self.per_run = [arg for arg in args if isinstance(arg, PerRun)]
        self.for_python = self.filled(
            PerRunColumn(column_name(k)) for k in range(len(self.per_run))
        )

    def filled(self, per_run: Iterable[object]) -> tuple[object, ...]:
        """The arguments, with these values in order in the places of the PerRuns."""
        values = iter(per_run)
        return tuple(next(values) if isinstance(arg, PerRun) else arg for arg in self._args)

    def of_a_usable_run(self) -> tuple[object, ...]:
        """The arguments of a run whose data has no NaN, with which a wrong trace would agree."""
        if not self.per_run:
            return self._args
        floating = [data.array for data in self.per_run if data.array.dtype.kind in "fc"]
        searched = range(min([_SEARCHED, *map(len, self.per_run)]))
        usable = (k for k in searched if all(np.isfinite(array[k]).all() for array in floating))
        return of_run(self._args, next(usable, 0))

    def for_tracing(self) -> tuple[object, ...]:
        return self.filled(traced_input(number, data) for number, data in enumerate(self.per_run))
