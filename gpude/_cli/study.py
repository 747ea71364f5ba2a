"""`gpude study`: compare algorithms on a suite, and write a paper's tables and figures"""

import argparse
import runpy
from pathlib import Path

import gpude
from gpude._base import checks
from gpude._cli.common import (
    ALGORITHMS,
    Exit,
    add_shared_arguments,
    count,
    function_list,
    require_writable,
)
from gpude.algorithms.shared.settings import Algorithm
from gpude.problems.benchmark import Benchmark
from gpude.problems.suites import SUITES, identify
from gpude.studies.competition import Entry, compare
from gpude.studies.io.importing import CONTENTS
from gpude.studies.io.numbers import DECIMAL_MARKS
from gpude.studies.io.reader import NUMBERINGS
from gpude.studies.io.tables import LAYOUTS
from gpude.studies.reproductions.report import Setup

_READING = {
    "layout": (LAYOUTS, "how a table lies, or only its final errors"),
    "numbering": (NUMBERINGS, "CEC 2017's functions as F1, F3 to F30, or as F1 to F29"),
    "holds": (CONTENTS, "whether the optimum has been subtracted"),
    "decimal": (DECIMAL_MARKS, "the decimal mark"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the arguments of `gpude study`."""
    add = parser.add_argument
    numbers = function_list(*SUITES.values())
    add("suite", choices=SUITES, metavar="SUITE", help=", ".join(SUITES))
    add("--dim", "--dims", type=count, nargs="+", default=[None], metavar="N", help="default: 10")
    add(
        "--algorithms",
        "--algorithm",
        nargs="+",
        required=True,
        metavar="NAME",
        help=f"{', '.join(ALGORITHMS)}; or FILE.py:NAME, for settings of your own, or for "
        "a mutation, which then gets the defaults of gpude.DE",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="the same command goes on from it")
    add("--runs", type=count, metavar="N", help="default: the competition's")
    budget = parser.add_mutually_exclusive_group().add_argument
    budget(
        "--max-evaluations", "--budget", type=count, metavar="N", help="default: the competition's"
    )
    budget(
        "--per-dim", type=count, nargs="+", metavar="N", help="budgets, as evaluations a variable"
    )
    add("--functions", type=numbers, nargs="+", metavar="LIST", help="such as 1-5,9")
    add("--instances", type=count, nargs="+", metavar="N", help="of BBOB (default: 1 to 15)")
    add("--others", nargs="+", default=[], metavar="LABEL=DIR", help="other people's result files")
    for flag, (choices, meaning) in _READING.items():
        add(f"--{flag}", choices=choices, help=f"of --others, if a message asks: {meaning}")
    add("--against", metavar="LABEL", help="what the signs compare with (default: the first)")
    add("--seed", type=count, default=1, metavar="N", help="default: 1")
    add_shared_arguments(parser)


def _algorithm(text: str) -> tuple[str, Algorithm]:
    path, _, name = text.rpartition(":")
    if not path:
        name = ALGORITHMS[checks.one_of("--algorithms", text.lower().replace("-", ""), ALGORITHMS)]
        return name, getattr(gpude, name)()
    defined = runpy.run_path(path)
    if name not in defined:
        raise ValueError(f"--algorithms {text}: {path} does not define {name}.")
    return name, gpude.DE(strategy=defined[name]) if callable(defined[name]) else defined[name]


def _problems(options: argparse.Namespace, dim: int | None) -> list[Benchmark]:
    suite = gpude.problems.suite(options.suite, dim, instances=options.instances)
    numbers = [found.function for problem in suite if (found := identify(problem.name))]
    wanted = set().union(*options.functions or [numbers])
    if missing := sorted(wanted - set(numbers)):
        raise ValueError(f"--functions has {missing}: choose from {sorted(set(numbers))}.")
    return [problem for problem, number in zip(suite, numbers) if number in wanted]


def execute(options: argparse.Namespace) -> int:
    """Runs the study, writes and prints its report, and returns the exit code."""
    algorithms = dict(map(_algorithm, options.algorithms))
    others = {}
    for given in options.others:
        label, _, folder = given.partition("=")
        if not folder or label in algorithms or label in others:
            raise ValueError(f"--others {given}: give LABEL=DIR, with a label of its own.")
        others[label] = folder
    if len(algorithms) < len(options.algorithms):
        raise ValueError(f"--algorithms {' '.join(options.algorithms)}: give each name once.")
    labels = {label.lower(): label for label in [*algorithms, *others]}
    against = labels[
        checks.one_of("--against", (options.against or next(iter(labels))).lower(), labels)
    ]
    problems = [
        problem for dim in dict.fromkeys(options.dim) for problem in _problems(options, dim)
    ]

    options.out.mkdir(parents=True, exist_ok=True)
    checkpoint = options.checkpoint or options.out / "checkpoint.gpude"
    require_writable(
        {"--checkpoint": checkpoint, "--json": options.json, "--out": options.out / "report.txt"}
    )
    shared = {
        name: getattr(options, name) for name in ("runs", "seed", "backend", "threads", "progress")
    }
    setup = Setup(checkpoint=checkpoint, **shared)
    entry = Entry(
        problems, algorithms, others, against, {flag: getattr(options, flag) for flag in _READING}
    )
    try:
        report = compare(setup, entry, options.max_evaluations, options.per_dim, options.out)
    except gpude.FileError as error:
        if options.checkpoint or "checkpoint=" not in str(error):
            raise
        raise gpude.FileError(f"{error} This one is kept in --out: give another folder.") from None
    try:
        report.write(options.out)
        if options.json:
            options.json.write_text(report.json(setup), encoding="utf-8")
    finally:
        print(report.text())
    return Exit.DONE
