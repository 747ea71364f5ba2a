"""Whole fits of a long Python loop and of stiff kinetics, and single evaluations of hard cases."""

import time

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.optimize import differential_evolution

import gpude
from benchmarks.test_scaling import speed_ratio
from gpude.algorithms.shared.arrays import Proposal
from gpude.backends.choice import Hardware, open_scorer
from gpude.backends.scorer import Scorer
from tests.cases.more_objectives import CASES
from tests.jit.support import graph_of

# Three are refused, and one needs Numba.
UNTAKEN = {"aligned_pictures", "daily_means", "stepped_solver", "numba_model"}
SECONDS = np.r_[0, np.logspace(-3, 5, 25)]


def robertson(log_rates):
    slow, fast, back = 10.0**log_rates

    def slope(y, t):
        made, paired, undone = slow * y[0], fast * y[1] ** 2, back * y[1] * y[2]
        return [undone - made, made - undone - paired, paired]

    return odeint(slope, [1, 0, 0], SECONDS) * [1, 1e4, 1]


def robertson_misfit(x, seen):
    return np.sum((robertson(x) - seen) ** 2)


SEEN = robertson(np.log10([0.04, 3e7, 1e4])) + np.random.default_rng(1).normal(0, 0.01, (26, 3))
FITS = {
    "stored_steps": CASES["stored_steps"],
    "Robertson's kinetics": (robertson_misfit, [(-3, 0), (6, 9), (3, 5)], (SEEN,)),
}


@pytest.mark.parametrize("name", FITS)
def test_a_whole_fit(name, rate, measured):
    """SciPy's fit takes many seconds, so it is timed once."""
    function, bounds, args = FITS[name]
    started = time.perf_counter()
    count = differential_evolution(function, bounds, args, seed=1).nfev
    row = measured["simulations"][f"{name}, {count:,} evaluations"]
    scipys = count / (time.perf_counter() - started) / 1e6
    options = {"args": args, "max_evaluations": count, "backend": "native", "seed": 1}
    row["native"] = rate(lambda: gpude.minimize(gpude.jit(function), bounds, **options).nfev)
    row["SciPy"] = scipys


def interpolated(x, places, heights):
    return np.interp(places, x[0] * np.arange(2048) + x[1], heights).sum()


def test_each_case_beside_its_plain_function(measured):
    """Times evaluations alone, without tracing and checking."""
    table = np.linspace(0, 2000, 500), np.sin(np.arange(2048))
    cases, ratios = CASES | {"np.interp": (interpolated, [(0.5, 2)] * 2, table)}, {}
    for name in cases.keys() - UNTAKEN:
        function, bounds, args = cases[name]
        points = np.random.default_rng(0).uniform(*np.transpose(bounds), (256, len(bounds)))
        scorer, batch = Scorer(1, graph_of(function, points, args)), Proposal(points, np.zeros(256))
        score = open_scorer(scorer, Hardware("native"), len(bounds), points.dtype)
        ratios[name] = speed_ratio(
            lambda score=score, batch=batch: len(score(batch)),
            lambda f=function, args=args, few=points[:8]: len([f(x, *args) for x in few]),
            turns=3,
        )
    slowest = min(ratios, key=ratios.get)
    label = f"jit / plain function: the least of {len(ratios)} hard cases, {slowest}"
    measured["scaling"][label]["value"] = ratios[slowest]
