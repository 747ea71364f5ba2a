"""Opens a file of results, by its first bytes and whatever its name is, as cells of text."""

import codecs
import csv
import importlib
import io
import re
import unicodedata
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude.studies.io.headers import role_of

_SEPARATORS = ("\t", ";", "|", ",", " ")
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_QUOTED = re.compile(r'(?<![^\r\n,;\t|])"[^"]*(?:""[^"]*)*"')  # Such a cell may have line breaks.
# Colours, Markdown's fences, and the comment sign before a header.
_DECORATION = re.compile(r"\x1b\[[\d;]*m|^```\w*|^[#%] (?=[^\W\d])", re.MULTILINE)
_MAT_ORDER_MARK = slice(126, 128)  # The end of the header of a MAT-file, from version 5 on.
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Split(NamedTuple):
    """One way to split a file: a text at some separator, a workbook's sheet, or a matrix."""

    rows: list[list[str]]  # Without empty ones, and without empty cells at their ends.
    separator: str | None = None  # None if the file itself says where a cell ends.
    name: str = ""  # Of the sheet or the matrix.


def cells_in(path: Path) -> list[Split]:
    """Every way to split the file."""
    content = path.read_bytes()
    if content.startswith(b"MATLAB") and content[_MAT_ORDER_MARK] in (b"IM", b"MI"):
        return _matlab(path, content)
    if content.startswith(np.lib.format.MAGIC_PREFIX):
        return [_of_matrix(np.load(io.BytesIO(content)))]
    if content.startswith((b"PK\3\4", _OLD_EXCEL)):
        return _workbook(path, content)
    text = _QUOTED.sub(lambda cell: " ".join(cell[0].splitlines()), _decoded(content))
    text = _DECORATION.sub("", text)
    if any(unicodedata.category(c) == "Cc" and c not in "\t\r\n\f\v\x1a\0" for c in set(text)):
        raise ValueError(
            f"{path} is neither text, a workbook, a MAT-file nor an .npy file. Save it as CSV, or "
            "give an array."
        )
    lines = [line for line in text.splitlines() if line.strip(' \t,;|"\x1a\0')]
    return [
        Split([_split(line, separator) for line in lines], separator) for separator in _SEPARATORS
    ]


def _decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content.rstrip(b"\0"):
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        # Its digits are ASCII's, like any code page's.
        text = content.decode("cp1252", errors="replace")
    return _normalised(text)


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("\ufeff", "")


def _split(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    return _trimmed(next(csv.reader([line], delimiter=separator, skipinitialspace=True)))


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _of_matrix(matrix: Array, name: str = "") -> Split:
    rows = np.atleast_2d(np.squeeze(matrix)).tolist()
    return Split([list(map(repr, row)) for row in rows], None, name)


def _matlab(path: Path, content: bytes) -> list[Split]:
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(content))
    except NotImplementedError:
        raise ValueError(
            f"{path} is a MAT-file of version 7.3, which SciPy does not read. Save it with "
            "save(..., '-v7'), or run `pip install mat73` and give the arrays that it reads."
        ) from None
    except Exception as error:  # A damaged file can raise nearly anything.
        raise ValueError(f"{path} is a damaged MAT-file ({error}). Save it again.") from error
    matrices = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiu"
        if value.size > 1 or role_of(name) == "error"
    }
    if not matrices:
        raise ValueError(f"{path} holds no matrix of numbers. Save the errors as one.")
    return [_of_matrix(value, name) for name, value in matrices.items()]


def _workbook(path: Path, content: bytes) -> list[Split]:
    import pandas as pd

    kind, reader = "an .xls", "xlrd"
    if zipfile.is_zipfile(io.BytesIO(content)):
        is_open_document = "content.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()
        kind, reader = ("an .ods", "odf") if is_open_document else ("an .xlsx", "openpyxl")
    elif not content.startswith(_OLD_EXCEL):
        raise ValueError(f"{path} is a damaged workbook. Save it again.")
    try:
        importlib.import_module(reader)
    except ImportError:
        package = "odfpy" if reader == "odf" else reader
        raise ValueError(
            f"{path} is {kind} workbook, for which pandas needs {package}. Run "
            f"`pip install {package}`, or save it as CSV."
        ) from None
    try:
        sheets = pd.read_excel(
            io.BytesIO(content), None, header=None, na_filter=False, dtype=object
        )
    except Exception as error:  # A damaged file can raise nearly anything.
        raise ValueError(f"{path} is not a workbook that pandas reads ({error}).") from error
    found = []
    for name, sheet in sheets.items():
        rows = (_trimmed([_normalised(str(cell)) for cell in row]) for row in sheet.to_numpy())
        found.append(Split([row for row in rows if row], None, str(name)))
    return found
