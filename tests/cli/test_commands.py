"""The command line, and each reproduction at a small size."""

import json

import numpy as np
import pytest

import gpude
from gpude._cli import main


def run(capsys, line, *more):
    try:
        code = main([*line.split(), *map(str, more)])
    except SystemExit as error:
        code = error.code
    output = capsys.readouterr()
    return code, output.out + output.err


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("--version", 0, f"gpude {gpude.__version__}"),
        ("--help", 0, "exit codes"),
        ("run --help", 0, "--max-evaluations"),
        ("reproduce cec2005 --help", 0, "--functions"),
        ("problems", 0, "1.958 (best known)"),
        ("run cec2005/f1 --dim 2 --target -4.49e2 --runs 2 --backend numpy", 0, "2 (100.0%)"),
        ("run sphere --accuracy 1e-9 --budget 1e2 --backend numpy", 3, "100 evaluations"),
        ("", 2, "required"),
        ("run spere", 2, "Did you mean 'sphere'"),
        ("run sphere --runs 0", 2, "runs=0"),
        ("run sphere --F 0.5", 2, "lshade takes only --population"),
        ("run sphere --budget many", 2, "give a whole number"),
        ("run sphere --json same --save same", 2, "give each its own file"),
        ("reproduce mdea --runs 0", 2, "--runs=0"),
        ("reproduce cec2005 --functions 26", 2, "from 1 to 25"),
        ("reproduce mdea --json no/such/place.json", 1, "does not exist"),
    ],
)
def test_exit_codes_and_messages(line, code, said, capsys):
    found, output = run(capsys, line)
    assert found == code
    assert said in output
    assert "Traceback" not in output


def test_run_gives_what_minimize_gives(capsys, tmp_path):
    line = "run rastrigin --dim 3 --algorithm MDEA --population 12 --R 0.25"
    line += " --runs 4 --seed 7 --max-generations 9"
    assert run(capsys, line, "--json", tmp_path / "a.json", "--save", tmp_path / "a")[0] == 0
    expected = gpude.minimize(
        gpude.problems.get("rastrigin", 3),
        algorithm=gpude.MDEA(12, R=0.25),
        runs=4,
        seed=7,
        max_generations=9,
    )
    assert json.loads((tmp_path / "a.json").read_text())["runs"]["x"] == expected.runs.x.tolist()
    assert gpude.load(tmp_path / "a").fun == expected.fun


@pytest.mark.slow
def test_doctor_passes_a_sound_backend(compiled, capsys):
    code, output = run(capsys, f"doctor --backend {compiled}")
    assert (code, output.count(" ok ")) == (0, 13), output


def test_doctor_fails_a_card_that_computes_wrongly(machine, capsys, monkeypatch):
    checks = gpude._cli.doctor._checks
    monkeypatch.setattr("gpude._cli.doctor._checks", lambda: [next(checks())])
    machine.edit = lambda text: text.replace("0xD2511F53", "0xD2511F52")
    code, output = run(capsys, "doctor --backend cupy")
    assert (code, "FAILED  DE" in output) == (1, True)
    machine.cards = 0
    assert run(capsys, "doctor --backend cupy")[0] == 1


def reproduce(capsys, tmp_path, line):
    code, output = run(
        capsys, f"reproduce {line}", "--json", tmp_path / "r.json", "--out", tmp_path
    )
    assert code == 0, output
    assert list(tmp_path.glob("*.png"))
    tables = json.loads((tmp_path / "r.json").read_text())["tables"]
    assert all(
        (tmp_path / f"{name}.{kind}").exists() for name in tables for kind in ("md", "csv", "tex")
    )
    return tables


@pytest.mark.slow
def test_mdea(native, capsys, tmp_path):
    rows = reproduce(capsys, tmp_path, "mdea --runs 4")["mdea"]
    assert [row["paper"] * 80 for row in rows] == [0, 9, 20, 28, 37, 50, 41, 52]
    assert rows[0]["successes"] == 0 < rows[-1]["successes"]
    assert {row["verdict"] for row in rows} == {"agrees"}


@pytest.mark.slow
def test_ide(native, capsys, tmp_path):
    rows = reproduce(capsys, tmp_path, "ide --runs 1")["ide"]
    assert [row["successes"] for row in rows] == [1] * 20 + [0] * 5
    assert all(abs(row["difference %"]) < 15 for row in rows[:20])


@pytest.mark.slow
def test_cec2005(native, capsys, tmp_path):
    tables = reproduce(capsys, tmp_path, "cec2005 --dim 10 --functions 1-2,5 13")
    first = {
        row["function"]: row["verdict"]
        for row in tables["cec2005_errors_d10"]
        if row["evaluations"] == 1000
    }
    assert first == {**dict.fromkeys(["f1", "f2", "f5", "f13 as run"], "agrees"), "f13": "DIFFERS"}
    for row in tables["cec2005_success_d10"][:3]:
        assert row["mean"] == pytest.approx(row["paper mean"], rel=0.05)


@pytest.mark.slow
def test_sacdehas(native, capsys, tmp_path, monkeypatch):
    from gpude.studies.reproductions import sacdehas

    monkeypatch.setattr(sacdehas, "_STAGES", sacdehas._STAGES // 100)
    tables = reproduce(capsys, tmp_path, "sacdehas --runs 2")
    assert [len(rows) for rows in tables.values()] == [10, 30, 10]
    verdicts = {row["claim"]: row["verdict"] for row in tables["sacdehas_claims"]}
    claimed = "the competition's best value on "
    assert (verdicts[claimed + "t03"], verdicts[claimed + "t12"]) == ("holds", "cannot be judged")


@pytest.mark.slow
def test_jso(native, tmp_path, capsys):
    assert main(f"reproduce jso --quick --functions 1,5 --out {tmp_path}".split()) == 0
    assert "At dim 10, 2 of 2 means are within 3 standard errors" in capsys.readouterr().out
    assert (tmp_path / "jso.png").exists()


@pytest.mark.parametrize("bug", [lambda *_: int("one"), lambda *_: np.concatenate([])])
def test_a_bug_is_not_reported_as_a_bad_argument(bug, monkeypatch):
    monkeypatch.setattr("gpude._search.search.by_protocol", bug)
    with pytest.raises(ValueError, match=r"invalid literal|need at least one array"):
        main(["run", "sphere", "--backend", "numpy"])


def test_a_failed_operation_in_the_package_is_a_bug_too(monkeypatch):
    monkeypatch.setattr("gpude._search.defaults._EVALUATIONS_PER_DIM", None)
    with pytest.raises(TypeError, match="unsupported operand"):
        main(["run", "sphere", "--backend", "numpy"])
