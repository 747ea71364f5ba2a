"""The package as it is installed, and the examples that its docs give."""

import os
import re
import shlex
import zipfile

import pytest

import gpude
from gpude._cli import main
from tests import support
from tools.run_notebooks import NOTEBOOKS, execute

PAGES = [support.ROOT / "README.md", *sorted(support.ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, native, tmp_path):
    script = tmp_path / "example.py"
    script.write_text("\n".join(blocks(page, "python")))
    done = support.python("-W", "error::RuntimeWarning", script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


COMMANDS = [
    line
    for page in PAGES
    for block in blocks(page, "sh")
    for line in block.splitlines()
    if line.startswith("gpude ")
]


@pytest.mark.parametrize("line", COMMANDS)
def test_command_examples_run(line, native, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The full experiments take minutes, so they get the smallest budget that still makes a report.
    study = gpude.study

    def brief(problems, algorithms, **options):
        if line.startswith("gpude study"):
            options |= {"max_evaluations": 100}
        return study(
            problems[:2] if line.startswith("gpude study") else problems,
            algorithms,
            **options | {"backend": "numpy", "max_generations": 0, "runs": 2},
        )

    monkeypatch.setattr("gpude.studies.reproductions.report.study", brief)
    assert main(shlex.split(line, comments=True)[1:]) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks_run(notebook, native, monkeypatch):
    monkeypatch.setenv("GPUDE_SMALL", "1")
    assert '"image/png"' in notebook.read_text(), "Commit it with its outputs: make notebooks"
    outputs = [output for cell in execute(notebook).cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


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


def test_the_public_names_exist_and_are_documented():
    manual = (support.ROOT / "docs" / "api.md").read_text()
    for module in (gpude, gpude.problems, gpude.stats, gpude.plots):
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert re.search(rf"`[\w.]*\b{name}\b", manual), name
    assert callable(gpude.jit)
