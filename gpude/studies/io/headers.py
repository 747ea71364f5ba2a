"""Tells from the label of a column, a row or a sheet what it holds."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence

from gpude.studies.io.numbers import is_no_value, number_in

_ROLES = {
    "error": r"(\w+ ){0,2}err(or)?s?( value)?",
    "value": r"((best|final) )?(fitness|value|cost|loss|objective|result|fun|fval)s?|best|final",
    "problem": r"problem|func(tion)?( no| number| id)?|fid",
    "run": r"(run|trial)s?( no| number| id)?",
    "evaluations": r"n?fe[sv]?|evals?|evaluations",
    "generation": r"gen(eration)?s?|iter(ation)?s?|nit",
    "dim": r"d|n?dims?|dimension(s|ality)?",
    "algorithm": r"(alg(o|orithm)?s?|method|optimi[sz]er|solver|variant)( name)?",
    "other": r"seed|index|id|(\w+ ?)?(times?|seconds|elapsed)( \w+)?",
}
# The first kind may also be a run's own figure, or a word in a note, as in "strategy: best".
_EXTREMES = r"best|worst|min(imum)?|max(imum)?|total|sum|count|rank"
_MOMENTS = (
    r"mean(?! squared?| absolute)|avg|ave|average|median|std|std?dev|s ?d|deviation|var(iance)?"
    r"|q[13]|iqr|sem|sr|success rate"
)
_LONGEST_LABEL = 4  # In words. A longer text is a title or a note.
_COUNTS = ("run", "evaluations", "generation", "dim")
_UNUSED = ("other", "statistic")


def _words(name: object) -> str:
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", str(name))  # As in MeanError.
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _is_moment(name: object) -> bool:
    is_percentile = re.fullmatch(r"\d+ ?%", str(name))
    is_label = len(_words(name).split()) <= _LONGEST_LABEL
    return bool(is_percentile or (is_label and re.search(rf"\b({_MOMENTS})\b", _words(name))))


def is_statistic(name: object) -> bool:
    """Whether a label may be that of a figure over runs, such as "Mean error"."""
    return _is_moment(name) or bool(re.fullmatch(rf"({_EXTREMES})( error| value)?", _words(name)))


def role_of(name: object) -> str | None:
    """The usual name of such a column, such as "run" for "Run no."; "other" for one of no use."""
    if _is_moment(name):
        return "statistic"
    found = (role for role, form in _ROLES.items() if re.fullmatch(form, _words(name)))
    return next(found, "statistic" if is_statistic(name) else None)


def roles_of(names: Sequence[object]) -> list[str | None]:
    """The roles of a header's columns. A lone one such as "Best fitness" has the errors."""
    roles = [role_of(name) for name in names]
    if are_statistics(names) or sum(run_number(name) is not None for name in names) > 1:
        # Here "Best" is the best of the runs, but a column "error" is still each run's own.
        roles = ["statistic" if is_statistic(n) else role for n, role in zip(names, roles)]
    if len(names) == 1 and roles == ["statistic"] and not _is_moment(names[0]):
        return ["error"]  # Such as "Minimum".
    stands_in = "error" not in roles and roles.count("value") == 1
    return [("error" if stands_in else None) if role == "value" else role for role in roles]


def fits(role: str | None, numbers: Iterable[float | None]) -> bool:
    """Whether a column can hold what its name says. A run called "D" holds no dims."""
    known = [number for number in numbers if number is not None and math.isfinite(number)]
    are_whole = all(number % 1 == 0 and number >= (role == "dim") for number in known)
    steps = [a - b for a, b in itertools.pairwise(known)]
    is_curve = role == "run" and len(steps) > 1 and min(steps) >= 0 and max(steps) > 1
    return role not in _COUNTS or (are_whole and not is_curve)


def are_of_no_use(roles: Sequence[str | None]) -> list[bool]:
    """Which columns hold no errors. Several columns called "run" are the runs themselves."""
    return [r in _UNUSED or (r not in (None, "error") and roles.count(r) == 1) for r in roles]


def are_statistics(names: Iterable[object]) -> bool:
    """Whether several of these labels are those of a summary."""
    return len({_words(name) for name in names if is_statistic(name)}) > 1


def _is_word(cell: str) -> bool:
    """Whether a cell is text, and neither a run's name nor a failed run's error, such as "inf"."""
    is_value = number_in(cell, ".") is not None or is_no_value(cell)
    return cell[:1].isalpha() and not is_value and not run_number(cell)


def statistic_rows(labels: Iterable[object]) -> list[bool]:
    """Which cells of a column label a statistic. In a column of notes, "best" is only a word."""
    cells = ["" if label != label or label is None else str(label) for label in labels]
    found = list(map(is_statistic, cells))
    numbered = len(list(itertools.takewhile(lambda c: c.isdigit() or run_number(c), cells)))
    if numbered > 1 and all(map(_is_word, cells[numbered:])):
        return [row >= numbered for row in range(len(cells))]  # Any word below numbered runs.
    others = [cell for cell, is_one in zip(cells, found) if not is_one]
    names_runs = all(not c or role_of(c) == "run" or re.search(r"\d", c) for c in others)
    if names_runs and (others or are_statistics(cells)):
        return found
    if not others:
        return list(map(_is_moment, cells))
    is_footer = sum(found) == 1 and (_is_moment(cells[-1]) or _words(cells[-1]) in ("total", "sum"))
    return [is_one and is_footer for is_one in found]


def _number_in(name: object, form: str) -> int | None:
    match = re.fullmatch(form, str(name).strip(), re.IGNORECASE)
    return int(match[match.lastindex or 0]) if match else None


def function_number(name: object) -> int | None:
    """The number in a label such as 5, "F05" or "Function 5"."""
    return _number_in(name, r"(?:[ft]|func(?:tion)?|problem)?[ _#-]*(\d+)(?:\.0)?")


def run_number(name: object) -> int | None:
    """The number in a label such as "Run 3"."""
    return _number_in(name, r"(?:run|trial|r)[ _#.-]*(\d+)")


def dim_number(name: object) -> int | None:
    """The number in a label such as "D10" or "jSO_10D"."""
    return _number_in(name, r"(?:.*[\W_])?(?:(?:d|dim)[ _#=-]*(\d+)|(\d+) ?d)(?:[\W_].*)?")


class SummaryError(ValueError):
    """A table holds statistics of runs, and not the runs."""

    def __init__(self, label: str) -> None:
        super().__init__(
            f"{label} is a summary, with figures such as the mean. The tests need the error of "
            "each run: give the files that it was made from."
        )
