"""Builds the site with Sphinx, and fails on any warning: python -m tools.make_site

The pages and the notebooks are copied as they are, so that their links work both here and in a
clone. The README becomes the front page, and its tables of pages become the menu. The reference
is made from the public names and their docstrings.
"""

import inspect
import re
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

import gpude
from gpude._base.exports import ALGORITHMS

ROOT = Path(__file__).parents[1]
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"
SETTINGS = {
    "project": "gpude",
    "release": gpude.__version__,
    "extensions": ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"],
    "html_theme": "furo",
    "html_show_copyright": False,
    "default_role": "code",
    "myst_heading_anchors": 3,
    "nb_execution_mode": "off",  # They are stored with their outputs, and the tests run them.
    "autodoc_typehints": "none",  # The docstrings say them in plain words.
    "autodoc_member_order": "bysource",
    "autosummary_generate": False,
    "numpydoc_show_class_members": False,
    "maximum_signature_line_length": 100,
}


def reference_sections():
    """The full public names, under the heading of each page."""
    names = [name for name in gpude.__all__ if callable(getattr(gpude, name))]
    algorithms = ["Algorithm", *ALGORITHMS]
    others = [name for name in names if name not in algorithms]
    groups = {
        "Functions": [name for name in others if name[0].islower()],
        "Classes": [name for name in others if name[0].isupper()],
        "Algorithm settings": algorithms,
    }
    sections = {title: [f"gpude.{name}" for name in group] for title, group in groups.items()}
    for module in (gpude.problems, gpude.stats, gpude.plots, gpude.compat):
        sections[module.__name__] = [f"{module.__name__}.{name}" for name in module.__all__]
    return sections


def write_reference(folder):
    """Gives the pages that the menu lists. Each lists a page for each of its names."""
    folder.mkdir()
    pages = []
    for number, (title, names) in enumerate(reference_sections().items()):
        listed = "".join(f"   {name}\n" for name in names)
        lists = f".. autosummary::\n   :nosignatures:\n\n{listed}\n"
        lists += f".. toctree::\n   :hidden:\n\n{listed}"
        write_page(folder / f"part-{number}.rst", title, lists)
        pages.append(f"{folder.name}/part-{number}")
        for name in names:
            module, _, last = name.rpartition(".")
            is_a_class = inspect.isclass(getattr(sys.modules[module], last))
            body = f"autoclass:: {name}\n   :members:" if is_a_class else f"autofunction:: {name}"
            write_page(folder / f"{name}.rst", name, f".. {body}\n")
    return pages


def write_page(path, title, body):
    path.write_text(f"{title}\n{'=' * len(title)}\n\n{body}", encoding="utf-8")


def menu(readme, reference):
    sections = re.findall(r"^### (.*)\n\n((?:\|.*\n)+)", readme, re.MULTILINE)
    parts = [(title, re.findall(r"^\| \[.*?\]\((.*?)\)", rows, re.M)) for title, rows in sections]
    parts.insert(2, ("Reference", reference))
    return "".join(
        "\n".join(["\n```{toctree}", ":hidden:", f":caption: {title}", *pages, "```\n"])
        for title, pages in parts
    )


def main():
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    for folder in ("docs", "notebooks"):
        shutil.copytree(ROOT / folder, SOURCE / folder, ignore=shutil.ignore_patterns(".*"))
    for credit in ROOT.glob("gpude/**/*.txt"):  # Pages link to these.
        (SOURCE / credit.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(credit, SOURCE / credit.relative_to(ROOT))
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    front = readme + menu(readme, write_reference(SOURCE / "reference"))
    (SOURCE / "index.md").write_text(front, encoding="utf-8")
    (SOURCE / "conf.py").write_text("".join(f"{k} = {v!r}\n" for k, v in SETTINGS.items()))
    return build_main(["--quiet", "--fail-on-warning", str(SOURCE), str(SITE)])


if __name__ == "__main__":
    sys.exit(main())
