"""Forty objectives with the constructs of real users' code, from beside a developer's clone."""

import functools
import runpy

import numpy as np
import pytest

import gpude
from gpude.backends import source
from tests import support
from tests.emulator import nvrtc
from tests.jit.support import assert_agrees

PATH = support.ROOT.parent / "shared" / "cases" / "objectives.py"
REFUSED = {"spline_and_tree", "rank_score"}


@functools.cache
def cases():
    support.need(PATH.exists(), "the cases are not beside this clone")
    return list(runpy.run_path(str(PATH))["CASES"].items())


@pytest.mark.parametrize("number", range(40))
def test_a_case_agrees_at_200_points_and_compiles_for_a_card(number, native):
    name, (function, box, args) = cases()[number]
    problem = gpude.Problem(gpude.jit(function), box, args=args)
    if name in REFUSED:
        with pytest.raises(gpude.TraceError, match=r"objectives.py, line \d+"):
            gpude.minimize(problem)
        return
    points = np.random.default_rng(0).uniform(*problem.bounds.T, (200, problem.dim))
    for backend in ("numpy", native):
        assert_agrees(function, backend, 1e-6 if "odeint" in name else 1e-10, points, box, args)
    support.need_nvrtc()
    job = support.plan_of(problem).job
    ptx, _ = nvrtc.compile_for(
        source.evaluation(job.scorer, problem.dim, job.rules.dtype, "gpu"), 80
    )
    assert ".entry gpude_evaluate" in ptx
