"""Matches the names in a source to the problems of a study, and reads frames for them."""

import dataclasses
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from gpude._base import checks
from gpude._base.typing import Array
from gpude.problems.suites import CurveForm, identify, suite_of
from gpude.studies.io import frames
from gpude.studies.io.headers import function_number
from gpude.studies.io.tables import Errors

if TYPE_CHECKING:
    import pandas as pd

NUMBERINGS = ("code", "report")


class Wanted(NamedTuple):
    """One of the study's problems."""

    label: str
    name: str
    dim: int


class Found(NamedTuple):
    """A problem's errors, and what to call their source in a message."""

    source: str
    errors: Errors


@dataclasses.dataclass
class Reader:
    """Reads one algorithm's errors, with the checked options of `Study.including`."""

    wanted: Sequence[Wanted]
    algorithm: str
    record_at: Array | None
    layout: str | None
    numbering: str | None
    marks: Sequence[str]  # The decimal marks that a text may have.

    def number_of(self, one: Wanted) -> int | None:
        """The number that the source has for the problem's function."""
        found = identify(one.name)
        if found and self.numbering == "report":
            return found.suite.number_in_report(found.function)
        return found and found.function

    def is_called(self, one: Wanted, name: object) -> bool:
        number = function_number(name)
        return name in (one.label, one.name) or (
            number is not None and number == self.number_of(one)
        )

    def names_problem(self, name: object) -> bool:
        is_known = any(name in (one.label, one.name) for one in self.wanted)
        return is_known or function_number(name) is not None or bool(identify(str(name)))

    def names_function(self, name: str) -> bool:
        """A bare number may be a dim, so it does not count."""
        return name[:1].isalpha() and self.names_problem(name)

    def require_numbering(self, names: Iterable[object]) -> None:
        """Notices numbers that may be a report's, which has no gap for a withdrawn function."""
        numbers = {number for name in names if (number := function_number(name)) is not None}
        found = [function for one in self.wanted if (function := identify(one.name))]
        for suite in {function.suite for function in found} if self.numbering != "code" else ():
            last, withdrawn = len(suite.names), min(suite.withdrawn_numbers, default=0)
            if self.numbering == "report" and withdrawn and last in numbers:
                raise ValueError(
                    f"numbering='report', but results has function {last}, which only the code of "
                    f"{suite.title} has. Leave numbering out."
                )
            is_affected = self.numbering is None and any(
                f.suite is suite and f.function >= withdrawn for f in found
            )
            if withdrawn and is_affected and withdrawn in numbers and last not in numbers:
                message = (
                    f"results has function {withdrawn} and no function {last}. The code of "
                    f"{suite.title} has {last} functions, of which f{withdrawn} is withdrawn, and "
                    f"its later report numbers the others from 1 to {suite.number_in_report(last)}"
                    f". If F{withdrawn} here is the code's f{withdrawn + 1}, give "
                    "numbering='report', and otherwise numbering='code'."
                )
                if max(numbers) == suite.number_in_report(last):
                    raise ValueError(message)
                warnings.warn(
                    f"{message} It is taken as the code's.", stacklevel=checks.callers_level()
                )

    def forms(self, one: Wanted) -> list[CurveForm]:
        suite = suite_of(one.name)
        forms = suite.curve_forms(one.dim) if identify(one.name) else []
        if self.record_at is None:
            return forms
        return [CurveForm(self.record_at, any(form.may_have_fe_term for form in forms))]

    def from_table_of(self, one: Wanted, label: str, frame: "pd.DataFrame") -> Found:
        """Reads named columns that were given for this problem, but may hold others too."""
        rows = self._rows_of(
            one, label, frames.tidy(label, frame, self.algorithm, self.names_problem)
        )
        if not len(rows):
            raise ValueError(
                f"{label} has no rows for {one.label} at dim {one.dim}: give its errors."
            )
        return Found(label, frames.errors_in(label, rows, self.marks, self.layout))

    def _rows_of(self, one: Wanted, label: str, frame: "pd.DataFrame") -> "pd.DataFrame":
        if "problem" in frame:
            names = [name for name in frame["problem"].unique() if self.is_called(one, name)]
            frame = frame[frame["problem"].isin(names)]
        if "dim" in frame:
            dims = frame["dim"].astype(str).str.strip("dDimIM _=").rename("dim")
            frame = frame[frames.numbers_of(label, dims, ".") == one.dim]
        return frame

    def from_frame(self, label: str, frame: "pd.DataFrame") -> dict[str, Found]:
        given, frame = list(frame), frames.tidy(label, frame, self.algorithm, self.names_problem)
        if "problem" not in frame:
            raise ValueError(f"{label} has the columns {given}: add a column problem, or function.")
        names, found = frame["problem"].unique(), {}
        self.require_numbering(names)
        for name in names:
            fitting = [one for one in self.wanted if self.is_called(one, name)]
            keys = [one.dim if "dim" in frame else 0 for one in fitting]
            if len(set(keys)) < len(keys):
                raise ValueError(
                    f"{label} has {name!r}, which fits several problems: add a column dim, or use "
                    f"labels such as {fitting[0].label!r}."
                )
        for one in self.wanted:
            if len(rows := self._rows_of(one, label, frame)):
                source = f"{label}, for {one.label},"
                found[one.label] = Found(
                    source, frames.errors_in(source, rows, self.marks, self.layout)
                )
        return found
