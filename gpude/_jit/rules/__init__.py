"""The rules that record each library's functions. Importing a file registers its rules."""

from gpude._jit.rules import (  # noqa: F401
    complex_numbers,
    indexing,
    linear_algebra,
    masked_arrays,
    numpy_creation,
    numpy_functions,
    numpy_ufuncs,
    ordering,
    pandas_objects,
    python_builtins,
    python_math,
    python_operators,
    python_settings,
    recurrences,
    scipy_integrate,
    scipy_special,
    scipy_stats,
    signals,
)
