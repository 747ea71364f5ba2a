"""Type names shared by every layer."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]

# Named arrays with one row per run.
Columns: TypeAlias = dict[str, Array]


class HasLimits(Protocol):
    """SciPy's `Bounds`, `LinearConstraint` or `NonlinearConstraint`."""

    @property
    def lb(self) -> Any: ...
    @property
    def ub(self) -> Any: ...


class Executor(Protocol):
    """A `concurrent.futures.Executor` or a Dask client."""

    @property
    def submit(self) -> Callable[..., Any]: ...


# What the public functions take.
BoundsLike: TypeAlias = ArrayLike | Iterable[Sequence[float | None]] | HasLimits
Function: TypeAlias = Callable[..., Any]  # Of a point, and of whatever `args` holds.
ConstraintsLike: TypeAlias = Function | HasLimits | Sequence[Function | HasLimits] | None
FilePath: TypeAlias = str | os.PathLike[str]
RunsLike: TypeAlias = int | np.integer[Any] | Sequence[int] | Array
SeedLike: TypeAlias = int | np.integer[Any] | np.random.Generator
WorkersLike: TypeAlias = int | Callable[..., Iterable[Any]] | Executor
