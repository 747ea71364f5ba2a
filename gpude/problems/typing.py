"""Type names for the formulas of the built-in problems."""

from collections.abc import Callable
from typing import Any, TypeAlias

from gpude._base.typing import Array

# A number or an array in a formula, or the tracer's stand-in for one. NumPy's stubs cannot follow
# such values through its functions, so the name is for the reader and is not checked.
Numeric: TypeAlias = Any
Formula: TypeAlias = Callable[[Array], Numeric]  # Gives the value at a point.
