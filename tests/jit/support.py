"""Compares a traced function with the plain one."""

import collections

import numpy as np

import gpude
from gpude._jit.agreement import Findings

BOX = [(-2, 2)] * 6
POINTS = np.random.default_rng(0).uniform(-2, 2, (60, 6))
T = np.linspace(0.1, 4, 12)
Y = 2 * np.exp(-0.7 * T) + 0.05 * np.sin(17 * T)


def collector():
    """A dict of functions by name, and the decorator that fills it."""
    found = {}
    return found, lambda function: found.setdefault(function.__name__, function)


def assert_agrees(function, backend, tolerance=1e-11, points=POINTS, box=BOX, args=()):
    found = gpude.Problem(gpude.jit(function), box, args=args).evaluate(points, backend)
    with np.errstate(all="ignore"):
        expected = [float(function(x.copy(), *args)) for x in points]
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def without_the_first_check(monkeypatch):
    monkeypatch.setattr("gpude._jit.trace.check", lambda *_: Findings())
    monkeypatch.setattr("gpude._jit.trace._PASSED", collections.OrderedDict())
