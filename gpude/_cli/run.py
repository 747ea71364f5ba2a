"""`gpude run`: minimise a built-in problem"""

import argparse
import dataclasses
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import gpude
from gpude._base import checks
from gpude._base.intervals import CONFIDENCE
from gpude._cli.common import ALGORITHMS, Exit, add_shared_arguments, count, require_writable
from gpude.algorithms.shared.settings import Algorithm
from gpude.studies.reproductions.report import json_value

_SETTINGS: dict[str, tuple[Callable[[str], object], str]] = {
    "population": (count, "the number of individuals"),
    "F": (float, "the scale of a step"),
    "CR": (float, "the crossover rate"),
    "strategy": (str, "de: such as rand/1/bin or best1exp"),
    "repair": (str, "reflect, random, resample, periodic, midpoint, clip or none"),
    "updating": (str, "de: deferred or immediate"),
    "dither": (float, "de: each generation draws its scale from [F, F + dither)"),
    "R": (float, "mdea: the share replaced by random points"),
    "subpopulations": (count, "ide: how many there are"),
    "shuffle_every": (count, "ide: the generations between deals"),
    "p": (float, "sacdehas: the chance of a uniform mutation and of a break"),
    "uniform_mutation": (str, "sacdehas: element or vector"),
}
_PASSED_ON = (
    *("runs", "seed", "backend", "dtype", "max_evaluations", "max_generations", "patience"),
    *("max_seconds", "init", "progress", "checkpoint", "threads", "devices"),
)


def _flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the arguments of `gpude run`."""
    # Before Python 3.14, argparse takes a value such as -4.5e2 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument
    add("problem", metavar="PROBLEM", help="a name from `gpude problems`, such as cec2005/f9")
    add("--dim", type=count, metavar="N", help="the number of variables")
    add("--instance", type=count, metavar="N", help="of a BBOB function (default: 1)")
    add("--no-noise", action="store_true", help="turn a noisy problem's noise off")
    add("--runs", type=count, default=1, metavar="N", help="independent runs (default: 1)")
    add("--seed", type=count, metavar="N", help="default: a random one, which is printed")
    add("--dtype", choices=("float64", "float32"), default="float64", help="default: float64")
    add("--init", choices=("uniform", "lhs", "sobol"), default="uniform", help="default: uniform")
    add("--devices", type=count, nargs="+", metavar="N", help="the cards to use")
    add("--save", type=Path, metavar="FILE", help="write the result for gpude.load")
    add_shared_arguments(parser)

    stopping = parser.add_argument_group("stopping (default: 10,000 x dim evaluations a run)")
    stopping.add_argument(
        "--max-evaluations", "--budget", type=count, metavar="N", help="for each run"
    )
    stopping.add_argument("--max-generations", type=count, metavar="N", help="for each run")
    stopping.add_argument("--patience", type=count, metavar="N", help="generations without gain")
    stopping.add_argument("--max-seconds", type=float, metavar="S", help="for the whole command")
    goal = stopping.add_mutually_exclusive_group()
    goal.add_argument("--target", type=float, metavar="VALUE", help="a success is at or below it")
    goal.add_argument("--accuracy", type=float, metavar="ERROR", help="a target above the optimum")

    add = parser.add_argument_group("algorithm").add_argument
    add("--algorithm", type=str.lower, choices=ALGORITHMS, default="lshade", help="default: lshade")
    for setting, (kind, meaning) in _SETTINGS.items():
        add(_flag(setting), type=kind, metavar="X", help=meaning)


def _algorithm(options: argparse.Namespace) -> Algorithm:
    kind: type[Algorithm] = getattr(gpude, ALGORITHMS[options.algorithm])
    known = [field.name for field in dataclasses.fields(kind)]
    given = {name: value for name in _SETTINGS if (value := getattr(options, name)) is not None}
    for name in given.keys() - known:
        raise ValueError(
            f"{_flag(name)} {given[name]}: --algorithm {options.algorithm} takes only "
            f"{', '.join(map(_flag, known))}. Drop it, or choose another --algorithm."
        )
    return kind(**given)


def execute(options: argparse.Namespace) -> int:
    """Minimises the problem, writes and prints the result, and returns the exit code."""
    require_writable(
        {_flag(name): getattr(options, name) for name in ("checkpoint", "json", "save")}
    )
    problem = gpude.problems.get(
        options.problem, options.dim, not options.no_noise, instance=options.instance
    )
    target = options.target
    if options.accuracy is not None:
        target = (problem.optimum or 0) + checks.real_number("--accuracy", options.accuracy, 0)
    passed_on = {name: getattr(options, name) for name in _PASSED_ON}
    result = gpude.minimize(problem, algorithm=_algorithm(options), target=target, **passed_on)

    if options.save:
        result.save(options.save)
    if options.json:
        names = ("x", "fun", "nfev", "message", "seed", "backend", "success_ratio")
        content: dict[str, Any] = {name: _plain(getattr(result, name)) for name in names}
        content["runs"] = {name: _plain(array) for name, array in vars(result.runs).items()}
        content["runs"]["status"] = [gpude.Status(s).name.lower() for s in result.runs.status]
        options.json.write_text(json.dumps(content, allow_nan=False) + "\n", encoding="utf-8")
    print(result)
    if target is not None and len(result.runs) > 1:
        print(
            "  {:.0%} interval of the success ratio: {:.1%} to {:.1%}".format(
                CONFIDENCE, *result.success_interval(CONFIDENCE)
            )
        )
    return Exit.DONE if target is None or result.success_ratio else Exit.TARGET_MISSED


def _plain(value: object) -> object:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return list(map(_plain, value)) if isinstance(value, list) else json_value(value)
