"""`gpude problems`: list the built-in problems"""

import argparse

from gpude import problems
from gpude._cli.common import Exit
from gpude.problems import bbob, cec2005, cec_modern, small
from gpude.studies.table import Table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--names", action="store_true", help="print the names alone")


def execute(options: argparse.Namespace) -> int:
    if options.names:
        print("\n".join(problems.names()))
        return Exit.DONE
    rows = []
    for name in problems.names():
        problem = problems.get(name)
        dims = {
            **dict.fromkeys(small.NAMES, "any"),
            **dict.fromkeys(cec2005.NAMES, "2, 10, 30, 50"),
            **{name: ", ".join(map(str, dims)) for name, dims in cec_modern.DIMS.items()},
            **dict.fromkeys(bbob.NAMES, "from 2"),
        }
        low, high = problem.bounds[0]
        box = f"[{low:g}, {high:g}]" if (problem.bounds == (low, high)).all() else "by variable"
        optimum = f"{problem.optimum:.10g}" + ("" if problem.optimum_is_proven else " (best known)")
        rows.append((name, dims.get(name, str(problem.dim)), box, optimum, problem.accuracy))
    print(Table("Built-in problems", ["name", "dim", "bounds", "optimum", "accuracy"], rows))
    return Exit.DONE
