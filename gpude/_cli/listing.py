"""`gpude problems`: list the built-in problems"""

import argparse

from gpude import problems
from gpude._cli.common import Exit
from gpude.problems import small
from gpude.problems.suites import suite_of
from gpude.studies.table import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the flags of `gpude problems`."""
    parser.add_argument("--names", action="store_true", help="print the names alone")


def execute(options: argparse.Namespace) -> int:
    """Prints the built-in problems, and returns the exit code."""
    if options.names:
        print("\n".join(problems.names()))
        return Exit.DONE
    rows = []
    for name in problems.names():
        problem = problems.get(name)
        dims = "any" if name in small.NAMES else suite_of(name).dims_text(name)
        low, high = problem.bounds[0]
        box = f"[{low:g}, {high:g}]" if (problem.bounds == (low, high)).all() else "by variable"
        optimum = f"{problem.optimum:.10g}" + ("" if problem.optimum_is_proven else " (best known)")
        rows.append((name, dims or str(problem.dim), box, optimum, problem.accuracy))
    print(Table("Built-in problems", ["name", "dim", "bounds", "optimum", "accuracy"], rows))
    return Exit.DONE
