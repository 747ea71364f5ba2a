"""Other people's results, a paper's tables, and the exports."""

import json

import numpy as np
import pandas as pd
import pytest

import gpude
from gpude import plots, problems
from gpude._cli import main
from gpude._problem.protocol import COCO_TARGETS
from tests.support import python

pytestmark = pytest.mark.filterwarnings("ignore:The budgets are unequal")
ALGORITHMS = {"jSO": gpude.JSO(12), "wild & free": gpude.DE(12, F=2)}
CURVES = np.sort(np.random.default_rng(1).uniform(0.5, 2000, (5, 14)).round(3))[:, ::-1]


def small_study(suite, **options):
    return gpude.study(suite, ALGORITHMS, seed=1, backend="numpy", **options)


@pytest.fixture(scope="module")
def study():
    return small_study(problems.suite("cec2017", 10)[3:4], runs=6, max_evaluations=1000)


def text_of(table, separator=" ", mark="."):
    return "".join(separator.join(str(n).replace(".", mark) for n in row) + "\n" for row in table)


NUMBERED = np.column_stack([[1000, 2000, 3000, 5000, *range(10_000, 100_001, 10_000)], CURVES.T])
FILES = {
    "plain": text_of(CURVES.T).encode(),
    "a run to a row": text_of(CURVES, "\t").encode(),
    "German": ("jSO, Funktion 5: Läufe\r\n;;;;\r\n" + text_of(CURVES.T, ";", ",")).encode("cp1252"),
    "UTF-16": text_of(CURVES.T, "\t", ",").replace("\n", "\r\n\r\n").encode("utf-16"),
    "no byte order mark": text_of(CURVES.T, ", ").encode("utf-16-be"),
    "header": (
        "\ufeffrun 1,run 2,run 3,run 4,run 5\n" + text_of(CURVES.T, ",").replace("\n", ",\n")
    ).encode(),
    "numbered": ("FES 1 2 3 4 5\n" + text_of(NUMBERED)).encode(),
    "thousands": "".join(";".join(f"{n:,}" for n in row) + "\n" for row in CURVES.T).encode(),
    "pandas": pd.DataFrame(CURVES.T).to_csv().encode(),
    "quoted": ('"' + text_of(CURVES.T, '","', ",").replace("\n", '"\r"')[:-1]).encode(),
}


@pytest.mark.parametrize("kind", FILES)
def test_files_as_people_save_them(kind, study, tmp_path):
    (tmp_path / "theirs_5_10.txt").write_bytes(FILES[kind])
    (tmp_path / "theirs_5_30.txt").write_text("of another dim")
    theirs = study.including("theirs", tmp_path)["cec2017/f5", "theirs"]
    np.testing.assert_array_equal(theirs.runs.best_at, CURVES)
    np.testing.assert_array_equal(theirs.runs.fun, CURVES[:, -1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (text_of(np.outer(0.5 ** np.arange(14), 0.3 ** np.arange(14))), "ambiguous.*layout="),
        (text_of(CURVES[0][:, None]), "ambiguous"),
        (text_of(CURVES.T[:-1]), r"shape \(13, 5\)"),
        (text_of(CURVES.T[::-1]), "rises"),
        (text_of(CURVES.T).replace(str(CURVES[2, 0]), "#N/A"), "'#N/A' stands among"),
        (text_of(CURVES.T) + "1 2\n", "rows have"),
        ("error\n#DIV/0!\n1.5\n2.5\n", "'#DIV/0!' stands among"),
        ("", "no numbers"),
    ],
    ids=range(8),
)
def test_a_file_is_not_guessed_at(text, words, study, tmp_path):
    (tmp_path / "theirs_5_10.txt").write_text(text)
    with pytest.raises(ValueError, match=words):
        study.including("theirs", tmp_path)


def test_arrays_and_frames_stand_beside_ours(study, path):
    tidy = pd.DataFrame(
        {"function": 5, "run": [0, 0, 1], "evaluations": [10, 20, 10], "error": [3, 1, 2]}
    )
    whole = study.including("finals", {"F5": [1e-9, 4, 5]}).including("curves", tidy)
    whole = whole.including("square", {5: np.tril(np.ones((14, 14)))}, layout="run per row")
    whole.including("ours again", study.to_frame().query("algorithm == 'jSO'")).save(path)
    means = {row[1]: row[-2] for row in gpude.load(path).summary().rows}
    assert (means["finals"], means["curves"], means["square"]) == (3, 1.5, 1 / 14)
    assert means["ours again"] == means["jSO"]
    with pytest.raises(ValueError, match=r"nothing for \['cec2017/f5'\]"):
        study.including("other", {"cec2017/f6": [1, 2]})


def only_theirs(study, **sources):
    for label, source in sources.items():
        study = study.including(label, source)
    return gpude.Study({(p, a): study[p, a] for p in study for a in sources})


def test_the_comparison_and_the_score_of_2017_by_hand():
    base = small_study(
        [problems.get("cec2017/f5", dim) for dim in (10, 30)], runs=1, max_generations=0
    )
    low, high = np.arange(6.0), np.arange(6.0) + 10
    both = only_theirs(base, A=dict(zip(base, [low, high])), B=dict(zip(base, [high, high])))
    table = both.comparison("A")
    assert table.rows[0][1:] == ["2.50e+00 (1.9e+00)", "1.25e+01 (1.9e+00) -"]
    assert table.rows[-1] == ["total +/=/-", "", "0/1/1"]
    assert (table.to_latex().count("\\textbf"), table.to_markdown().count("**")) == (3, 6)
    # The errors weigh 0.25 + 2.5 and 1.25 + 2.5, and the ranks 0.1 + 0.3 and 0.2 + 0.3.
    assert [row[-1] for row in both.scores().rows] == pytest.approx([100, 50 * 2.75 / 3.75 + 40])


def test_the_score_of_2022_on_the_reports_example():
    base = small_study([problems.get("cec2022/f1")], runs=1, max_generations=0)
    order, sources = np.array(list("PRQQRPQPRQPR")), {}
    for name in "PQR":
        places = np.flatnonzero(
            order == name
        )  # The first six reach 1e-8, each later than the last.
        errors = np.where(places < 6, 1e-8, places)
        sources[name] = {
            1: np.vstack([np.tile(errors, (16, 1)), np.where(places < 6, 100 + places**2, 200_000)])
        }
    assert dict(only_theirs(base, **sources).scores().rows) == {"P": 16, "Q": 18, "R": 14}


@pytest.mark.parametrize(("suite", "shape"), [("cec2017", (14, 4)), ("cec2022", (17, 4))])
def test_a_competitions_files_come_back(suite, shape, tmp_path):
    ours = small_study(problems.suite(suite, 2)[:1], runs=4, max_evaluations=3000, accuracy=1e-8)
    ours.export(tmp_path)
    table, result = np.loadtxt(tmp_path / "jSO" / "jSO_1_2.txt"), ours[f"{suite}/f1", "jSO"]
    assert table.shape == shape
    assert table.min() == (0 if suite == "cec2017" else 1e-8)
    both = ours.including("again", tmp_path / "jSO")
    assert both.summary().rows[0][2:] == pytest.approx(both.summary().rows[2][2:])
    if suite == "cec2022":
        np.testing.assert_array_equal(
            table[-1], np.nan_to_num(result.runs.evaluations_to[:, 50], nan=3000)
        )


READ_BACK = """
import json, socket, sys, urllib.request, warnings
def offline(*args, **options):
    raise OSError("there is no network in this test")
urllib.request.urlretrieve = socket.socket.connect = offline
warnings.simplefilter("ignore")
import cocopp, iohinspector, numpy as np
targets, found = 10.0 ** (np.arange(10, -41, -1) / 5) * (1 + 1e-9), {}
for data in cocopp.load(sys.argv[1] + "/coco/jSO"):
    found[f"coco {data.funcId} {data.dim}"] = np.transpose(data.detEvals(targets)).tolist()
manager = iohinspector.DataManager()
manager.add_folder(sys.argv[1] + "/ioh/jSO")
rows = manager.load(monotonic=True, include_columns=["function_id", "dimension"]).to_dict()
rows = {name: np.array(column) for name, column in rows.items()}
for data_id in np.unique(rows["data_id"]):
    run = {name: column[rows["data_id"] == data_id] for name, column in rows.items()}
    hits = [min(run["evaluations"][run["raw_y"] <= t].tolist(), default=np.nan) for t in targets]
    found.setdefault(f"ioh {run['function_id'][0]} {run['dimension'][0]}", []).append(hits)
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def bbob():
    suite = [p for dim in (2, 5) for p in problems.suite("bbob", dim, instances=[1, 2, 7])[:9]]
    return small_study(
        [p for p in suite if "/f2/" not in p.name], max_evaluations=1000, accuracy=1e-8
    )


def test_cocopp_and_iohinspector_read_every_runtime(bbob, tmp_path):
    for name in ("coco", "ioh"):
        bbob.export(tmp_path / name, name)
    done = python("-c", READ_BACK, tmp_path, env={"XDG_CACHE_HOME": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout.splitlines()[-1])
    assert len(found) == 8
    for key, runtimes in found.items():
        _, function, dim = key.split()
        runs = [bbob[f"bbob/f{function}/i{i}, dim {dim}", "jSO"].runs for i in (1, 2, 7)]
        np.testing.assert_array_equal(runtimes, [one.evaluations_to[0, :51] for one in runs])
    assert 0.2 < np.isnan(list(found.values())).mean() < 0.8


def test_the_ecdf_and_the_critical_difference(bbob):
    with pytest.raises(ValueError, match="never pools"):
        plots.runtime_ecdf(bbob)
    flat = gpude.Study({(p, a): bbob[p, a] for p in bbob if p.endswith("2") for a in ALGORITHMS})
    hits = np.array([flat[p, "jSO"].runs.evaluations_to[0, : len(COCO_TARGETS)] for p in flat])
    budgets, shares = plots.runtime_ecdf(flat).lines[0].get_data()
    np.testing.assert_allclose(
        shares[-150::20], [np.mean(hits <= 2 * b + 1e-6) for b in budgets[-150::20]]
    )
    assert plots.runtime_ecdf(flat, restarts=True).lines[0].get_ydata()[-1] >= shares[-1]
    # For two algorithms on four problems it is 1.96 sqrt(2 x 3 / (6 x 4)), and they are 1 apart.
    ax = plots.critical_difference(bbob)
    assert "0.98" in ax.get_xlabel()
    assert "alike" not in [line.get_label() for line in ax.lines]
    assert "alike" in [line.get_label() for line in plots.critical_difference(flat).lines]


def test_the_study_command_writes_a_paper_and_goes_on(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "idea.py").write_text("def mine(x, a, b, F):\n    return x + F * (a - b)\n")
    (tmp_path / "theirs").mkdir()
    for number in (1, 5):
        (tmp_path / "theirs" / f"old_{number}_10.txt").write_bytes(FILES["German"])
    line = "study cec2017 --functions 1,5 --algorithms idea.py:mine jso --runs 3 --budget 400"
    arguments = f"{line} --others old=theirs --backend numpy --out out".split()
    assert main(arguments) == 0
    first = capsys.readouterr().out
    assert "total +/=/-" in first
    for name in (
        "comparison-dim10.tex",
        "scores.csv",
        "ecdf-dim10.png",
        "competition/mine/mine_5_10.txt",
    ):
        assert (tmp_path / "out" / name).stat().st_size
    assert gpude.load("out/study.gpude").algorithms == ["mine", "JSO", "old"]
    assert (main(arguments), capsys.readouterr().out) == (0, first)
    assert main([*arguments, "--seed", "2"]) == 1  # Its checkpoint is of other work.
    (tmp_path / "idea.py").write_text("def mine(x, a, b, F):\n    return x - F * (a - b)\n")
    assert main(arguments) == 1
    advice = capsys.readouterr().err.splitlines()[-1]
    assert "before an edit" in advice
    assert "kept in --out" in advice


def test_instances_are_pooled_within_each_dim():
    chosen = [problems.get("bbob/f1", dim, instance=i) for dim, i in ((2, 1), (3, 2), (3, 3))]
    study = small_study(chosen, runs=2, max_evaluations=50)
    pooled = study.by_function()
    assert {problem: len(pooled[problem, "jSO"].runs) for problem in pooled} == {
        "bbob/f1, dim 2": 2,
        "bbob/f1, dim 3": 4,
    }
    assert [row[0] for row in study.comparison().rows[:-1]] == pooled.problems


def test_instances_with_other_records_are_pooled_by_their_final_errors():
    chosen = [problems.get("bbob/f1", 2, instance=number) for number in (1, 2)]
    study = small_study(
        chosen, runs=1, max_evaluations=50, record_at=lambda p: [9] * int(p.name[-1])
    )
    errors = [study[p.name, "jSO"].fun - p.optimum for p in chosen]
    assert study.by_function()["bbob/f1", "jSO"].runs.fun.tolist() == errors


def test_the_signed_rank_table_by_hand():
    base = small_study(
        [problems.get(f"cec2022/f{n}") for n in range(1, 8)], runs=1, max_generations=0
    )
    a, b = [1, 2, 3, 4, 5, 6, 8], [3, 5, 7, 9, 11, 13, 7]  # b - a is 2 to 7, and once -1.
    both = only_theirs(base, A=dict(zip(base, np.c_[a])), B=dict(zip(base, np.c_[b])))
    # Of the 128 ways to sign 7 ranks, two have a sum of at most 1 on either side.
    assert both.signed_rank_tests().rows == [["A", "B", 27, 1, 4 / 128, 4 / 128, "A"]]
