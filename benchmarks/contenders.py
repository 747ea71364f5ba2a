"""Each library in its fastest form. `contender(workload)` gives a call that returns evaluations."""

import functools
import os
from typing import NamedTuple

import numpy as np

import gpude

F, CR = 0.9, 0.9


class Workload(NamedTuple):
    name: str
    dim: int
    population: int
    budget: int = 30_000  # For each run.
    single: bool = False  # One run a call, with all that a call costs.
    greedy: bool = False  # best/1/bin with immediate updating where a library has it.
    in_python: bool = False  # A plain function of one point.

    def __str__(self):
        label = f"{self.name.title()}, dim {self.dim}, population {self.population}"
        notes = {
            "one short run": self.single,
            "best/1, immediate": self.greedy,
            "Python objective": self.in_python,
        }
        return ", ".join([label, *(note for note, applies in notes.items() if applies)])

    @property
    def problem(self):
        return gpude.problems.get(self.name, self.dim)

    def runs(self, evaluations):
        """Enough runs for about this many evaluations at dim 10, so that timing takes a moment."""
        return 1 if self.single else max(1, round(evaluations * 10 / self.dim / self.budget))


def formula(name, xp=np):
    """The objective along the first axis of its argument."""
    return {
        "rosenbrock": lambda x: xp.sum(
            100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2, axis=0
        ),
        "rastrigin": lambda x: xp.sum(x**2 + 10 - 10 * xp.cos(2 * np.pi * x), axis=0),
        "ackley": lambda x: (
            20
            + np.e
            - 20 * xp.exp(-0.2 * xp.sqrt(xp.mean(x**2, axis=0)))
            - xp.exp(xp.mean(xp.cos(2 * np.pi * x), axis=0))
        ),
        "griewank": lambda x: (
            1
            + xp.sum(x**2, axis=0) / 4000
            - xp.prod(xp.cos(x.T / np.sqrt(np.arange(1, len(x) + 1))), axis=-1)
        ),
    }[name]


def on_gpude(work, backend, runs=None, **options):
    greedy = {"strategy": "best1bin", "updating": "immediate"} if work.greedy else {}
    problem = (
        gpude.Problem(formula(work.name), work.problem.bounds) if work.in_python else work.problem
    )
    total = 1e5 if work.in_python else 2e7 if backend == "native" else 1e7
    options = {"algorithm": gpude.DE(work.population, F, CR, **greedy), "threads": 1, **options}
    options |= {"runs": runs or work.runs(total), "max_evaluations": work.budget, "progress": False}
    return lambda: gpude.minimize(problem, backend=backend, seed=1, **options).nfev


def on_genoxide(work):
    import genoxide

    problem = getattr(genoxide.problems, work.name.title())(work.dim)
    fitness = formula(work.name) if work.in_python else problem
    settings = {"strategy": "best1" if work.greedy else "rand1", "control": {"f": F, "cr": CR}}
    settings |= {"population_size": work.population, "restarts": "never", "objective": "minimize"}
    return lambda: sum(
        genoxide.De(problem.genome, seed=seed, **settings)
        .run(fitness, evaluations=work.budget)
        .evaluations
        for seed in range(work.runs(1e5 if work.in_python else 2e6))
    )


def on_pygmo(work):
    import pygmo

    class InPython:
        function = staticmethod(formula(work.name))

        def fitness(self, x):
            return [self.function(x)]

        def get_bounds(self):
            return tuple(work.problem.bounds.T)

    problem = pygmo.problem(InPython() if work.in_python else getattr(pygmo, work.name)(work.dim))
    generations, variant = work.budget // work.population - 1, 6 if work.greedy else 7

    def run(seed):
        algorithm = pygmo.algorithm(
            pygmo.de(generations, F, CR, variant, ftol=0, xtol=0, seed=seed)
        )
        return algorithm.evolve(
            pygmo.population(problem, work.population, seed=seed)
        ).problem.get_fevals()

    return lambda: sum(map(run, range(work.runs(1e5 if work.in_python else 2e6))))


def on_minionpy(work):
    import minionpy

    function = formula(work.name)
    options = {
        "population_size": work.population,
        "mutation_rate": F,
        "crossover_rate": CR,
        "x_tol": 0.0,
    }
    options["mutation_strategy"] = "best1bin" if work.greedy else "rand1bin"
    bounds = list(map(tuple, work.problem.bounds.tolist()))

    def batch(points):
        points = np.array(points)
        return list(map(function, points)) if work.in_python else function(points.T).tolist()

    return lambda: sum(
        minionpy.Differential_Evolution(
            batch, bounds, maxevals=work.budget, seed=seed, options=options
        )
        .optimize()
        .nfev
        for seed in range(work.runs(1e5))
    )


def on_scipy(work):
    from scipy.optimize import differential_evolution

    bounds = work.problem.bounds
    options = {"mutation": F, "recombination": CR, "tol": 0, "atol": -1, "polish": False, "seed": 1}
    options["init"] = np.random.default_rng(1).uniform(*bounds.T, (work.population, work.dim))
    options["maxiter"] = work.budget // work.population - 1
    if not work.greedy:
        options |= {
            "strategy": "rand1bin",
            "updating": "deferred",
            "vectorized": not work.in_python,
        }
    return lambda: (
        (differential_evolution(formula(work.name), bounds, **options).nit + 1) * work.population
    )


def on_evosax(work):
    """Vmapped over runs, scanned over generations, compiled, and in float64."""
    os.environ.setdefault("JAX_PLATFORMS", "cpu")
    import jax
    from evosax.algorithms import DifferentialEvolution

    jax.config.update("jax_enable_x64", True)
    function, (low, high) = formula(work.name, jax.numpy), work.problem.bounds[0]
    algorithm = DifferentialEvolution(work.population, jax.numpy.zeros(work.dim))
    weights = dict.fromkeys(
        ("differential_weight", "differential_weight_min", "differential_weight_max"), F
    )
    params = algorithm.default_params.replace(elitism=False, crossover_rate=CR, **weights)

    def generation(state, key):
        trials, state = algorithm.ask(key, state, params)
        trials = jax.numpy.clip(trials, low, high)
        return algorithm.tell(key, trials, function(trials.T), state, params)[0], None

    def run(key):
        first = jax.random.uniform(key, (work.population, work.dim), minval=low, maxval=high)
        state = algorithm.init(key, first, function(first.T), params)
        keys = jax.random.split(key, work.budget // work.population - 1)
        return jax.lax.scan(generation, state, keys)[0].best_fitness

    keys, compiled = jax.random.split(jax.random.key(1), 8), jax.jit(jax.vmap(run))
    return lambda: len(compiled(keys).block_until_ready()) * work.budget


CONTENDERS = {
    "native": functools.partial(on_gpude, backend="native"),
    "numpy": functools.partial(on_gpude, backend="numpy"),
    "genoxide": on_genoxide,
    "pygmo": on_pygmo,
    "minionpy": on_minionpy,
    "evosax": on_evosax,
    "SciPy": on_scipy,
}


def lshade(library, name, dim, runs, budget):
    """Final errors of L-SHADE with its authors' settings."""
    import genoxide
    import minionpy

    rust = getattr(genoxide.problems, name.title())(dim)
    bounds = [tuple(rust.genome.bounds)] * dim
    if library == "native":
        problem = gpude.Problem(gpude.problems.get(name, dim).objective, bounds)
        return gpude.minimize(
            problem,
            algorithm=gpude.LSHADE(18 * dim),
            max_evaluations=budget,
            runs=runs,
            seed=1,
            backend="native",
            threads=1,
            progress=False,
        ).runs.fun
    if library == "genoxide":
        made = (
            genoxide.De(rust.genome, l_shade=budget, objective="minimize", seed=s)
            for s in range(runs)
        )
        return np.array(
            [optimizer.run(rust, evaluations=budget).best_fitness for optimizer in made]
        )

    def batch(points):
        return formula(name)(np.array(points).T).tolist()

    options = {"population_size": 18 * dim, "x_tol": 0.0}
    made = (
        minionpy.LSHADE(batch, bounds, maxevals=budget, seed=s, options=options)
        for s in range(runs)
    )
    return np.array([optimizer.optimize().fun for optimizer in made])
