"""Type names shared by every layer."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Named arrays with one row per run.
Columns: TypeAlias = dict[str, Array]
