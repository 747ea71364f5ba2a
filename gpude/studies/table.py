"""`Table`: rows of labels and numbers, as text, Markdown, CSV or LaTeX. Labels stay text in all."""

import csv
import dataclasses
import html
import io
import math
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpude._base.public import public

if TYPE_CHECKING:
    import pandas as pd

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # After \\ these are its options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


class Bold(str):
    """A cell that stands out: in bold, or with a star where there is none."""

    __slots__ = ()


@public
@dataclasses.dataclass(frozen=True, repr=False)
class Table:
    """A titled table, which prints as aligned text.

    Parameters
    ----------
    title : str
        What it shows.
    columns : sequence of str
        The headings.
    rows : sequence of sequences
        The cells, each a string, a number or None.
    notes : str, optional
        What a reader of its figures has to know. It is printed below the table.

    Examples
    --------
    >>> print(gpude.Table("Errors", ["algorithm", "mean"], [["DE", 0.25]]).to_markdown().strip())
    | algorithm | mean |
    | :-- | --: |
    | DE | 0.25 |
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]  # Each column has its own kind of cell.
    notes: str = ""

    def __post_init__(self) -> None:
        plain = [[c.item() if isinstance(c, np.generic) else c for c in row] for row in self.rows]
        if any(len(row) != len(self.columns) for row in plain):
            raise ValueError(
                f"rows differ in length from columns: give {len(self.columns)} cells each."
            )
        object.__setattr__(self, "rows", plain)

    def _cells(self, escape: Callable[[str], str], bold: str) -> list[list[str]]:
        def shown(cell: str | float | None) -> str:
            text = escape(_one_line(cell)) if isinstance(cell, str) else _number(cell)
            return bold % text if isinstance(cell, Bold) else text

        return [list(map(shown, row)) for row in [self.columns, *self.rows]]

    def _notes(self, escape: Callable[[str], str], form: str) -> list[str]:
        return [form % escape(_one_line(self.notes))] if self.notes else []

    def _is_text(self) -> list[bool]:
        return [any(isinstance(row[k], str) for row in self.rows) for k in range(len(self.columns))]

    def to_text(self) -> str:
        """Lays the table out as aligned text.

        Returns
        -------
        str
            The title and the rows, with a star after each bold cell.

        Examples
        --------
        >>> table = gpude.Table("Errors", ["algorithm", "mean"], [["DE", 0.25]])
        >>> print(table.to_text().strip())
        Errors
        algorithm  mean
        ---------  ----
        DE         0.25
        """
        cells = self._cells(str, "%s *")
        widths = [max(map(len, column)) for column in zip(*cells)]
        cells.insert(1, ["-" * width for width in widths])
        lines = (
            "  ".join(
                cell.ljust(width) if is_text else cell.rjust(width)
                for cell, width, is_text in zip(row, widths, self._is_text())
            ).rstrip()
            for row in cells
        )
        return "\n".join([_one_line(self.title), *lines, *self._notes(str, "%s")])

    def to_markdown(self, *, notes: bool = False) -> str:
        """Lays the table out in Markdown.

        Parameters
        ----------
        notes : bool, default False
            Whether to put the notes below it.

        Returns
        -------
        str
            The table, without its title.

        Examples
        --------
        >>> table = gpude.Table("Errors", ["algorithm", "mean"], [["DE", 0.25]])
        >>> print(table.to_markdown().strip())
        | algorithm | mean |
        | :-- | --: |
        | DE | 0.25 |
        """
        cells = self._cells(_for_markdown, "**%s**")
        cells.insert(1, [":--" if is_text else "--:" for is_text in self._is_text()])
        lines = [f"| {' | '.join(row)} |" for row in cells]
        return "\n".join([*lines, *self._notes(_for_markdown, "\n%s") * notes, ""])

    def to_csv(self) -> str:
        """Lays the table out as CSV, with its numbers in full.

        Returns
        -------
        str
            The rows. A label that a spreadsheet would run as a formula has an apostrophe before it.

        Examples
        --------
        >>> table = gpude.Table("Errors", ["algorithm", "mean"], [["DE", 0.25]])
        >>> print(table.to_csv().strip())
        "algorithm","mean"
        "DE",0.25
        """
        text = io.StringIO()
        for row in [self.columns, *self.rows]:
            cells = [
                re.sub(r"^(?=\s*[=+\-@]|[\t\r])", "'", c) if isinstance(c, str) else c for c in row
            ]
            csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerow(cells)
        return text.getvalue()

    def to_latex(self, *, notes: bool = False) -> str:
        r"""Lays the table out in LaTeX.

        Parameters
        ----------
        notes : bool, default False
            Whether to include the notes.

        Returns
        -------
        str
            A `tabular` that needs no package.

        Examples
        --------
        >>> table = gpude.Table("Errors", ["algorithm", "mean"], [["DE", 0.25]])
        >>> print(table.to_latex().strip())
        \begin{tabular}{lr}
        \hline
        algorithm & mean \\
        \hline
        DE & 0.25 \\
        \hline
        \end{tabular}
        """
        header, *rows = self._cells(_for_latex, r"\textbf{%s}")
        layout = "".join("l" if is_text else "r" for is_text in self._is_text())
        header_line, *lines = (" & ".join(row) + r" \\" for row in [header, *rows])
        below = self._notes(_for_latex, r"\par{\footnotesize %s}") * notes
        body = [r"\hline", header_line, r"\hline", *lines, r"\hline"]
        return "\n".join([rf"\begin{{tabular}}{{{layout}}}", *body, r"\end{tabular}", *below, ""])

    def to_frame(self) -> "pd.DataFrame":
        """Converts the table for pandas.

        Returns
        -------
        pandas.DataFrame
            Its rows and columns.

        Examples
        --------
        >>> table = gpude.Table("Errors", ["algorithm", "mean"], [["DE", 0.25]])
        >>> table.to_frame()["mean"].tolist()
        [0.25]
        """
        import pandas as pd

        return pd.DataFrame(list(self.rows), columns=list(self.columns))

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        def escaped(text: str) -> str:
            return html.escape(text).replace("$", "<span>$</span>")  # A notebook typesets $...$.

        header, *rows = self._cells(escaped, "<b>%s</b>")
        lines = [f"<tr><th>{'</th><th>'.join(header)}</th></tr>"]
        lines += [f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows]
        table = f"<table><caption>{escaped(self.title)}</caption>{''.join(lines)}</table>"
        return "".join([table, *self._notes(escaped, "<p>%s</p>")])


def _for_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", text)


def _for_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _number(value: float | None) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int) or (math.isfinite(value) and 1e4 <= abs(value) < 1e7):
        return f"{value:,.0f}"
    return (
        f"{value:.5g}" if abs(value) >= 10 else f"{value:.3g}" if abs(value) < 1 else f"{value:.4g}"
    )
