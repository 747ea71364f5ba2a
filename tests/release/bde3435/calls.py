"""The calls that pin bde3435. They use its public names alone, so any later release runs them."""

import contextlib
import itertools

import numpy as np
from scipy.optimize import NonlinearConstraint

import gpude
from tests.release import calls as earlier
from tests.release.calls import BOX, TIMES, bowl, limit

DATA = earlier.DATA.with_name("0.1.0-bde3435")
POSITIVE_BOX = [(1e-3, 5), (1e-6, 4), (0, 6)]
SLOPES = np.array([0.5, -1.0, 2.0])
LINES = SLOPES[:, None] * TIMES + 1
VALLEY_MINIMUM = [1, 1, 2]


def towards_best(x, best, a, b, F, uniform, progress):
    return x + F * (1 - progress / 2) * (best - x) + uniform * (a - b)


ALGORITHMS = {
    "JADE": gpude.JADE(16),
    "JSO": gpude.JSO(24),
    "LSRTDE": gpude.LSRTDE(24),
    "custom": gpude.DE(12, 0.6, strategy=towards_best, crossover="exp"),
}
CLASSIC = gpude.DE(12)


def line_misfit(x, y):
    return np.sum((x[0] * TIMES + x[1] - y) ** 2) + x[2]


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 + (x[2] - 2) ** 2


def branching(x):
    total = 0.0
    for t in TIMES:
        miss = x[0] * t + x[1] - 1
        total += miss * miss if miss > 0 else -miss
    return total + x[2]


class Failing:
    """A plain function that raises at one call, as a crash of the user's code would."""

    def __init__(self, function, at=None):
        self.function, self.at, self.calls = function, at, itertools.count(1)

    def __call__(self, x):
        if next(self.calls) == self.at:
            raise ZeroDivisionError
        return self.function(x)


def with_new_options(backend):
    """Results by label, for each option of `minimize` that was new."""
    options = {**earlier.SHARED, "algorithm": CLASSIC, "backend": backend}
    per_run = {**options, "runs": 3, "args": gpude.PerRun(LINES)}
    guarded = NonlinearConstraint(gpude.jit(limit), -np.inf, 0, keep_feasible=True)
    jitted, long = gpude.jit(bowl), options | {"max_evaluations": 3000}
    stops = {"callback": lambda so_far: so_far.nit == 6, "callback_every": 3}
    return {
        "log_scale": gpude.minimize(jitted, POSITIVE_BOX, log_scale=[1, 1, 0], **options),
        "xtol": gpude.minimize(jitted, BOX, xtol=1e-2, **long),
        "ftol": gpude.minimize(jitted, BOX, ftol=1e-2, **long),
        "x0": gpude.minimize(jitted, BOX, x0=[[1, 1, 1], [2, 0, 2]], **options),
        "keep_feasible": gpude.minimize(jitted, BOX, constraints=guarded, **options),
        "callback_every": gpude.minimize(jitted, BOX, **stops, **options),
        "branching": gpude.minimize(gpude.jit(branching), BOX, **options),
        "PerRun": gpude.minimize(gpude.jit(line_misfit), BOX, **per_run),
        "PerRun-plain": gpude.minimize(line_misfit, BOX, **per_run),
        "PerRun-replay": gpude.minimize(gpude.jit(line_misfit), BOX, **per_run | {"runs": [2]}),
    }


def with_defaults(backend):
    """Each new algorithm with no setting chosen."""
    options = {"seed": 7, "max_generations": 4, "backend": backend}
    return {
        kind: gpude.minimize(gpude.jit(bowl), BOX, algorithm=getattr(gpude, kind)(), **options)
        for kind in ("JADE", "JSO", "LSRTDE")
    }


def on_suites():
    """A problem of each suite, with the records that its competition asks for."""
    options = {"algorithm": CLASSIC, "seed": 7, "max_evaluations": 300, "backend": "numpy"}
    return {name: gpude.minimize(problem, **options) for name, problem in suite_problems().items()}


def suite_problems():
    suite = gpude.problems.suite
    return {
        "cec2005": suite("cec2005", 2)[2],
        "cec2017": suite("cec2017", 10)[2],
        "cec2022": suite("cec2022", 10)[1],
        "bbob": suite("bbob", 2, instances=[3])[9],
    }


def seeded(label, backend):
    """Arrays by name, of one group of calls."""
    if label == "compat":
        found = gpude.compat.differential_evolution(bowl, BOX, rng=7, maxiter=10, polish=False)
        names = ("x", "fun", "nfev", "nit", "success", "population", "population_energies")
        return {f"compat/{name}": np.asarray(found[name]) for name in names}
    if label in ALGORITHMS:
        results = earlier.seeded(label, backend, ALGORITHMS)
    elif label == "suites":
        results = on_suites()
    else:
        results = {"options": with_new_options, "defaults": with_defaults}[label](backend)
    return {
        f"{label}/{variant}/{name}": np.asarray(array)
        for variant, result in results.items()
        for name, array in (vars(result.runs) | {"population": result.population}).items()
    }


ON_EACH_BACKEND, ON_NUMPY = [*ALGORITHMS, "options", "defaults"], ["suites", "compat"]


def solved(backend="numpy"):
    return gpude.solve(valley, BOX, seed=7, backend=backend)


def compared():
    """A study with someone else's errors in it."""
    problems = list(suite_problems().values())[1:3]
    options = {"runs": 3, "seed": 7, "max_evaluations": 100, "accuracy": 1e-8, "backend": "numpy"}
    study = gpude.study(problems, {k: ALGORITHMS[k] for k in ("JADE", "custom")}, **options)
    return study.including("theirs", {problem.name: [0, 1.5, 20] for problem in problems})


def resumable(name, fails_at=None, **options):
    """A call that left a checkpoint. A plain objective raises at call `fails_at`."""
    options = {"algorithm": CLASSIC, "runs": 2, "seed": 7, "max_generations": 30} | options
    if name in ALGORITHMS:
        options["algorithm"] = ALGORITHMS[name]
        return gpude.minimize(gpude.jit(bowl), BOX, constraints=limit, **options)
    if name in ("PerRun", "PerRun-plain"):
        objective = gpude.jit(line_misfit) if name == "PerRun" else line_misfit
        return gpude.minimize(objective, BOX, args=gpude.PerRun(LINES), **options | {"runs": 3})
    if name in ("polish", "exception"):
        return gpude.minimize(Failing(valley, fails_at), BOX, polish=name == "polish", **options)
    if name == "suites":
        del options["algorithm"]
        return gpude.study(list(suite_problems().values()), {"DE": CLASSIC}, **options)
    if name.startswith("noisy-f"):
        return gpude.minimize(gpude.problems.get(f"cec2005/{name[6:]}", 2), **options)
    if name == "callback_every":
        options = {"callback": lambda so_far: False, "callback_every": 4} | options
    if name == "log_scale":
        return gpude.minimize(gpude.jit(bowl), POSITIVE_BOX, log_scale=[1, 1, 0], **options)
    return gpude.minimize(gpude.jit(bowl), BOX, **options)


RESUMABLE = [
    *ALGORITHMS,
    *("PerRun", "PerRun-plain", "polish", "exception", "callback_every", "log_scale"),
    *("larger-budget", "suites", "noisy-f17", "noisy-f24"),
]


def leave_half_done(name, path):
    options = {"backend": "numpy", "checkpoint": path}
    if name in ("polish", "exception"):
        # Within the second run's polish, or within a generation.
        fails_at = resumable(name, backend="numpy").nfev - 10 if name == "polish" else 100
        with contextlib.suppress(ZeroDivisionError):
            resumable(name, fails_at, **options)
    elif name == "larger-budget":
        resumable(name, max_generations=15, **options)
    else:
        launches, last = itertools.count(1), 6 if name == "suites" else 2
        resumable(name, callback=lambda so_far: next(launches) == last, **options)


def optimizer(rounds):
    """An Optimizer that has been told so many rounds, or all."""
    options = {"algorithm": ALGORITHMS["custom"], "runs": 2, "seed": 7, "max_generations": 8}
    asker = gpude.Optimizer(POSITIVE_BOX, log_scale=[1, 1, 0], backend="numpy", **options)
    return told(asker, rounds)


def told(asker, rounds=None):
    for _ in itertools.islice(iter(lambda: asker.done, True), rounds):
        asker.tell([bowl(x) for x in asker.ask()])
    return asker


COMMANDS = [
    "run bbob/f1 --dim 2 --instance 2 --algorithm jso --budget 50 --backend numpy",
    "run sphere --instance 2",
    "study cec2022 --algorithms jso",
    "study cec2022 --algorithms nothing --out no/such/place",
]


def exit_codes():
    return {line: earlier.exit_code(line) for line in COMMANDS}


def surface():
    owners = {
        "PerRun": gpude.PerRun(LINES),
        "problems.suite()": suite_problems()["bbob"],
        **ALGORITHMS,
    }
    return earlier.surface([gpude.compat], owners)
