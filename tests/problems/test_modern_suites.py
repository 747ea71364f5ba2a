"""CEC 2017 and 2022 against the organisers' values, and BBOB against COCO's own code."""

import pickle

import numpy as np
import pytest

import gpude
from gpude import problems
from gpude._problem.prepared import prepare
from gpude.backends import source
from gpude.problems import bbob, cec_modern
from tests import support
from tests.emulator import nvrtc


@pytest.fixture(scope="module")
def official():
    return support.official_values("cec_modern")


def dims_for(backend, dims):
    """Each dim costs `native` a compile."""
    return dims if backend == "numpy" else [10]


@pytest.mark.parametrize("name", cec_modern.NAMES)
def test_cec_values(name, cpu, official):
    suite, _, number = name.partition("/f")
    for dim in dims_for(cpu, cec_modern.DIMS[name]):
        problem, key = problems.get(name, dim), f"{suite}_f{int(number):02}_d{dim}"
        np.testing.assert_allclose(
            problem.evaluate(official[f"{key}_x"], cpu), official[f"{key}_f"], rtol=1e-10
        )
        assert problem.evaluate(problem.solution) == pytest.approx(problem.optimum, abs=1e-8)


@pytest.mark.parametrize("name", bbob.NAMES)
def test_bbob_values(name, cpu):
    import cocoex

    number = bbob.NAMES.index(name) + 1
    for dim in dims_for(cpu, (2, 3, 10, 40)):
        for instance in (1, 5, 110):
            problem, peer = (
                problems.get(name, dim, instance=instance),
                cocoex.BareProblem("bbob", number, dim, instance),
            )
            steps = np.random.default_rng(1).normal(size=(4, dim)) * [[0], [1e-3], [1], [5]]
            points, tolerance = problem.solution + steps, 1e-8 if number in (16, 19, 23) else 1e-10
            np.testing.assert_allclose(
                problem.evaluate(points, cpu), list(map(peer, points)), tolerance, tolerance
            )
            assert problem.optimum == pytest.approx(peer.best_value(), abs=1e-12)
            assert peer(problem.solution) == pytest.approx(problem.optimum, abs=1e-8)


@pytest.mark.gpu
@pytest.mark.parametrize("name", problems.names())
def test_it_compiles_for_a_card(name):
    support.need_nvrtc()
    problem = problems.get(name)
    text = source.evaluation(prepare(problem).scorer, problem.dim, np.dtype(np.float64), "gpu")
    assert ".entry gpude_evaluate" in nvrtc.compile_for(text, 80)[0]


def test_the_suites_are_as_their_competitions_used_them():
    sizes = {"cec2005": 25, "cec2011": 10, "cec2017": 29, "cec2022": 12, "bbob": 24 * 15}
    assert {name: len(problems.suite(name)) for name in sizes} == sizes
    assert "cec2017/f2" not in [problem.name for problem in problems.suite("cec2017", 30)]

    def so_far(name, dim):
        study = gpude.study(
            problems.suite(name, dim)[:1],
            {"DE": gpude.DE()},
            callback=lambda _: True,
            backend="numpy",
        )
        return next(iter(study[study.problems[0]].values()))

    old, new = so_far("cec2017", 30), so_far("cec2022", 20)
    assert (len(old.runs), old.settings["max_evaluations"]) == (51, 300_000)
    assert old.settings["record_at"].tolist()[:6] == [3000, 6000, 9000, 15_000, 30_000, 60_000]
    assert (len(new.runs), new.settings["max_evaluations"]) == (30, 10**6)
    assert new.settings["record_at"].tolist() == [
        *(125, 227, 414, 754, 1373, 2500, 4551, 8286, 15085, 27464, 50000),
        *(91028, 165722, 301708, 549280, 1000000),
    ]


@pytest.mark.parametrize("name", ["cec2017/f30", "cec2022/f1", "bbob/f21"])
def test_a_problem_can_be_pickled(name):
    problem = problems.get(name)
    assert pickle.loads(pickle.dumps(problem)).evaluate(np.ones(10)) == problem.evaluate(
        np.ones(10)
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: problems.get("cec2017/f11", 2), "dim=2.*10, 30, 50, 100"),
        (lambda: problems.get("bbob/f1", 1), "dim=1"),
        (lambda: problems.get("bbob/f1", instance=0), "instance=0"),
        (lambda: problems.get("sphere", instance=2), "no instances"),
        (lambda: problems.suite("cec2071"), "Did you mean"),
        (lambda: gpude.study(["sphere"], {"DE": gpude.DE()}), "runs=None"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_the_best_known_cluster():
    path = support.ROOT.parent / "shared" / "reference" / "cec2011_t05_point.csv"
    support.need(path.exists(), "the point is not beside this clone")
    problem = problems.get("cec2011/t05")
    assert problem.evaluate(np.loadtxt(path, delimiter=",")) == pytest.approx(
        problem.optimum, abs=1e-5
    )
