"""The last check of a call: the user's own functions at the best point."""

import copy
import math

import numpy as np
import pandas as pd
import pytest

import gpude
from gpude._jit.interpreter import interpreter
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.symbolic import RULES, Symbolic, dispatch
from gpude._jit.rules.pandas_objects import Labelled
from tests.jit.support import without_the_first_check

BOX = [(0, 10)] * 2
OPTIONS = {"seed": 1, "max_evaluations": 3000}
SERIES = pd.Series([0.0, 1.0])


def overload():
    return max(0, _load - 19.5)


def state(x):
    global _load
    _load = x[0] + x[1]
    return 100 * overload() - x.sum()


def exceptions(x):
    try:
        with np.errstate(invalid="raise"):
            return 0 * np.nan_to_num(np.sqrt(9.9 - x[0])) - x.sum()
    except FloatingPointError:
        return 100


def writes(x):
    capped = copy.copy(x)
    capped[capped > 9.9] = 9.9
    return 100 * np.sum((x - capped) ** 2) - capped.sum()


def libraries(x):
    return 100 * max(0, (SERIES * x[0]).std() - 7) - x.sum()


def types(x):
    return 100 * ((float(x[0]) > 9.9) + (float(x[1]) > 9.9) > 1) - x.sum()


def without_mend(function, patch):
    """Puts back one of the faults that a tracer can have."""
    if function is state:
        from gpude._jit.interpreter.instructions import STEPS

        patch.setitem(STEPS, "STORE_GLOBAL", STEPS["POP_TOP"])
        patch.setitem(globals(), "_load", 0)
    elif function is exceptions:
        patch.setattr(interpreter.Interpreter, "_refuse_if_trapped", lambda *_: None)
    elif function is writes:
        patch.setitem(STAND_INS, copy.copy, lambda value: value)
    elif function is libraries:
        patch.setattr(Symbolic, "families", [f for f in Symbolic.families if f is not Labelled])
    else:
        patch.setitem(RULES, "python", lambda ufunc, *args: dispatch(ufunc, args, {}))


@pytest.mark.parametrize("function", [state, exceptions, writes, libraries, types])
def test_the_last_check_alone_stops_a_wrong_answer(function, cpu, monkeypatch):
    without_mend(function, monkeypatch)
    without_the_first_check(monkeypatch)
    with pytest.raises(
        gpude.TraceError, match=r"gives .* best point, x=\[.*kernel .* gives"
    ) as caught:
        gpude.minimize(gpude.jit(function), BOX, backend=cpu, **OPTIONS)
    kept = caught.value.partial_result
    assert kept.nfev == 3000
    assert function(kept.x.copy()) > kept.fun + 0.01


def test_a_constraint_and_every_cell_of_a_study_are_checked(monkeypatch):
    without_mend(types, monkeypatch)
    without_the_first_check(monkeypatch)
    constraint = gpude.jit(lambda x: (float(x[0]) > 9.9) + (float(x[1]) > 9.9) - 1.5)
    with pytest.raises(gpude.TraceError, match=r"constraints\[0\] gives \[0.5\].*\[-0.5\]"):
        gpude.minimize(lambda x: -x.sum(), BOX, constraints=constraint, backend="numpy", **OPTIONS)
    with pytest.raises(gpude.TraceError, match="best point") as caught:
        problem = gpude.Problem(gpude.jit(types), BOX)
        gpude.study([problem], {"a": gpude.DE()}, runs=2, backend="numpy", **OPTIONS)
    assert caught.value.partial_result["types", "a"].nfev == 6000


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_optimum_on_the_edge_of_a_branch_is_moved_to_a_confirmed_point(dtype, backend):
    weights = np.linspace(0.1, 1.7, 300)

    def budget(x):
        return 1e5 if np.sum(weights * x[0] + x[1] / 7) > 1000.1 else -x[0] * x[1]

    options = {"seed": 1, "backend": backend, "dtype": dtype, "algorithm": gpude.LSHADE(16)}
    result = gpude.minimize(gpude.jit(budget), BOX, runs=4, max_evaluations=2500, **options)
    assert result.fun == pytest.approx(budget(result.x.astype(float)), rel=1e-6)
    assert result.fun == pytest.approx(-10 * (1000.1 - 3000 / 7) / weights.sum(), rel=1e-4)
    assert result.nfev == 10_000


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_rounding_that_the_optimiser_exploits_is_no_error(dtype, cpu):
    centre = np.linspace(3, 4, 200)

    def cancelling(x):
        return (
            np.sum(x[0] ** 2 - 2 * x[0] * centre + centre**2)
            - 200 * centre.var()
            + math.sin(x[1])
            + 1
        )

    limit = gpude.jit(lambda x: np.sum(centre * x[1]) - 3000)
    result = gpude.minimize(
        gpude.jit(cancelling), BOX, constraints=limit, backend=cpu, dtype=dtype, **OPTIONS
    )
    assert result.x == pytest.approx([3.5, 3000 / 700], abs=0.01)


@pytest.mark.parametrize("entry", ["polish", "solve"])
def test_a_polished_point_is_one_that_the_function_confirms(entry):
    def edged(x):
        return 1e3 if np.exp(x[0]) + np.sin(x[1]) > 1.7 else -x[0] - 0.3 * x[1] + x[1] ** 2

    for seed in range(3):
        call = {"problem": gpude.jit(edged), "bounds": [(-1, 1)] * 2, "seed": seed}
        found = (
            gpude.solve(**call)
            if entry == "solve"
            else gpude.minimize(**call, max_evaluations=300, polish=True)
        )
        assert edged(found.x) == pytest.approx(found.fun)
