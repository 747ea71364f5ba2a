"""The package as it is installed, and the examples that its docs give."""

import inspect
import math
import os
import pickle
import re
import shlex
import typing
import zipfile

import nbformat
import pytest

import gpude
from gpude._cli import main
from tests import support
from tools.run_notebooks import NOTEBOOKS, execute

PAGES = [support.ROOT / "README.md", *sorted(support.ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, native, tmp_path):
    script = tmp_path / "example.py"
    text = "\n".join(blocks(page, "python"))
    has_a_card = "cupy" in gpude.available_backends()
    script.write_text(text if has_a_card else text.replace('backend="cupy"', 'backend="native"'))
    done = support.python("-W", "error::RuntimeWarning", script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


COMMANDS = [
    line
    for page in PAGES
    for block in blocks(page, "sh")
    for line in block.splitlines()
    if line.startswith("gpude ")
]


@pytest.mark.slow
@pytest.mark.parametrize("line", COMMANDS)
def test_command_examples_run(line, native, tmp_path, monkeypatch, capsys):
    """The full experiments take minutes, so each of their runs gets only a few generations."""
    monkeypatch.chdir(tmp_path)
    arguments, results = shlex.split(line, comments=True)[1:], []

    def brief(problems, algorithms, **options):
        if arguments[0] == "study":
            problems, options = problems[:2], options | {"max_evaluations": 2000}
        options |= {"backend": "numpy", "max_generations": 2, "runs": 2}
        study = gpude.study(problems, algorithms, **options)
        results.extend(result for problem in study for result in study[problem].values())
        return study

    monkeypatch.setattr("gpude.studies.reproductions.report.study", brief)
    assert main(arguments) == 0
    printed = capsys.readouterr().out
    assert printed
    if arguments[0] in ("study", "reproduce"):
        assert max(result.nit for result in results) == 2
        assert all(math.isfinite(result.fun) for result in results)
    if "--out" in arguments:
        folder = tmp_path / arguments[arguments.index("--out") + 1]
        assert (folder / "report.txt").read_text() == printed
        assert {".csv", ".md", ".png", ".tex"} <= {path.suffix for path in folder.iterdir()}


# What is replaced in each notebook's code, so that it runs in a few seconds.
SMALLER = {
    "getting-started": {"runs=10_000": "runs=100", "runs=51": "runs=5", ', "rosenbrock")': ",)"},
    "heaters": {"30_000, 5": "20, 2"},
    "image-fit": {"1, 96)": "1, 16)"},
    "success-ratio": {"runs = 100": "runs = 2"},
    "throughput": {"() + 2": "() + 0.02", ", 256, 4096, 65_536]": "]", ", 30, 100]": "]"},
    "your-own-variant": {
        "(suite, algorithms,": "(suite[:2], algorithms, runs=3, max_evaluations=500,",
        "seed=1": "backend='numpy'",
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_run(path, native):
    assert '"image/png"' in path.read_text(), "Commit it with its outputs: make notebooks"
    notebook = nbformat.read(path, 4)
    for old, new in SMALLER[path.stem].items():
        (cell,) = (cell for cell in notebook.cells if old in cell.source)
        cell.source = cell.source.replace(old, new)
    outputs = [output for cell in execute(notebook).cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.slow
def test_a_wheel_runs_from_another_directory(native, tmp_path):
    built = support.python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0].partition("-")[0] for name in wheel.namelist()} == {"gpude"}
        wheel.extractall(tmp_path / "site")
    script = (
        "import sys, gpude, gpude._cli; print(gpude.__file__); "
        "line = 'reproduce cec2005 --dim 10 --functions 1 --backend native'; "
        "sys.exit(gpude._cli.main(line.split()))"
    )
    done = support.python("-c", script, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path / "site")})
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(f"{tmp_path}{os.sep}site")


def test_slow_libraries_are_imported_only_when_needed():
    script = (
        "import sys, gpude; "
        "gpude.minimize(gpude.problems.get('sphere'), max_generations=1, backend='numpy'); "
        "print({'scipy', 'pandas', 'matplotlib', 'cupy', 'tqdm', 'dask'} & set(sys.modules))"
    )
    assert support.python("-c", script).stdout == "set()\n"


def test_public_names_report_gpude_as_their_module_and_type_checkers_see_them():
    imported = re.findall(r"import (\w+) as \1$", inspect.getsource(gpude), re.MULTILINE)
    assert sorted(imported) == gpude.__all__
    for name in gpude.__all__:
        if callable(value := getattr(gpude, name)):
            assert value.__module__ == "gpude", name
            typing.get_type_hints(value)  # It looks a class's annotations up in that module.
    result = gpude.minimize(support.sphere(), max_generations=0, backend="numpy")
    assert b"gpude._" not in pickle.dumps([result, gpude.DE(), gpude.Status.TARGET, gpude.solve])


@pytest.mark.parametrize(
    ("module", "name"), [("_minimize", "minimize"), ("_load", "load"), ("_optimizer", "Optimizer")]
)
def test_an_entry_point_that_the_first_release_pickled(module, name):
    assert pickle.loads(f"cgpude.{module}\n{name}\n.".encode()) is getattr(gpude, name)
