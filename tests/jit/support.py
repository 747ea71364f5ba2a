"""Compares a traced function with the plain one."""

import collections

import numpy as np

import gpude
from gpude._jit.agreement import Findings
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.trace import trace
from gpude.algorithms.shared.arrays import Proposal
from gpude.backends.choice import Hardware, open_scorer
from gpude.backends.scorer import Scorer

BOX = [(-2, 2)] * 6
POINTS = np.random.default_rng(0).uniform(-2, 2, (60, 6))
T = np.linspace(0.1, 4, 12)
Y = 2 * np.exp(-0.7 * T) + 0.05 * np.sin(17 * T)


def collector():
    """A dict of functions by name, and the decorator that fills it."""
    found = {}
    return found, lambda function: found.setdefault(function.__name__, function)


def assert_agrees(function, backends, tolerance=1e-11, points=POINTS, box=BOX, args=()):
    """`backends` is one backend, or a tuple of them."""
    problem = gpude.Problem(gpude.jit(function), box, args=args)
    found = [problem.evaluate(points, backend) for backend in np.atleast_1d(backends).tolist()]
    with np.errstate(all="ignore"):
        expected = [float(function(x.copy(), *args)) for x in points]
    for values in found:
        np.testing.assert_allclose(values, expected, rtol=tolerance, atol=tolerance)


def graph_of(function, point, args=()):
    return trace(gpude.jit(function), args, np.atleast_2d(point).astype(float)).graph


def values_in_a_kernel(graph, points, backend):
    points, scorer = np.atleast_2d(points), Scorer(graph.output.size, graph)
    score = open_scorer(scorer, Hardware(backend), points.shape[1], points.dtype)
    return score(Proposal(points, np.zeros(len(points))))


def values_of(graph, points):
    return BatchedGraph(graph, np.dtype(np.float64))(np.atleast_2d(points))


def without_the_first_check(monkeypatch):
    monkeypatch.setattr("gpude._jit.trace.check", lambda *_: Findings())
    monkeypatch.setattr("gpude._jit.trace._PASSED", collections.OrderedDict())
