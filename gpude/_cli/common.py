"""Options and exit codes that several commands share."""

import argparse
import enum
import functools
import os
from collections.abc import Callable
from pathlib import Path

from gpude._base import exports
from gpude._result.files import checked_path
from gpude.backends.choice import BACKENDS
from gpude.problems.suites import Suite

ALGORITHMS = {name.lower(): name for name in exports.ALGORITHMS}


class Exit(enum.IntEnum):
    """The exit codes, which `gpude --help` explains."""

    DONE = 0
    FAILED = 1
    BAD_ARGUMENT = 2
    TARGET_MISSED = 3
    INTERRUPTED = 130


def count(text: str) -> int:
    """Parses a whole number, which may be spelt 1e5."""
    try:
        if (value := float(text)).is_integer() and value >= 0:
            return int(text) if text.isdigit() else int(value)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r}: give a whole number, such as 100 or 1e5")


def function_list(*suites: Suite) -> Callable[[str], list[int]]:
    """Makes a parser of lists such as 1-5,9, which takes the function numbers of these suites."""
    found = (suite.identify(name) for suite in suites for name in suite.names)
    return functools.partial(_function_numbers, highest=max(one.function for one in found if one))


def _function_numbers(text: str, highest: int) -> list[int]:
    numbers: list[int] = []
    for part in text.replace("f", "").split(","):
        first, _, last = part.partition("-")
        last = last or first
        if not (first.isdigit() and last.isdigit() and 1 <= int(first) <= int(last) <= highest):
            raise argparse.ArgumentTypeError(
                f"{text!r}: give numbers from 1 to {highest}, such as 1-5,9"
            )
        numbers += range(int(first), int(last) + 1)
    return numbers


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags of every command that optimises: for hardware, progress and files."""
    add = parser.add_argument
    add("--backend", choices=BACKENDS, default="auto", help="default: the fastest that can run")
    add("--threads", type=count, metavar="N", help="CPU threads (default: all)")
    add("--checkpoint", type=Path, metavar="FILE", help="the same command goes on from this file")
    add("--json", type=Path, metavar="FILE", help="also write the figures to this file")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: on a terminal)",
    )


def require_writable(outputs: dict[str, Path | None]) -> None:
    """Refuses output paths that clash or cannot be written, before hours of work end in one."""
    taken: dict[Path, str] = {}
    for flag, given in outputs.items():
        if given is None:
            continue
        path = checked_path(flag, given, may_be_a_stream=flag == "--json")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise PermissionError(f"{flag}={str(given)!r} cannot be written: choose another path.")
        if taken.setdefault(path, flag) != flag:
            raise ValueError(
                f"{flag} and {taken[path]} are both {str(given)!r}: give each its own file."
            )
