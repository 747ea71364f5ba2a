"""Folders and workbooks that hold several problems, dims or algorithms."""

import contextlib
import io

import pandas as pd
import pytest

import gpude
from tests.studies.test_importing import FINALS, WIDE, base, matlab, runs_of, workbook, written
from tests.studies.test_io import CURVES, text_of

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:The budgets are unequal"),
]


@pytest.fixture(scope="module")
def f5():
    return base("cec2017", [5])


def sheets(**frames):
    with pd.ExcelWriter(stream := io.BytesIO()) as writer:
        for name, frame in frames.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return stream.getvalue()


TIDY = pd.DataFrame(
    {"function": [4, 4, 5, 5, 5], "run": [1, 2, 1, 2, 3], "error": [1.5, 2.5, 4, 5, 6]}
)
OTHER = WIDE.assign(F4=7.5, f05=8.5)
ONE_OF = {number: rows[["run", "error"]] for number, rows in TIDY.groupby("function")}
FOLDERS = {
    "a sheet for each dim": {"a.xlsx": sheets(D30=OTHER, D10=WIDE)},
    "a sheet for each algorithm": {"a.xlsx": sheets(LSHADE=OTHER, theirs=WIDE, Summary=OTHER)},
    "a sheet for each function": {"a.xlsx": sheets(F5=ONE_OF[5], F4=ONE_OF[4])},
    "a file for each dim": {"A_D30.csv": OTHER.to_csv(), "A_D10.csv": WIDE.to_csv()},
    "a folder for each dim": {
        **{f"D10/F{number}.csv": rows.to_csv() for number, rows in ONE_OF.items()},
        "D30/F4.csv": "7.5\n8.5\n",
    },
    "merged cells": {"a.xlsx": workbook(TIDY.set_index(["function", "run"]))},
    "a row for each function": {
        "a.csv": "Function,Run1,Run2,Run3,Mean\nF4,1.5,2.5,,2\nF5,4,5,6,5\n"
    },
    "words like statistics": {"a.csv": TIDY.assign(stop=["max", "target"] * 2 + ["max"]).to_csv()},
    "a total": {"a.csv": TIDY.assign(algorithm="A").to_csv(index=False) + ",,19,Total\n"},
    "a total of all columns": {
        "a.csv": TIDY.set_axis(["A"] * 5).to_csv(index_label="algorithm") + "Total,23,9,19\n"
    },
    "any word below": {"a.csv": "Run,F4,F5\n1,1.5,4\n2,2.5,5\n3,,6\nMittelwert,2,5\nQ1,1,4\n"},
    "a table in each dim's folder": {"D10/a.csv": WIDE.to_csv(), "D30/a.csv": OTHER.to_csv()},
    "bare dims": {"A_10.csv": WIDE.to_csv(), "A_30.csv": OTHER.to_csv()},
    "dims in titles": {"a.csv": "D = 10\n" + WIDE.to_csv(), "b.csv": "D = 30\n" + OTHER.to_csv()},
    "statistics below": {"a.csv": ",F4,F5\n1,1.5,4\n2,2.5,5\n3,,6\nStandard deviation,1,1\n"},
    "other names": {
        "a.csv": pd.concat(
            [TIDY.assign(ndim=10, optimizer="theirs"), TIDY.assign(ndim=30, optimizer="B", error=9)]
        )
        .drop(columns="run")
        .to_csv(index=False)
    },
}


@pytest.mark.parametrize("kind", FOLDERS)
def test_folders_and_workbooks_of_several_problems(kind, tmp_path):
    for dim in ("D10", "D30"):
        (tmp_path / dim).mkdir()
    found = runs_of(base("cec2017", [4, 5]), written(tmp_path, FOLDERS[kind]))
    assert [runs.fun.tolist() for runs in found] == [[1.5, 2.5], [4, 5, 6]]


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"a.xlsx": sheets(first=OTHER, second=WIDE)}, r"sheets \['first', 'second'\]"),
        ({"A_5_10.xlsx": sheets(B=ONE_OF[4], C=ONE_OF[5])}, r"sheets \['B', 'C'\]"),
        ({"A_D30.csv": WIDE.to_csv()}, "nothing for"),
        ({"A_5_10_bestx.txt": "1.5 2.5"}, "nothing for"),
    ],
    ids=range(4),
)
def test_no_sheet_or_file_is_chosen_by_chance(files, words, f5, tmp_path):
    with pytest.raises(ValueError, match=words):
        f5.including("theirs", written(tmp_path, files))


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"A_5_10.csv": pd.Series(FINALS).to_csv(index=False)}, "pandas writes that as a header"),
        ({"A_5_10.txt": "1\n5", "A_5_10_corrected.txt": "2\n5"}, "corrected.txt has other errors"),
        ({"A_5_10.txt": "1\n5", "A_5_10.mat": matlab(e=[2, 5])}, r"\.mat has other errors"),
        ({"A_CEC2022_F5_D10.txt": "1\n5"}, "its name says cec2022"),
        ({"a.csv": "function,error,kind\n5,1,a\n5,2,a\n5,3,b\n5,4,b\n"}, "'kind' divides the runs"),
        ({"A_5_10.txt": text_of(CURVES.T).replace(str(CURVES[0, 3]), "nan")}, "no number at 1 "),
    ],
    ids=range(6),
)
def test_a_doubtful_file_gets_a_warning(files, words, f5, tmp_path):
    with pytest.warns(UserWarning, match=words):
        f5.including("theirs", written(tmp_path, files))


def test_one_sheet_for_two_dims_gets_a_warning(tmp_path):
    chosen = [gpude.problems.get("cec2017/f5", dim) for dim in (10, 30)]
    study = gpude.study(chosen, {"ours": gpude.DE(4)}, runs=2, max_generations=0, backend="numpy")
    with pytest.warns(UserWarning, match="taken for both"):
        study.including("theirs", written(tmp_path, {"a.xlsx": sheets(F5=ONE_OF[5])}))


def test_a_gap_in_a_row_of_runs_is_a_failed_run(f5):
    frame = pd.DataFrame([["F5", 1.5, None, 3.5]], columns=["Function", "Run1", "Run2", "Run3"])
    with pytest.warns(UserWarning, match="1 of 3 runs have no number"):
        assert len(runs_of(f5, frame)[0]) == 3


@pytest.mark.parametrize("failed", ["inf", "NaN"])
def test_a_failed_run_below_whole_errors_is_no_statistic(failed, f5, tmp_path):
    folder = written(tmp_path, {"a.csv": f"function,error\n5,0\n5,0\n5,{failed}\n"})
    says = pytest.warns(UserWarning, match="1 of 3 runs have no number")
    with says if failed == "NaN" else contextlib.nullcontext():
        assert runs_of(f5, folder)[0].success.tolist() == [True, True, False]
