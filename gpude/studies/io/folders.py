"""Finds the file for each function and dim, by the names that competitions' entries use."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from gpude._base.typing import FilePath
from gpude.studies.io.headers import dim_number

_USUAL_DIMS = {2, 3, 5, 10, 20, 30, 40, 50, 100}
_BINARY = (".mat", ".npy", ".xlsx", ".xlsm", ".xls", ".ods")
_NO_TABLES = (".pdf", ".png", ".jpg", ".eps", ".svg", ".fig", ".doc", ".docx", ".zip", ".m", ".py")
_NO_RESULTS = (
    r"summary|stat(istic)?s?|table|times?|runtime|complexity|readme|seeds?"
    r"|solutions?|bestx|[xgp]best|positions?|pop(ulation)?"
)
_SUITE = re.compile(r"cec[ _-]?(20\d\d)", re.IGNORECASE)
# A number, with any letters that say what it is: before it as in D30, F#5 and D-10, or as in 30D.
_NUMBER = re.compile(
    r"(?P<tag>[^\W\d_]*)(?P<gap>[ _#=-]*)(?P<digits>\d+)(?P<unit>d(?![a-z\d]))?", re.I
)


class ResultFile(NamedTuple):
    """A file, and what its name says."""

    path: Path
    algorithm: str
    function: int
    dim: int
    rest: str  # What follows the numbers, such as "copy".
    is_tagged: bool  # Whether letters say which number is which.


def identify_file(path: Path) -> ResultFile | None:
    """Reads a name such as jSO_5_30.txt, jSOa_D30_S5.txt, X_F#5_D#30.dat or D10/F5.txt."""
    stem = _SUITE.sub("", path.stem if path.suffix[1:2].isalpha() else path.name)
    if len(_NUMBER.findall(stem)) == 1 and not dim_number(stem) and dim_number(path.parent.name):
        stem += f"_D{dim_number(path.parent.name)}"
    if usual := re.fullmatch(r"(.+)_(\d+)_(\d+)", stem):  # The algorithm may be called DE_F0.5.
        return ResultFile(path, usual[1], int(usual[2]), int(usual[3]), "", is_tagged=False)
    numbers = list(_NUMBER.finditer(stem))
    functions = [n for n in numbers if re.fullmatch(r"f|fun(c|ction)?", n["tag"], re.IGNORECASE)]
    dims = [n for n in numbers if _is_dim(n, is_last=n is numbers[-1] or bool(functions))]
    if len(numbers) < 2:
        return None
    dim = dims[-1] if dims and (functions or dims[-1] in numbers[-2:]) else numbers[-1]
    others = [n for n in functions if n is not dim] or [n for n in numbers[-2:] if n is not dim]
    function = others[-1]
    first, last = sorted((function, dim), key=lambda number: number.start())
    is_own_tag = (
        first in functions
        or first in dims
        or (first["tag"].lower() in ("s", "t") and not first["gap"])
    )
    algorithm = stem[
        : first.start() if is_own_tag and first["tag"].lower() != "" else first.start("gap")
    ]
    if first["unit"] and first["gap"]:
        algorithm = stem[: first.start("gap")]
    return ResultFile(
        path,
        algorithm.strip(" _-"),
        int(function["digits"]),
        int(dim["digits"]),
        stem[last.end() :].strip(" _-"),
        is_tagged=bool(functions or dims),
    )


def _is_dim(number: re.Match[str], is_last: bool) -> bool:
    # In MOEA_D_5_10 the letter belongs to the algorithm.
    is_attached = is_last or number["gap"] in ("", "#", "=")
    return bool(
        number["unit"] or (is_attached and re.fullmatch(r"d|dim", number["tag"], re.IGNORECASE))
    )


def suite_in(path: Path) -> str | None:
    """The suite that a file's name mentions, such as "cec2017"."""
    found = _SUITE.search(path.name)
    return found and f"cec{found[1]}"


def dim_in(name: str) -> int | None:
    """The dim that the name of a sheet, or of a file of several functions, gives or ends in."""
    last = re.search(r"(?:^|[_ ])(\d\d+)$", name)
    return dim_number(name) or (int(last[1]) if last and int(last[1]) in _USUAL_DIMS else None)


def files_at(paths: Sequence[FilePath]) -> list[Path]:
    """The files that may hold tables: at these paths, in these folders, and in one for each dim."""
    files: list[Path] = []
    for path in (Path(path).expanduser() for path in paths):
        if not path.exists():
            raise FileNotFoundError(
                f"results={str(path)!r} does not exist: give a folder or a file."
            )
        within = [path, *(sub for sub in path.glob("*") if sub.is_dir() and dim_number(sub.name))]
        files += [f for sub in within for f in sorted(sub.glob("*"))] if path.is_dir() else [path]
    return [
        file
        for file in files
        if file.is_file() and file.name[0] not in ".~" and file.suffix.lower() not in _NO_TABLES
    ]


def result_files(files: Sequence[Path], algorithm: str) -> list[ResultFile]:
    """The files that are named as one problem's results.

    If some bear the algorithm's label, the others are left out.
    """
    named = [found for file in files if (found := identify_file(file))]
    labelled = [file for file in named if file.algorithm.casefold() == algorithm.casefold()]
    named = [file for file in labelled or named if not is_no_result(file.rest)]
    # Such a word may also be part of the one algorithm's name, as in Pop-DE.
    return _with_dims_last([file for file in named if not is_no_result(file.algorithm)] or named)


def is_no_result(name: str) -> bool:
    return any(re.fullmatch(_NO_RESULTS, word) for word in re.findall(r"[a-z]+", name.lower()))


def _with_dims_last(files: list[ResultFile]) -> list[ResultFile]:
    """Swaps two bare numbers if, over the whole folder, only the first can be the dims."""
    bare = [file for file in files if not file.is_tagged]
    firsts, seconds = {file.function for file in bare}, {file.dim for file in bare}
    if not (firsts <= _USUAL_DIMS and len(seconds - _USUAL_DIMS) > 1):
        return files
    return [f if f.is_tagged else f._replace(function=f.dim, dim=f.function) for f in files]


def likeliest(files: Sequence[ResultFile]) -> list[ResultFile]:
    """Of the files for one problem, those with nothing after the numbers, and text before a copy
    in another format."""
    plain = [file for file in files if not file.rest] or list(files)
    return [file for file in plain if file.path.suffix.lower() not in _BINARY] or plain
