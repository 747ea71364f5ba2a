"""The CEC 2005 suite."""

from gpude.problems.cec2005.suite import NAMES, make

__all__ = ["NAMES", "make"]
