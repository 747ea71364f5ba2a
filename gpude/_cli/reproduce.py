"""`gpude reproduce`: repeat a paper's experiment, and compare with what it published"""

import argparse
import importlib
from pathlib import Path

from gpude._base import checks
from gpude._cli.common import Exit, add_shared_arguments, count, function_list, require_writable
from gpude.problems.suites import SUITES
from gpude.studies.reproductions.report import Setup

_EXPERIMENTS = {
    "mdea": "Knobloch, Mlynek and Srb: success ratios of MDEA against R",
    "cec2005": "Ronkkonen, Kukkonen and Price: classic DE on CEC 2005",
    "ide": "Ali, Pant and Singh: evaluations that DE and IDE need",
    "sacdehas": "Hu et al.: SaCDEhaS against its baseline on CEC 2011",
    "jso": "Brest, Sepesy Maucec and Boskovic: jSO on CEC 2017",
}
# The suite and the dims of each experiment that takes --functions and --dim.
_ON_A_SUITE = {"cec2005": ("cec2005", (2, 10, 30, 50)), "jso": ("cec2017", (10, 30, 50, 100))}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds a subcommand of `gpude reproduce` for each experiment, with its flags."""
    experiments = parser.add_subparsers(dest="experiment", metavar="EXPERIMENT", required=True)
    for name, summary in _EXPERIMENTS.items():
        command = experiments.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        add = command.add_argument
        add("--quick", action="store_true", help="a smaller version, of a minute or less")
        add("--runs", type=count, metavar="N", help="runs of each setting (default: the paper's)")
        add("--seed", type=count, default=1, metavar="N", help="default: 1")
        add("--out", type=Path, metavar="DIR", help="write tables and figures into this directory")
        add_shared_arguments(command)
        command.set_defaults(dim=[], functions=[])
        if name in _ON_A_SUITE:
            suite, dims = _ON_A_SUITE[name]
            numbers = function_list(SUITES[suite])
            add("--dim", type=int, nargs="+", choices=dims, help="default: 10 30")
            add("--functions", type=numbers, nargs="+", metavar="LIST", help="such as 1-5,9")


def execute(options: argparse.Namespace) -> int:
    """Runs the experiment, writes and prints its report, and returns the exit code."""
    if options.runs is not None:
        checks.whole_number("--runs", options.runs, 1)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    report_file = options.out and options.out / "report.txt"
    require_writable(
        {"--checkpoint": options.checkpoint, "--json": options.json, "--out": report_file}
    )
    shared = ("quick", "runs", "seed", "backend", "threads", "progress", "checkpoint")
    setup = Setup(
        **{name: getattr(options, name) for name in shared},
        dims=sorted(set(options.dim)),
        functions=sorted(set().union(*options.functions)),
    )
    module = importlib.import_module(f"gpude.studies.reproductions.{options.experiment}")
    report = module.reproduce(setup)
    try:
        if options.json:
            options.json.write_text(report.json(setup), encoding="utf-8")
        if options.out:
            report.write(options.out)
    finally:  # Whichever of the files and the terminal fails, the other has the results.
        print(report.text())
    return Exit.DONE
