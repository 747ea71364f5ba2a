"""The CEC 2005 suite."""

from gpude.problems.cec2005.suite import DIMS, NAMES, make

__all__ = ["DIMS", "NAMES", "make"]
