"""Objectives that misbehave, constraints, integers and CUDA bodies, on every backend."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpude
from gpude import DE, Status
from tests.support import Recorder, assert_same, sphere

BOX = [(-5, 5)] * 3


def test_nan_on_half_of_the_box(marked, backend):
    objective = marked(lambda x: np.where(x[0] < 0, np.nan, np.sum((x - 1) ** 2)))
    result = gpude.minimize(objective, BOX, seed=1, max_evaluations=1500, backend=backend)
    assert result.x == pytest.approx([1, 1, 1], abs=1e-3)
    assert 0 <= result.fun < 1e-6


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_masked_value_counts_as_nan(vectorized, cpu):
    problem = gpude.Problem(lambda x: 5 + np.ma.sqrt(x[..., 0]), BOX, vectorized=vectorized)
    np.testing.assert_equal(problem.evaluate([[4, 0, 0], [-4, 0, 0]]), [7, np.nan])
    assert 5 <= gpude.minimize(problem, seed=1, max_evaluations=1000, backend=cpu).fun < 5.1


def test_a_constraint_of_true_or_false_is_refused_unless_it_has_bounds(marked):
    is_met = marked(lambda x: x[0] > 1)
    with pytest.raises(TypeError, match=r"constraints\[0\] gives True or False.*b - a"):
        gpude.minimize(sphere().objective, BOX, constraints=is_met)
    options = {"constraints": NonlinearConstraint(is_met, 1, 1), "max_evaluations": 200}
    assert gpude.minimize(sphere().objective, BOX, backend="numpy", seed=1, **options).x[0] > 1


def test_tell_reads_masks_and_refuses_true_or_false():
    optimizer = gpude.Optimizer(BOX, algorithm=DE(4), constraints=1, backend="numpy")
    values = np.ma.array([0, 3, 2, 4], mask=[1, 0, 0, 0])
    with pytest.raises(TypeError, match="constraints gives True or False"):
        optimizer.tell(values, optimizer.ask()[:, 0] > 0)
    optimizer.tell(values, np.zeros(4))
    assert optimizer.result.fun == 2


def test_nan_everywhere_has_its_own_status(marked, backend):
    options = {
        "target": np.inf,
        "max_evaluations": 100,
        "record_levels": [np.inf],
        "backend": backend,
    }
    result = gpude.minimize(marked(lambda x: x[0] * np.nan), BOX, runs=2, **options)
    assert (result.runs.status == Status.ALL_NAN).all()
    assert (result.success_ratio, result.nfev) == (0, 200)
    assert np.isnan(result.runs.evaluations_to).all()
    assert "NaN at every point" in result.message


def test_nan_ranks_below_infinity(backend):
    objective = gpude.jit(lambda x: np.where(x[0] < 3, np.nan, np.inf))
    result = gpude.minimize(
        objective, BOX, algorithm=DE(30), seed=1, max_generations=3, backend=backend
    )
    assert result.fun == np.inf
    assert result.x[0] >= 3


@pytest.mark.filterwarnings("error")
def test_lshade_converges_with_infinity_on_most_of_the_box(marked, backend):
    objective = marked(lambda x: np.where(x[0] < 4, np.inf, np.sum((x - 4.5) ** 2)))
    assert gpude.minimize(objective, BOX, seed=1, max_evaluations=2000, backend=backend).fun < 1e-6


@pytest.mark.parametrize(
    ("objective", "vectorized", "shapes"),
    [
        (lambda x: x**2, False, r"shape \(4,\) .*not shape \(\)"),
        (gpude.jit(lambda x: x**2), False, r"shape \(4,\) .*not shape \(\)"),
        (lambda x: x**2, True, r"returned shape \(4, 4\), not \(4,\)"),
        (lambda x: np.sum(x), True, r"returned shape \(\), not \(4,\)"),
        # With as many points as variables, the wrong axis gives the right shape.
        (lambda x: np.sum(x, axis=0), True, r"returned shape \(4,\), not \(\d,\)"),
    ],
)
def test_a_wrong_shape_is_named_beside_the_right_one(objective, vectorized, shapes, backend):
    options = {
        "algorithm": DE(4),
        "vectorized": vectorized,
        "max_generations": 3,
        "backend": backend,
    }
    with pytest.raises(ValueError, match=shapes):
        gpude.minimize(objective, [(0, 1)] * 4, **options)


@pytest.mark.parametrize("value", [None, "1.5", 1j])
def test_a_value_that_is_no_real_number_is_refused(value):
    with pytest.raises(TypeError, match="Return real numbers"):
        gpude.minimize(lambda x: value, BOX, backend="numpy")


@pytest.mark.parametrize("error", [KeyError("mine"), StopIteration()], ids=repr)
def test_the_objectives_own_exception_arrives_unchanged(error, marked, backend):
    def objective(x):
        raise error

    with pytest.raises(type(error)) as caught:
        gpude.minimize(marked(objective), BOX, algorithm=DE(12), backend=backend)
    assert caught.value is error


@pytest.mark.parametrize("kind", ["plain", "vectorized", "jit"])
def test_an_objective_that_overwrites_its_argument_does_no_harm(kind, backend):
    def vandal(x):
        value = np.sum(x**2, axis=-1)
        x[...] = 1e9
        return value

    options = {"algorithm": DE(12, F=0.7), "seed": 1, "max_generations": 9, "backend": backend}
    objective = gpude.jit(vandal) if kind == "jit" else vandal
    found = gpude.minimize(objective, sphere().bounds, vectorized=kind == "vectorized", **options)
    assert_same(found, gpude.minimize(sphere(), **options))


def test_device_arrays_are_passed_only_when_asked_for(machine):
    kinds = set()

    def objective(points):
        kinds.add(type(points).__module__)
        return np.sum(points**2, axis=1)

    for options in ({"backend": "auto"}, {"devices": [1]}):
        gpude.minimize(
            objective, BOX, vectorized=True, algorithm=DE(12), max_generations=1, **options
        )
    assert kinds == {"numpy"}
    gpude.minimize(
        objective, BOX, vectorized=True, algorithm=DE(12), max_generations=1, backend="cupy"
    )
    assert kinds == {"numpy", "tests.emulator.arrays"}


def test_integers_start_equally_likely(backend):
    options = {
        "integrality": [True, False, True],
        "algorithm": DE(3000),
        "seed": 1,
        "backend": backend,
    }
    points = gpude.Optimizer([(0, 2), (0, 2), (-1.5, 1.9)], **options).ask()
    for column, values in ((0, [0, 1, 2]), (2, [-1, 0, 1])):
        found, counts = np.unique(points[:, column], return_counts=True)
        assert found.tolist() == values
        assert stats.chisquare(counts).pvalue > 0.001
    assert len(np.unique(points[:, 1])) == 3000


def test_constraints_and_integers_work_with_every_algorithm(algorithm, backend):
    def cost(x):
        return (x[0] - 2.6) ** 2 + (x[1] - 4) ** 2 + x[2] ** 2

    def limit(x):
        return x[0] + x[1] - 4.5

    options = {"integrality": [True, False, False], "algorithm": algorithm, "seed": 1, "runs": 2}
    options |= {"max_evaluations": 300, "backend": backend}
    fused = gpude.minimize(gpude.jit(cost), BOX, constraints=gpude.jit(limit), **options)
    assert (fused.runs.violation == 0).all()
    assert all(limit(x) <= 0 and x[0] % 1 == 0 for x in fused.runs.x)
    assert 2.61 <= fused.fun == cost(fused.x) < 4  # The optimum is at (2, 2.5, 0).

    seen = Recorder(cost)
    options["backend"] = "numpy"
    assert_same(gpude.minimize(seen, BOX, constraints=limit, **options), fused, rtol=1e-6)
    assert all(x[0] % 1 == 0 and abs(x[0]) <= 5 for x in seen.points)


def test_contradictory_constraints_give_the_least_violation(marked, backend):
    constraints = [marked(lambda x: (x[0] - 1) ** 2), marked(lambda x: (x[0] + 1) ** 2)]
    options = {
        "target": 1e9,
        "record_at": [50],
        "max_evaluations": 1000,
        "seed": 1,
        "backend": backend,
    }
    result = gpude.minimize(gpude.jit(np.sum), BOX, constraints=constraints, **options)
    assert (result.runs.status[0], result.success_ratio) == (Status.INFEASIBLE, 0)
    assert result.runs.violation[0] == pytest.approx(2, abs=1e-2)
    assert np.isnan(result.runs.best_at).all()
    assert "least violation" in result.message


def test_scipys_constraints_with_an_equality(marked, backend):
    constraints = [
        LinearConstraint([[1, 1, 0]], 2, 2),
        NonlinearConstraint(marked(lambda x: [x[2], x[2] ** 2]), [0.5, -np.inf], [np.inf, 9]),
    ]
    problem = gpude.Problem(
        sphere().objective, BOX, constraints=constraints, equality_tolerance=0.05
    )
    result = gpude.minimize(
        problem, algorithm=DE(30, F=0.6), seed=1, max_generations=150, backend=backend
    )
    assert result.x == pytest.approx([0.975, 0.975, 0.5], abs=2e-3)


def test_traced_constraints_are_fused(machine):
    constraints = [LinearConstraint([[1, 1, 0]], 0, 2), gpude.jit(lambda x: x[2])]
    gpude.minimize(
        sphere().objective, BOX, constraints=constraints, max_generations=1, backend="cupy"
    )
    assert machine.launches_of("evolve")
    assert not machine.launches_of("propose")


def test_a_nan_constraint_is_violated(marked, cpu):
    constraint = marked(lambda x: np.where(x[0] < 1, np.nan, -np.inf))
    result = gpude.minimize(
        sphere().objective, BOX, constraints=constraint, seed=1, max_evaluations=3000, backend=cpu
    )
    assert 1 <= result.fun < 1.001


def test_the_pressure_vessel_reaches_its_optimum(backend):
    @gpude.jit
    def cost(x):
        shell, head, radius, length = x * [0.0625, 0.0625, 1, 1]
        material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        return material + 3.1661 * shell**2 * length + 19.84 * shell**2 * radius

    @gpude.jit
    def limits(x):
        shell, head, radius, length = x * [0.0625, 0.0625, 1, 1]
        volume = np.pi * radius**2 * length + 4 / 3 * np.pi * radius**3
        return [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]

    options = {"constraints": limits, "integrality": [1, 1, 0, 0], "seed": 1, "backend": backend}
    result = gpude.minimize(
        cost,
        [(1, 99)] * 2 + [(10, 200)] * 2,
        runs=3,
        target=6059.72,
        max_evaluations=12_000,
        **options,
    )
    assert result.fun == pytest.approx(6059.714335, abs=0.01)  # Yang, Huyck, Karamanoglu and Khan.
    assert result.x[:2].tolist() == [13, 7]


def test_the_welded_beam_reaches_its_optimum(backend):
    load, span, young, shear_modulus = 6000, 14, 30e6, 12e6

    @gpude.jit
    def cost(x):
        weld, seam, height, width = x
        return 1.10471 * weld**2 * seam + 0.04811 * height * width * (span + seam)

    @gpude.jit
    def limits(x):
        weld, seam, height, width = x
        arm = np.hypot(seam, weld + height) / 2
        inertia = 2 * np.sqrt(2) * weld * seam * (seam**2 / 12 + (weld + height) ** 2 / 4)
        direct, twist = load / (np.sqrt(2) * weld * seam), load * (span + seam / 2) * arm / inertia
        buckling = 4.013 * young * height * width**3 / 6 / span**2
        buckling *= 1 - height / (2 * span) * np.sqrt(young / (4 * shear_modulus))
        return np.array(
            [
                np.sqrt(direct**2 + direct * twist * seam / arm + twist**2) - 13_600,
                6 * load * span / (width * height**2) - 30_000,
                4 * load * span**3 / (young * height**3 * width) - 0.25,
                weld - width,
                load - buckling,
            ]
        )

    bounds = [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)]
    result = gpude.minimize(
        cost, bounds, constraints=limits, seed=1, target=1.72486, backend=backend
    )
    assert result.fun == pytest.approx(1.724852, abs=1e-5)


BODY = """
real sum = 0;
for (int j = 0; j < centre_size; ++j) sum += (x[j] - centre[j]) * (x[j] - centre[j]);
return min(sum + lift * D, real(INFINITY));
"""


def test_a_cuda_body_equals_its_numpy_twin(marked, compiled):
    centre = np.array([9.0, 9.0, 9.0])
    objective = gpude.CudaObjective(BODY, {"centre": centre, "lift": 2})
    centre[:] = [1, 2, 3]  # The data is read at the call.
    options = {"algorithm": DE(12), "seed": 1, "max_generations": 9, "integrality": [0, 0, 1]}
    options["constraints"] = marked(lambda x: x[0] - 0.5)
    expected = gpude.minimize(lambda x: sum((x - centre) ** 2) + 6, BOX, backend="numpy", **options)
    assert_same(gpude.minimize(objective, BOX, backend=compiled, **options), expected)


def test_a_cuda_bodys_errors_have_its_own_line_numbers(compiled):
    objective = gpude.CudaObjective("real a = x[0];\nreal b = a;\nreturn b + missing;")
    with pytest.raises(gpude.BackendError, match=r"CudaObjective[:(]3\b.*missing"):
        gpude.minimize(objective, BOX, backend=compiled)


def test_numpy_says_how_to_run_a_cuda_body():
    with pytest.raises(gpude.BackendError, match="backend='native'"):
        gpude.minimize(gpude.CudaObjective("return x[0];"), BOX, backend="numpy")
