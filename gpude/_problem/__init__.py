"""What goes in: a `Problem`, its box and its constraints."""

from gpude._problem.problem import Problem

__all__ = ["Problem"]
