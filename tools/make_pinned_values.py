"""Pins gpude's values of every suite's functions: python -m tools.make_pinned_values

Run it only after adding a function or changing one on purpose, and only once the tests against the
official values in tests/problems/ pass without skipping. The values are computed by gpude itself.
"""

from pathlib import Path

import numpy as np

from gpude import problems
from gpude.problems.suites import SUITES

PATH = Path(__file__).parents[1] / "tests" / "data" / "suite_values.txt"
HEADER = """\
# gpude's values on the numpy backend, without noise. Written by tools/make_pinned_values.py.
# Each line has a name, a dim, an instance or -, and the values at that tool's four points.
"""
NAMES = [name for suite in SUITES.values() for name in suite.names]
# A second case for each function, as its dim and instance, since other dims have other data.
_SECOND_CASE = {"cec2005": (30, None), "cec2017": (30, None), "cec2022": (20, None), "bbob": (3, 2)}
_NEAR = 1 / 64


def points(problem):
    """Chooses four points, by a rule that gives the same bits on every processor.

    Variable j of point k, both counted from 1, lies at the share ((389 j + 241 k) k mod 1009) /
    1009 of its initial range. That takes whole numbers and correctly rounded operations alone.

    The third point is then moved to 1/8 of its distance from the middle of the range, where a
    composition's narrow components have weight too. The fourth is moved to 1/64 of its distance
    from the solution, if one is known, so that small terms are not hidden by large ones. The
    solution is rounded to a multiple of 1/64 for this, since its last bits may vary by processor.
    """
    k, j = np.arange(1, 5)[:, None], np.arange(1, problem.dim + 1)
    low, high = problem.init_bounds.T
    chosen = low + (high - low) * ((389 * j + 241 * k) * k % 1009 / 1009)
    middle = (low + high) / 2
    chosen[2] = middle + (chosen[2] - middle) / 8
    if problem.solution is not None:
        centre = np.rint(problem.solution / _NEAR) * _NEAR
        chosen[3] = centre + _NEAR * (chosen[3] - centre)
    return chosen


def values(name, dim, instance):
    """Evaluates a function at its four points."""
    problem = problems.get(name, dim, noise=False, instance=instance)
    return problem.evaluate(points(problem), "numpy")


def lines():
    """Yields a line of the file for each function at its default dim, and for its second case."""
    for suite in SUITES.values():
        second = [_SECOND_CASE[suite.name]] if suite.name in _SECOND_CASE else []
        for name in suite.names:
            for dim, instance in [(problems.get(name).dim, None), *second]:
                numbers = " ".join(f"{value:.14e}" for value in values(name, dim, instance))
                yield f"{name} {dim} {instance or '-'} {numbers}\n"


if __name__ == "__main__":
    PATH.write_text(HEADER + "".join(lines()), encoding="utf-8", newline="\n")
