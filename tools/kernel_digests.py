"""Shows that a change to the Python side has changed no kernel. It needs no compiler and no card.

python -m tools.kernel_digests COMMIT [--keep FOLDER]

The calls of tools/kernel_sources.py are made on this tree and on COMMIT, and the digests of the
sources that they generate are compared. The exit code is 1 if any differ.
"""

import argparse
import difflib
import hashlib
import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.commits import ROOT, exported

SHOWN_CALLS, SHOWN_LINES = 10, 30


def write_sources(trees):
    """Fills each folder with the sources of the package in its tree, side by side."""
    processes = [
        subprocess.Popen(
            [sys.executable, "-P", "-m", "tools.kernel_sources", folder],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tree, ROOT)))},
        )
        for folder, tree in trees.items()
    ]
    if {process.wait() for process in processes} != {0}:
        raise SystemExit("The sources could not be generated.")


def digests(folder):
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.iterdir()}


def compare(before, after):
    """Prints how the sources in two folders compare, and returns whether they are the same."""
    old, new = digests(before), digests(after)
    changed = sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
    if not changed:
        print(f"All {len(new):,} kernel sources are the same, {len(set(new.values())):,} distinct.")
        return True
    print(f"{len(changed):,} of {len(old | new):,} kernel sources differ, among them:")
    print(*(f"  {name}" for name in changed[:SHOWN_CALLS]), sep="\n")
    paths = before / changed[0], after / changed[0]
    texts = (path.read_text("utf-8").splitlines() if path.exists() else [] for path in paths)
    lines = difflib.unified_diff(*texts, "before", "after", n=0, lineterm="")
    print("The first one's difference begins:", *itertools.islice(lines, SHOWN_LINES), sep="\n")
    return False


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("commit", help="the commit to compare this tree with")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the sources")
    options = parser.parse_args()
    if options.keep and options.keep.exists():
        parser.error(f"--keep {options.keep} exists: give a new folder.")
    with (
        exported(options.commit, "gpude", "cuda_kernels") as tree,
        tempfile.TemporaryDirectory() as temporary,
    ):
        before, after = (Path(options.keep or temporary, side) for side in ("before", "after"))
        write_sources({before: tree, after: ROOT})
        return compare(before, after)


if __name__ == "__main__":
    sys.exit(not main())
