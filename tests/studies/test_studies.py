"""Studies, their tables and their figures."""

import csv
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gpude
from gpude import DE, plots
from tests.support import assert_same, sphere

ALGORITHMS = {"calm": DE(12, F=0.7), "jDE": gpude.JDE(12), "wild": DE(12, F=2)}
OPTIONS = {"runs": 9, "seed": 1, "backend": "numpy", "record_at": [12, 300]}


@pytest.fixture(scope="module")
def study():
    problems = [sphere(2), sphere(3), gpude.problems.get("exponential", 2)]
    return gpude.study(
        problems, ALGORITHMS, accuracy=1e-4, max_evaluations=lambda p: 400 * p.dim, **OPTIONS
    )


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_each_cell_is_what_minimize_gives(study):
    assert study.problems == ["sphere, dim 2", "sphere, dim 3", "exponential"]
    options = {"target": -1 + 1e-4, "record_levels": [-1 + 1e-4], "max_evaluations": 800, **OPTIONS}
    for name, algorithm in ALGORITHMS.items():
        alone = gpude.minimize(gpude.problems.get("exponential", 2), algorithm=algorithm, **options)
        assert_same(study["exponential", name], alone)
        assert study["exponential", name].settings["algorithm"] == alone.settings["algorithm"]


def test_settings_that_differ_in_numbers_share_a_launch(machine):
    gpude.study([sphere()], ALGORITHMS, runs=2, max_generations=0, backend="cupy")
    assert [launch.grid[0] for launch in machine.launches_of("evolve")][1::2] == [
        4,
        2,
    ]  # Each follows an empty trial.


def test_the_frame_is_tidy(study):
    frame = study.to_frame()
    assert len(frame) == len(frame.drop_duplicates(["problem", "algorithm", "run"])) == 81
    row = frame.iloc[-1]
    assert (row["dim"], row["algorithm"], row["F"], row["error"]) == (2, "wild", 2, row["fun"] + 1)


def test_tables_hold_the_runs_figures(study):
    runs = study["sphere, dim 2", "calm"].runs
    assert study.summary(at=300).rows[0][2:5] == [*np.sort(runs.best_at[:, 1])[[0, 2, 4]]]
    assert runs.success.all()
    assert study.successes().rows[0][2:5] == [9, 9, 1]
    assert study.successes().rows[0][-1] == pytest.approx(runs.evaluations_to.mean())
    tests = study.rank_sum_tests().to_frame().set_index(["problem", "a", "b"])
    assert tests.loc[("sphere, dim 3", "calm", "wild"), "better"] == "calm"
    assert tests["Holm p"].min() == pytest.approx(9 * tests["p"].min())
    assert study.sign_tests(at=300).rows[1][:6] == ["calm", "wild", 3, 0, 0, 0.25]
    assert study.ranks(at=300).rows[-1][:2] == ["wild", 3]
    with pytest.raises(ValueError, match="at=5: choose from record_at"):
        study.summary(at=5)


def test_a_study_saves_and_resumes(study, tmp_path):
    study.save(tmp_path / "saved")
    assert gpude.load(tmp_path / "saved").to_frame().equals(study.to_frame())

    options = {"max_generations": 30, "checkpoint": tmp_path / "checkpoint", **OPTIONS}
    part = gpude.study(
        [sphere()], ALGORITHMS, callback=lambda s: s["sphere", "jDE"].nfev, **options
    )
    assert part["sphere", "jDE"].nfev < part["sphere", "wild"].nfev == 9 * 12 * 31
    with pytest.raises(gpude.FileError, match="problems and algorithms"):
        gpude.study([sphere()], {"calm": DE(12, F=0.7)}, **options)
    whole = gpude.study([sphere()], ALGORITHMS, **options | {"checkpoint": None})
    assert gpude.study([sphere()], ALGORITHMS, **options).to_frame().equals(whole.to_frame())


@pytest.mark.parametrize(
    ("problems", "algorithms", "options", "message"),
    [
        ([], ALGORITHMS, {}, "problems=.*give a list"),
        ([sphere(), sphere()], ALGORITHMS, {}, "twice"),
        (["sphere"], [DE()], {}, "give a dict"),
        (["sphere"], {"a": DE}, {}, "give a settings object"),
        (["sphere"], ALGORITHMS, {"target": 1, "accuracy": 1}, "one of the two"),
        ([gpude.Problem(np.sum, [(0, 1)])], ALGORITHMS, {"accuracy": 1}, "has no optimum"),
        (["sphere"], ALGORITHMS, {"runs": [1, 1]}, "repeats a number"),
    ],
)
def test_a_bad_study(problems, algorithms, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        gpude.study(problems, algorithms, **{"runs": 2, **options})


def test_a_label_stays_text_in_every_format():
    labels = ["=1+1", " @SUM(A1)", "-2", "\\input{x}_50%", "[a]|<b>\n$c$"]
    table = gpude.Table("t", ["label", "+value"], [(label, -0.1) for label in labels])
    rows = list(csv.reader(io.StringIO(table.to_csv())))
    assert rows[0] == ["label", "'+value"]
    assert rows[1:] == [[text, "-0.1"] for text in ("'=1+1", "' @SUM(A1)", "'-2", *labels[3:])]
    assert r"\textbackslash{}input\{x\}\_50\% & -0.1 \\" in table.to_latex()
    assert r"{[}a{]}\textbar{}\textless{}b\textgreater{} \$c\$" in table.to_latex()
    assert r"| \[a\]\|\<b\> \$c\$ | -0.1 |" in table.to_markdown()
    assert "<b>" not in table._repr_html_()
    assert len(str(table).splitlines()) == 3 + len(labels)


def test_convergence_and_success_curves_show_the_runs(study):
    result = study["exponential", "calm"]
    ax = plots.convergence({r"_$\broken$": result})
    assert ax.lines[0].get_ydata() == pytest.approx(np.median(result.runs.best_at, axis=0) + 1)
    ax.figure.canvas.draw()
    assert ax.get_legend().get_texts()[0].get_text() == r"_$\broken$"
    line = plots.success_by_evaluations(study["exponential"]).lines[0]
    assert line.get_xdata()[1] == result.runs.evaluations_to.min()
    assert line.get_ydata()[-1] == result.success_ratio


def test_parameter_figures_show_the_ratios():
    F, CR = np.repeat([[0.7, 0.7, 2], [0.2, 0.9, 0.9]], 6, axis=1)
    result = gpude.minimize(
        sphere(),
        algorithm=DE(12, F, CR),
        runs=18,
        seed=1,
        target=1,
        max_generations=30,
        backend="numpy",
    )
    a, b, c = result.runs.success.reshape(3, 6).mean(axis=1)
    assert b > c
    np.testing.assert_allclose(
        plots.parameter_map(result).images[0].get_array().filled(np.nan), [[a, np.nan], [b, c]]
    )
    assert plots.success_by_parameter(result, "F").lines[0].get_ydata() == pytest.approx(
        [(a + b) / 2, c]
    )
    with pytest.raises(ValueError, match="parameter='R'"):
        plots.success_by_parameter(result, "R")
    with pytest.raises(ValueError, match="record_at"):
        plots.convergence(result)
