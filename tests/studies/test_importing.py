"""Other people's results, in the forms of competitions' entries, read rightly or not at all."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io

import gpude
from gpude import problems
from gpude._cli import main
from tests.studies.test_io import CURVES, NUMBERED, text_of
from tests.support import sphere

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:The budgets are unequal"),
]
FINALS = CURVES[:, -1]


def base(suite, numbers, dim=10, **options):
    chosen = [problems.get(f"{suite}/f{number}", dim) for number in numbers]
    options = {"runs": 3, "max_evaluations": 20, "seed": 1, "backend": "numpy"} | options
    return gpude.study(chosen, {"ours": gpude.DE(4)}, **options)


@pytest.fixture(scope="module")
def f5():
    return base("cec2017", [5])


def runs_of(study, source, **options):
    whole = study.including("theirs", source, **options)
    return [whole[problem, "theirs"].runs for problem in whole]


def written(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def workbook(table, **options):
    pd.DataFrame(table).to_excel(stream := io.BytesIO(), **options)
    return stream.getvalue()


def matlab(**variables):
    scipy.io.savemat(stream := io.BytesIO(), variables)
    return stream.getvalue()


def solved_in_2022(fe_term):
    """Solved after the 13th record count, 50,237, and by the 14th, 79,621."""
    return np.array([[5.0] * 3] * 13 + [[0] * 3] * 3 + [[fe_term] * 3])


@pytest.mark.parametrize("stated", [0, 14, 50_000, 200_000])
def test_an_fe_term_that_contradicts_its_curve_gives_way(stated):
    study = base("cec2022", [1], accuracy=1e-8).including("honest", {1: solved_in_2022(60_000)})
    with pytest.warns(UserWarning, match="FEterm contradicts.*between 50,237 and 79,621"):
        study = study.including("theirs", {1: solved_in_2022(stated)})
    assert study["cec2022/f1", "theirs"].runs.evaluations_to[:, 0].tolist() == [79_621] * 3
    assert study.scores().rows == [["honest", 18], ["theirs", 9], ["ours", 0]]
    assert [row[-1] for row in study.successes().rows] == [np.inf, 60_000, 79_621]


def by_report(form, folder):
    errors = {number: [float(number), 50.0] for number in range(1, 30)}
    if form == "files":
        return written(
            folder, {f"A_F{n}_D30.txt": text_of([[e] for e in errors[n]]) for n in errors}
        )
    return errors if form == "dict" else pd.DataFrame({f"F{n}": errors[n] for n in errors})


@pytest.mark.parametrize("form", ["files", "dict", "frame"])
def test_the_numbering_of_cec_2017_has_to_be_named(form, tmp_path):
    study, source = base("cec2017", [1, 3, 29], dim=30), by_report(form, tmp_path)
    with pytest.raises(ValueError, match=r"function 2 and no function 30.*numbering='report'"):
        study.including("theirs", source)
    for numbering, expected in (("report", [1, 2, 28]), ("code", [1, 3, 29])):
        assert [r.fun[0] for r in runs_of(study, source, numbering=numbering)] == expected


def test_a_numbering_that_shows_itself_needs_no_name(f5):
    assert runs_of(f5, {2: [2.0], 5: [5.0], 30: [30.0]})[0].fun == 5
    assert runs_of(f5, {4: [4.0], 5: [5.0], 29: [29.0]})[0].fun == 5
    with pytest.warns(UserWarning, match="function 2 and no function 30.*taken as the code's"):
        assert runs_of(f5, {2: [2.0], 5: [5.0]})[0].fun == 5


@pytest.mark.parametrize(
    ("suite", "numbers", "words"),
    [
        ("cec2022", [400, 400, 403.98], "the optimum is 400, so they look like values"),
        ("cec2022", [-400, -400, -396], "negative errors.*subtracted twice"),
        ("cec2022", [-0.5, 3], "negative errors, down to -0.5"),
        ("cec2005", [-449.5, -300], "the optimum is -450, so they look like values"),
    ],
)
def test_numbers_that_are_no_errors_are_refused(suite, numbers, words):
    study = base(suite, [2])
    with pytest.raises(ValueError, match=words):
        study.including("theirs", {2: numbers})
    assert runs_of(study, {2: numbers}, holds="errors")[0].fun.tolist() == numbers


def test_values_are_taken_when_they_are_named_and_doubted_when_not():
    study = base("cec2022", [2])
    found = runs_of(study, {2: [400, 403.98]}, holds="values")[0]
    np.testing.assert_allclose(found.fun, [0, 3.98])
    with pytest.warns(UserWarning, match="just above the optimum, and look like values"):
        study.including("theirs", {2: [403.98, 408.9]})
    assert runs_of(study, {2: [-1e-13, 900]})[0].success.tolist() == [True, False]


@pytest.mark.parametrize("source", [solved_in_2022(60_000), [0, 1, 5]], ids=["curves", "finals"])
def test_unequal_budgets_are_told_on_import_and_in_each_table(source):
    words = "ours had 200 evaluations a run and theirs had 200,000"
    with pytest.warns(UserWarning, match=words):
        study = base("cec2022", [1], max_evaluations=200).including("theirs", {1: source})
    with pytest.warns(UserWarning, match=words):
        table = study.ranks()
    for text in (
        str(table),
        table.to_markdown(notes=True),
        table.to_latex(notes=True),
        table._repr_html_(),
    ):
        assert words in text


@pytest.mark.filterwarnings("error")
def test_equal_budgets_and_a_shared_count_need_no_warning():
    study = base("cec2017", [5], max_evaluations=20, record_at=[10, 20])
    curves = {5: [[9, 8], [7, 6], [5, 4]]}
    assert "budget" not in study.including("theirs", curves, record_at=[10, 20]).ranks().notes
    with pytest.warns(UserWarning, match="unequal"):
        longer = study.including("theirs", curves, record_at=[10, 99])
    assert "budget" not in longer.ranks(at=10).notes


def test_imported_errors_have_the_studys_accuracy_and_no_made_up_costs(path):
    options = {"runs": 3, "accuracy": 1e-2, "max_evaluations": 20, "backend": "numpy"}
    study = gpude.study([sphere()], {"DE": gpude.DE(4)}, **options)
    study = study.including("theirs", {"sphere": [0, 1e-5, 1e-2]})
    study = study.including("curves", {"sphere": [[9, 1e-3], [9, 5], [8, 7]]}, record_at=[10, 20])
    study.including("unsolved", {"sphere": [1, 2]}).save(path)
    rows = gpude.load(path).successes().rows
    assert [row[2:4] + row[-2:] for row in rows[1:]] == [
        [3, 3, None, None],
        [1, 3, None, None],
        [0, 2, np.inf, np.inf],
    ]
    assert study["sphere", "theirs"].success_ratio == 1
    assert study["sphere", "theirs"].to_frame()["nfev"].isna().all()


@pytest.mark.parametrize(
    "name",
    [
        *("jSOa_D10_S5.txt", "X_F#5_D#10.dat", "m-5-D-10.txt", "A_F05_D10.csv", "jSOF5D10.txt"),
        *("NL-SHADE-RSP-MID_5_10.txt", "MOEA_D_5_10.txt", "EA4eig_5_10.txt", "CEC2017_10D_f5.txt"),
        *("S_5_10.txt", "DE2_func_5_dim_10.txt", "5_10.txt", "DE_1.5_5_10", "A_5_10_errors.txt"),
        *("DE_F0.7_5_10.txt", "DE_F1_CR9_5_10.txt", "Pop-DE_5_10.txt"),
    ],
)
def test_a_file_is_known_by_its_name(name, f5, tmp_path):
    other = name.replace("5", "@").replace("10", "30").replace("@", "5")
    folder = written(tmp_path, {name: text_of(CURVES.T), other: "1 9"})
    np.testing.assert_array_equal(runs_of(f5, folder)[0].best_at, CURVES)


def test_bare_numbers_with_the_dim_first_are_noticed(tmp_path):
    files = {f"A_{dim}_{n}.txt": f"{dim}\n{n}.5" for dim in (10, 30) for n in (1, 4, 7, 10, 30)}
    found = runs_of(base("cec2017", [10], dim=30), written(tmp_path, files))[0]
    assert found.fun.tolist() == [30, 10.5]


SUMMARY = "best worst median mean std\n1.5 9.5 3.5 4.5 2.5\n"
BESIDE = {
    "A_summary_5_10.txt": "anything",
    "A_5_10_time.txt": "1.5\n2.5\n",
    "results_5_10.txt": SUMMARY,
    "A_5_10.xlsx": b"PK\3\4",
    "all_5_10.xlsx": b"PK\3\4",
    "A_5_10.png": b"\x89PNG",
    "A_5_10 copy.txt": text_of(CURVES.T.round(2)),
    "A_5_10_bestx.txt": "1\n7\n",
    "A_5_10.csv": text_of(CURVES.T, ","),
    "README.txt": "Results",
}


@pytest.mark.parametrize("name", BESIDE)
def test_what_is_no_result_is_passed_over(name, f5, tmp_path):
    (tmp_path / "plots_5_10").mkdir()
    folder = written(tmp_path, {"A_5_10.txt": text_of(CURVES.T), name: BESIDE[name]})
    np.testing.assert_array_equal(runs_of(f5, folder)[0].best_at, CURVES)


def test_two_algorithms_files_are_not_mixed_in_silence(tmp_path):
    study = base("cec2017", [4, 5])
    folder = written(tmp_path, {"A_4_10.txt": "1\n5\n", "B_5_10.txt": "2\n5\n"})
    with pytest.warns(UserWarning, match="files of a and b"):
        study.including("theirs", folder)
    with pytest.raises(ValueError, match=r"A_4_10\.txt and B_4_10\.txt"):
        study.including("theirs", written(folder, {"B_4_10.txt": "3\n5\n"}))


RUNS = [f"run {k}" for k in range(1, 6)]
LONG = pd.DataFrame(CURVES, columns=NUMBERED[:, 0].astype(int)).rename_axis("run").reset_index()
LONG = LONG.melt("run", var_name="FEs", value_name="Error")
CURVE_FILES = {
    "workbook": workbook(CURVES.T, header=False, index=False),
    "workbook with labels": workbook(dict(zip(["FES", *RUNS], NUMBERED.T))),
    "MATLAB": matlab(errors=CURVES.T, dim=10, name="A"),
    "counts last": text_of(np.roll(NUMBERED, -1, axis=1)),
    "falling counts, named": "FES,a,b,c,e,g\n" + text_of(NUMBERED[::-1], ","),
    "text in the middle": text_of([[*row[:2], "ok", *row[2:]] for row in CURVES.T], ";"),
    "text at the end": text_of([[*row, "seen on Monday"] for row in CURVES.T], "\t"),
    "means below": text_of([*(["run", *row] for row in CURVES), ["Mean", *CURVES.mean(axis=0)]]),
    "statistics beside": text_of(
        [[*RUNS, "Mean", "Std"], *([*r, r.mean(), 1] for r in CURVES.T)], ","
    ),
    "runs in another order": text_of([RUNS[::-1], *CURVES.T[:, ::-1]], ";"),
    "units": text_of([RUNS, ["-"] * 5, *CURVES.T], ","),
    "MATLAB with times": matlab(res=CURVES.T, time=FINALS + 1),
    "trials": pd.DataFrame(CURVES.T, columns=[f"T{k}" for k in range(1, 6)]).to_csv(index=False),
    "letters": pd.DataFrame(CURVES.T, columns=list("ABCDE")).to_csv(index=False),
    "a comment of five words": "# the best error so far\n" + text_of(CURVES.T),
    "a comment with names": "# rows: FES, and columns: runs\n" + text_of(CURVES.T),
    "tidy": LONG[["Error", "FEs", "run"]].to_csv(index=False),
    "tidy with thousands": LONG.assign(FEs=LONG["FEs"].map("{:,}".format)).to_csv(sep=";"),
}


@pytest.mark.parametrize("kind", CURVE_FILES)
def test_curves_in_other_forms(kind, f5, tmp_path):
    found = runs_of(f5, written(tmp_path, {"A_5_10.dat": CURVE_FILES[kind]}))[0]
    np.testing.assert_array_equal(found.best_at, CURVES)


FINAL_FILES = {
    "run and error": text_of([["run", "error"], *enumerate(FINALS, 1)], ","),
    "error and run": text_of([["Error", "Run"], *zip(FINALS, range(7, 12))], ";", ","),
    "no header, numbers last": text_of(zip(FINALS, range(1, 6))),
    "a seed and a note": text_of(
        [["seed", "best", "note"], *((9 * k, e, "ok") for k, e in enumerate(FINALS))]
    ),
    "units": text_of(
        [["run", "error", "time"], ["-", "abs", "s"], *((k, e, 2.5) for k, e in enumerate(FINALS))],
        ",",
    ),
    "several functions": text_of([["F4", "F5"], *zip(FINALS + 1, FINALS)], "\t"),
    "best as a word": text_of([["strategy", "x"], *zip(["rand", "best"] * 3, FINALS)], ","),
    "an average beside": text_of([[*RUNS, "Average"], [*FINALS, 3.5]], ","),
    "statistics below": text_of(
        [*zip(RUNS, FINALS), ["Mean error", 1.5], ["Standard deviation", 2.5], ["Variance", 3]], ";"
    ),
    "NumPy's header": "# run error\n" + text_of(enumerate(FINALS, 1)),
    "a minimum each": text_of([["Minimum"], *zip(FINALS)]),
    "a mean each": text_of([["run", "mean squared error"], *enumerate(FINALS)], ","),
    "a title": text_of([["Errors (mean and std are in table 2)"], *zip(FINALS)]),
    "a column for each dim": text_of([["D30", "D10"], *zip(FINALS + 1, FINALS)], ","),
    "a Series": pd.Series(FINALS).to_csv(),
    "a log": "".join(f"Run {k}: {error}\n" for k, error in enumerate(FINALS, 1)),
    "times": text_of(
        [["Run", "Best fitness", "CPU time"], *zip(range(5), FINALS, FINALS * 2)], ","
    ),
    "costs": text_of([["run", "FEs", "best"], *zip(range(5), range(900, 905), FINALS)], ","),
    "a note of two lines": text_of([["error", "note"], *((e, '"a\nb"') for e in FINALS)], ","),
    "fenced": "```csv\n" + text_of([["run", "error"], *enumerate(FINALS)], ",") + "```\n",
    "NumPy": (lambda stream: np.save(stream, FINALS) or stream.getvalue())(io.BytesIO()),
}


@pytest.mark.parametrize("kind", FINAL_FILES)
def test_final_errors_in_other_forms(kind, f5, tmp_path):
    found = runs_of(f5, {5: written(tmp_path, {"any": FINAL_FILES[kind]}) / "any"})[0]
    np.testing.assert_array_equal(found.fun, FINALS)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("run,error\n1,\n2,\n3,\n", "nothing in its column error"),
        ("function;run;error\n5;1;\n5;2;\n", "nothing in its column error"),
        ("run error\n1\n2\n3\n", "numbers of runs without errors"),
        ("1,\n2,\n3,\n", "numbers of runs without errors"),
        (SUMMARY, "is a summary"),
        ("best 1.5\nworst 9.5\nmean 4.5\n", "is a summary"),
        ("1,250\n7,500\n", "ambiguous.*decimal="),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "version 7.3.*'-v7'"),
        (matlab(first=CURVES, second=CURVES + 1), "ambiguous.*'first'.*'second'"),
        (bytes(range(1, 200)), "neither text, a workbook"),
        ("seed,fitness error\n11,\n25,\n37,\n", "nothing in its column error"),
        ("run;Fehler;Zeit\n1;;2,5\n2;;3,5\n3;;2,1\n", "column 'Fehler' is empty"),
        ("Mean error,1.5\nStd error,2.5\n", "is a summary"),
        (pd.DataFrame({"F4": FINALS, "F5": FINALS}).describe().to_csv(), "is a summary"),
        (matlab(res=np.ones((50, 5)), cpu=FINALS), r"'cpu'.*shape \(50, 5\) in 'res'"),
        ("1.5\n-inf\n", "an error of -inf"),
        (matlab(min_error=FINALS, x=np.arange(10) / 3), "ambiguous.*'min_error'"),
        ("generation,F4,F5\n1,9,8\n2,7,5\n3,1,4\n", "from generation to generation"),
    ],
    ids=range(18),
)
def test_a_file_without_clear_errors_is_refused(content, words, f5, tmp_path):
    with pytest.raises(ValueError, match=words):
        f5.including("theirs", written(tmp_path, {"A_5_10.txt": content}))


def test_the_fix_that_a_message_names_works(f5, tmp_path):
    folder = written(tmp_path, {"A_5_10.txt": "1,250\n7,500\n"})
    assert runs_of(f5, folder, decimal=",")[0].fun.tolist() == [1.25, 7.5]
    assert runs_of(f5, folder, decimal=".")[0].fun.tolist() == [1250, 7500]
    folder = written(tmp_path, {"A_5_10.txt": "1\n2\n3\n"})
    assert runs_of(f5, folder, layout="finals")[0].fun.tolist() == [1, 2, 3]


def test_a_workbook_without_its_reader_says_what_to_install(f5, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match=r"an \.xlsx workbook.*pip install openpyxl"):
        f5.including("theirs", written(tmp_path, {"A_5_10.xlsx": CURVE_FILES["workbook"]}))


@pytest.mark.parametrize("grouped", ["{:,}", "{}"])
def test_a_thousand_records_and_fe_term_as_in_cec_2024(grouped, tmp_path):
    curves = np.linspace([900, 500], [1, -500], 1000).round(2).clip(0)
    text = text_of(curves, "\t") + "\t".join(map(grouped.format, (300_000, 150_100)))
    folder = written(tmp_path, {"A_F5_D30.txt": text})
    study = base("cec2017", [5], dim=30).including("theirs", folder)
    theirs = study["cec2017/f5", "theirs"]
    assert theirs.settings["record_at"].tolist() == list(range(300, 300_001, 300))
    np.testing.assert_array_equal(theirs.runs.best_at, curves.T)
    np.testing.assert_array_equal(theirs.runs.evaluations_to[:, 0], [np.nan, 150_100])


def test_thousands_in_fe_term_among_whole_errors(tmp_path):
    text = text_of(solved_in_2022(0)[:-1].astype(int)) + "60,000 70,000 79,000"
    found = runs_of(base("cec2022", [1]), written(tmp_path, {"A_1_10.txt": text}))[0]
    assert found.evaluations_to[:, 0].tolist() == [60_000, 70_000, 79_000]


WIDE = pd.DataFrame({"run": [1, 2, 3], "F4": [1.5, 2.5, np.nan], "f05": [4, 5, 6], "note": "ok"})


@pytest.mark.parametrize("form", ["frame", "csv", "xlsx", "numbers"])
def test_a_column_for_each_function(form, tmp_path):
    folder = written(tmp_path, {"a.csv": WIDE.to_csv(index=False), "a.xlsx": workbook(WIDE)})
    sources = {"frame": WIDE, "numbers": WIDE[["F4", "f05"]].set_axis([4, 5], axis=1)}
    found = runs_of(base("cec2017", [4, 5]), sources.get(form, folder / f"a.{form}"))
    assert [runs.fun.tolist() for runs in found] == [[1.5, 2.5], [4, 5, 6]]


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (pd.DataFrame({"function": 5, "run": [1, 2], "error": np.nan}), "nothing in its column"),
        (pd.DataFrame({"F5": [1.0, 2.0]}, ["mean", "std"]), "is a summary"),
        (pd.DataFrame({"function": [5], "mean": [1.0], "std": [2.0]}), "is a summary"),
        (pd.DataFrame(np.ones((3, 9))), "a column for each function, named such as F5"),
        (pd.DataFrame(np.ones((2, 9)), ["F4", "F5"], range(1, 10)), "a column for each function"),
    ],
    ids=range(5),
)
def test_a_frame_without_clear_errors_is_refused(frame, words, f5):
    with pytest.raises(ValueError, match=words):
        f5.including("theirs", frame)


@pytest.mark.parametrize("form", ["table", "frame"])
def test_a_curve_that_rises_leaves_its_final_errors_usable(form, f5):
    curves = CURVES.copy()
    curves[2, 5] = 1e6
    source = {5: curves.T}
    if form == "frame":
        source = LONG.assign(function=5, Error=curves.T.ravel())
    with pytest.raises(ValueError, match=r"rises, from .* to 1e\+06 in run 3.*layout='finals'"):
        f5.including("theirs", source)
    np.testing.assert_array_equal(runs_of(f5, source, layout="finals")[0].fun, FINALS)


def test_the_command_line_takes_the_same_fixes(tmp_path, capsys):
    folder = by_report("files", tmp_path)
    line = (
        "study cec2017 --dim 30 --functions 3 --algorithms de --runs 2 --budget 400 --backend numpy"
    )
    arguments = [*line.split(), "--others", f"A={folder}", "--out", str(tmp_path / "out")]
    assert (main(arguments), "numbering='report'" in capsys.readouterr().err) == (2, True)
    assert main([*arguments, "--numbering", "report"]) == 0
    assert gpude.load(tmp_path / "out" / "study.gpude")["cec2017/f3", "A"].fun == 2


def test_an_argument_is_not_believed_against_the_evidence(f5):
    with pytest.raises(ValueError, match="numbering='report', but results has function 30"):
        f5.including("theirs", {4: [1.0], 5: [2.0], 30: [3.0]}, numbering="report")
    with pytest.raises(ValueError, match=r"holds='values', but.*below the optimum of 500"):
        f5.including("theirs", {5: [0, 1]}, holds="values")


@pytest.mark.parametrize("numbered", [{}, {"run": [1, 2, 3]}])
def test_evaluations_beside_final_errors_are_the_runs_costs(numbered):
    frame = pd.DataFrame({"function": 1, "error": [0.5, 0, 7], "FEs": [900, 200, 900], **numbered})
    study = base("cec2022", [1], accuracy=1e-8).including("theirs", frame)
    assert study.successes().rows[1][-2:] == [600, 2000]
