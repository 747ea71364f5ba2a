"""The CEC 2017 and CEC 2022 suites, which are made of the same parts."""

from gpude.problems.cec_modern.suite import DIMS, NAMES, make

__all__ = ["DIMS", "NAMES", "make"]
