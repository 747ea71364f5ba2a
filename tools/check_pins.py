"""Runs each release's pins on that release, which shows that they state what it really did."""

import shutil
import subprocess
import sys

from tools.commits import ROOT, exported

# A release's own tests/ supplies the fixtures, since today's use names that it does not have.
RELEASES = {"a433961": ["--ignore=tests/release/bde3435"], "bde3435": []}


def passes(release):
    with exported(release) as tree:
        for folder in ("tests/release", "tests/data"):
            shutil.copytree(ROOT / folder, tree / folder, dirs_exist_ok=True)
        print(f"{release}:", flush=True)
        command = [sys.executable, "-m", "pytest", "-q", "-n", "auto", "tests/release"]
        command += ["-o", "markers=slow: a mark that the release does not know"]
        return not subprocess.run([*command, *RELEASES[release]], cwd=tree).returncode


if __name__ == "__main__":
    sys.exit(not all(list(map(passes, RELEASES))))
