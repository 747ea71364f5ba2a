"""The CEC 2011 suite."""

from gpude.problems.cec2011.suite import NAMES, _infinite_if_failed, make

# Pickled problems name the private one by this path.
__all__ = ["NAMES", "_infinite_if_failed", "make"]
