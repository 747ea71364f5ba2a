"""What each library's functions do to traced values. Importing a file registers its rules."""

from gpude._jit.rules import numpy_functions, numpy_ufuncs

__all__ = ["numpy_functions", "numpy_ufuncs"]
