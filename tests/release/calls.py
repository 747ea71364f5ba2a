"""The calls that pin a433961. They use its public names alone, so any release runs them."""

import argparse
import contextlib
import enum
import inspect
import io
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpude
from gpude._cli import main

DATA = Path(__file__).parents[1] / "data" / "0.1.0"
BOX = [(-5, 5), (-3, 4), (0, 6)]
TIMES = np.linspace(0, 2, 9)

ALGORITHMS = {
    "DE": gpude.DE(12),
    "DE-best": gpude.DE(12, 0.6, 0.7, "best/2/exp", "resample", "immediate", dither=0.3),
    "MDEA": gpude.MDEA(12),
    "IDE": gpude.IDE(12, shuffle_every=3),
    "JDE": gpude.JDE(12),
    "SaCDEhaS": gpude.SaCDEhaS(12, p=0.1),
    "SHADE": gpude.SHADE(16),
    "LSHADE": gpude.LSHADE(24),
}


def bowl(x):
    return (x[0] - 2.6) * (x[0] - 2.6) + 3 * x[1] * x[1] + abs(x[2] - x[0])


def limit(x):
    return x[0] + x[1] - 1.5


def fit(x):
    line = np.zeros(len(TIMES))
    line[1:] = x[0] * TIMES[1:] + x[1]
    return float(np.sum((line - TIMES**2) ** 2)) + max(0, x[2] - 1)


def noisy_bowl(x):
    """No two calls agree, so only its digest can show that a checkpoint belongs to it."""
    return bowl(x) + 1e-3 * np.random.default_rng().random()


VARIANTS = {
    "plain": {},
    "constrained": {"constraints": [gpude.jit(limit), LinearConstraint([[0, 1, 1]], 1, 5)]},
    "integers": {"integrality": [True, False, True], "init": "lhs"},
    "float32": {"dtype": "float32", "x0": [1, 1, 1]},
}
SHARED = {"runs": 2, "seed": 7, "max_evaluations": 200, "record_at": [30], "record_levels": [2]}


def seeded(name, backend, algorithms=ALGORITHMS):
    """Results by label, of one algorithm through each way in."""
    options = {**SHARED, "backend": backend}
    algorithm = algorithms[name]
    results = {
        variant: gpude.minimize(gpude.jit(bowl), BOX, algorithm=algorithm, **options, **more)
        for variant, more in VARIANTS.items()
    }
    problem = gpude.Problem(gpude.jit(fit), BOX, name="fit")
    results["study"] = gpude.study([problem], {name: algorithm}, **options)["fit", name]
    optimizer = gpude.Optimizer(
        BOX, algorithm=algorithm, constraints=1, integrality=[0, 0, 1], **options
    )
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell([bowl(x) for x in points], [limit(x) for x in points])
    return results | {"Optimizer": optimizer.result}


def with_defaults(backend):
    """Each algorithm with no setting chosen, and a call with no algorithm chosen."""
    kinds = ("DE", "MDEA", "IDE", "JDE", "SaCDEhaS", "SHADE", "LSHADE")
    algorithms = {"default": None} | {kind: getattr(gpude, kind)() for kind in kinds}
    options = {"seed": 7, "max_generations": 4, "backend": backend}
    return {
        name: gpude.minimize(gpude.jit(bowl), BOX, algorithm=algorithm, **options)
        for name, algorithm in algorithms.items()
    }


def resumable(name, **options):
    """A call that a checkpoint was left by: an algorithm's name, "study", or a noisy problem's."""
    options |= {"runs": 2, "seed": 7, "max_generations": 30}
    if name == "study":
        problems = [gpude.problems.get("sphere", 3), gpude.problems.get("rosenbrock", 2)]
        return gpude.study(problems, {k: ALGORITHMS[k] for k in ("DE", "JDE")}, **options)
    options["algorithm"] = ALGORITHMS.get(name, ALGORITHMS["DE"])
    if name.startswith("noisy-f"):
        return gpude.minimize(gpude.problems.get(f"cec2005/{name[6:]}", 2), **options)
    if name == "noisy-python":
        constraints = [limit, NonlinearConstraint(limit, -9, 9), LinearConstraint([[1, 1, 1]], 0)]
        return gpude.minimize(noisy_bowl, BOX, constraints=constraints, **options)
    return gpude.minimize(gpude.jit(bowl), BOX, constraints=limit, **options)


RESUMABLE = [*ALGORITHMS, "study", "noisy-f4", "noisy-f24", "noisy-python"]

COMMANDS = [
    "--version",
    "problems --names",
    "run sphere --dim 2 --budget 50 --backend numpy",
    "run sphere --dim 2 --budget 50 --backend numpy --accuracy 1e-9",
    "run sphere --runs 0",
    "run sphere --no-such-flag",
    "run sphere --save no/such/place",
]


def exit_code(line):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        try:
            return int(main(line.split()))
        except SystemExit as error:
            return error.code


def exit_codes():
    codes = {line: exit_code(line) for line in COMMANDS}
    with mock.patch.object(gpude, "minimize", side_effect=KeyboardInterrupt):
        return codes | {"interrupted": exit_code("run sphere")}


def flags():
    """For each command and flag: its default, how many values it takes, and its choices."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    ) as parse:
        exit_code("")
    found, waiting = {}, [parse.call_args.args[0]]
    for parser in waiting:
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                waiting += action.choices.values()
            for flag in action.option_strings or [action.dest]:
                choices = list(map(str, action.choices or ()))
                found[f"{parser.prog} {flag}"] = [repr(action.default), str(action.nargs), choices]
    return found


def _described(value):
    if isinstance(value, enum.Enum):
        return int(value)
    if isinstance(value, type) and issubclass(value, Exception):
        return {base.__name__: None for base in value.__mro__}
    if not callable(value) or isinstance(value, enum.EnumMeta):
        return None
    parameters = inspect.signature(value).parameters.values()
    return [[p.name, p.kind.name, repr(p.default)] for p in parameters]


def surface(more_modules=(), more_owners=()):
    """Every public name, with its signature if it has one, and the members of what calls give."""
    found = {}
    for module in (gpude, gpude.problems, gpude.stats, gpude.plots, *more_modules):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    options = {"runs": 2, "max_generations": 0, "backend": "numpy"}
    study = gpude.study(["sphere"], {"DE": gpude.DE()}, **options)
    owners = {
        "Study": study,
        "Result": study["sphere", "DE"],
        "Result.runs": study["sphere", "DE"].runs,
        "Table": study.summary(),
        "Optimizer": gpude.Optimizer(BOX, **options),
        "Problem": gpude.Problem(bowl, BOX),
        "problems.get()": gpude.problems.get("sphere"),
        "CudaObjective": gpude.CudaObjective("return 0;"),
        **ALGORITHMS,
        **dict(more_owners),
    }
    for label, owner in owners.items():
        found |= {f"{label}.{n}": getattr(owner, n) for n in dir(owner) if not n.startswith("_")}
    found |= {f"Status.{status.name}": status for status in gpude.Status}
    found |= {f"Result.settings[{key}]": None for key in owners["Result"].settings}
    found |= {f"problems.get({name})": None for name in gpude.problems.names()}
    return {name: _described(value) for name, value in found.items()}
