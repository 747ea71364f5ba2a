"""Tells from a column's name what it holds."""

import re
from collections.abc import Iterable

_ROLES = {
    "error": r"(final |best )?err(or)?s?( value)?",
    "problem": r"problem|func(tion)?( no| number| id)?|fid",
    "run": r"(run|trial)s?( no| number| id)?",
    "evaluations": r"n?fes?|evals?|evaluations",
    "dim": r"d|dims?|dimension",
    "algorithm": r"alg(o|orithm)?|method",
    "other": r"seed|index|id|(run ?)?time( s)?|seconds",
}
_STATISTIC = (
    r"best|worst|min(imum)?|max(imum)?|median|mean|avg|average|std( dev)?|stdev|sd|total|sum"
)


def _words(name: object) -> str:
    return " ".join(re.findall(r"[^\W_]+", str(name).lower()))


def role_of(name: object) -> str | None:
    """The usual name of such a column, such as "run" for "Run no."; "other" for one of no use."""
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, _words(name))), None)


def is_statistic(name: object) -> bool:
    """Whether a label is that of a figure over runs, such as "Mean"."""
    return bool(re.fullmatch(_STATISTIC, _words(name)))


def are_statistics(names: Iterable[object]) -> bool:
    """Whether these labels are those of a summary."""
    return len({_words(name) for name in names if is_statistic(name)}) > 1


def function_number(name: object) -> int | None:
    """The number in a label such as 5, "F05" or "Function 5"."""
    form = r"(?:[ft]|func(?:tion)?|problem)?[ _#-]*(\d+)(?:\.0)?"
    match = re.fullmatch(form, str(name).strip(), re.IGNORECASE)
    return int(match[1]) if match else None


class SummaryError(ValueError):
    """A table holds statistics of runs, and not the runs."""

    def __init__(self, label: str) -> None:
        super().__init__(
            f"{label} is a summary, with figures such as the mean. The tests need the error of "
            "each run: give the files that it was made from."
        )
