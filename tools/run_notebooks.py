"""Executes the notebooks and stores their outputs: python -m tools.run_notebooks [NAME ...]"""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def execute(notebook):
    NotebookClient(notebook, timeout=3000, record_timing=False).execute()
    for cell in notebook.cells:
        if "outputs" in cell:  # Progress bars say nothing once they have ended.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


if __name__ == "__main__":
    for path in NOTEBOOKS:
        if path.stem in sys.argv[1:] or not sys.argv[1:]:
            nbformat.write(execute(nbformat.read(path, 4)), path)
