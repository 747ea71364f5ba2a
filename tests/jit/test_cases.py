"""Sixty-six objectives with the constructs of real users' code."""

import numpy as np
import pytest

import gpude
from gpude.backends import source
from tests import support
from tests.cases import more_objectives, objectives
from tests.emulator import nvrtc
from tests.jit.support import assert_agrees

# The model in Numba is in test_libraries.py, and the integral with a trap is in test_integrals.py.
ELSEWHERE = {"numba_model", "line_area"}
CASES = objectives.CASES | {
    name: case for name, case in more_objectives.CASES.items() if name not in ELSEWHERE
}
REFUSED = {*objectives.REFUSED, "aligned_pictures", "daily_means", "stepped_solver"}
TOLERANCES = {"starved_culture": 1e-5, "projected_amplitudes": 1e-8}


@pytest.mark.parametrize("name", CASES)
def test_a_case_agrees_at_200_points(name, native):
    function, box, args = CASES[name]
    problem = gpude.Problem(gpude.jit(function), box, args=args)
    if name in REFUSED:
        with pytest.raises(gpude.TraceError, match=r"objectives.py, line \d+"):
            gpude.minimize(problem)
        return
    points = np.random.default_rng(0).uniform(*problem.bounds.T, (200, problem.dim))
    tolerance = TOLERANCES.get(name, 1e-6 if "odeint" in name else 1e-10)
    assert_agrees(function, ("numpy", native), tolerance, points, box, args)


@pytest.mark.gpu
@pytest.mark.parametrize("name", sorted(CASES.keys() - REFUSED))
def test_a_case_compiles_for_a_card(name):
    support.need_nvrtc()
    function, box, args = CASES[name]
    problem = gpude.Problem(gpude.jit(function), box, args=args)
    spec = support.spec_of(problem).kernel_spec
    ptx, _ = nvrtc.compile_for(
        source.evaluation(spec.scorer, problem.dim, spec.config.dtype, "gpu"), 80
    )
    assert ".entry gpude_evaluate" in ptx
