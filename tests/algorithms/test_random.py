"""Philox against its known answers, and the distributions of what is drawn from it."""

import collections
import itertools

import numpy as np
import pytest
from scipy import stats

import gpude
from gpude.algorithms.shared import philox
from tests import reference
from tests.support import assert_same, final_state, sphere

ONES = 0xFFFFFFFF
KNOWN_ANSWERS = [  # From Random123.
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((ONES,) * 4, (ONES,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN_ANSWERS)
def test_known_answers(counter, key, answer):
    words = np.array(counter, np.uint64)[:, None]
    assert tuple(philox.philox(key[1] << 32 | key[0], words)[0]) == answer
    assert reference.philox(counter, key) == answer


def test_every_backend_starts_from_the_first_known_answer(backend):
    problem = gpude.Problem(gpude.jit(np.sum), [(0, 1)] * 2)
    x = gpude.minimize(problem, algorithm=gpude.DE(4), seed=0, max_evaluations=1, backend=backend).x
    assert x.tolist() == [(0xE169C58D6627E8D5 >> 12) / 2**52, (0x9B00DBD8BC57AC4C >> 12) / 2**52]


def first_trials(settings, init, runs, backend):
    bounds = [(-100, 100)] * init.shape[1]
    optimizer = gpude.Optimizer(
        bounds, algorithm=settings, init=init, runs=runs, seed=3, backend=backend
    )
    optimizer.tell(np.zeros(len(optimizer.ask())))
    return optimizer.ask().reshape(runs, *init.shape)


def test_donors_are_distinct_and_uniform(cpu):
    # With unit vectors for a population, a mutant spells out its three donors.
    trials = first_trials(gpude.DE(6, F=0.5, CR=1), np.eye(6), 3000, cpu)
    assert (np.sort(trials, axis=2) == [-0.5, 0, 0, 0, 0.5, 1]).all()
    donors = np.stack([(trials == weight).argmax(axis=2) for weight in (1, 0.5, -0.5)], axis=2)
    counts = collections.Counter((i, *row) for run in donors.tolist() for i, row in enumerate(run))
    assert set(counts) == set(itertools.permutations(range(6), 4))
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize("crossover", ["bin", "exp"])
def test_the_ends_of_CR_are_exact(crossover, backend):
    init = np.random.default_rng(0).uniform(-1, 1, (50, 11))
    settings = gpude.DE(50, CR=[0, 1] * 4, strategy=f"rand/1/{crossover}")
    changed = first_trials(settings, init, 8, backend) != init
    assert (changed[0::2].sum(axis=2) == 1).all()
    assert changed[1::2].all()
    assert stats.chisquare(changed[0::2].sum(axis=(0, 1))).pvalue > 0.001


def test_crossover_lengths_follow_their_distributions():
    init, k = np.random.default_rng(0).uniform(-1, 1, (50, 6)), np.arange(6)
    geometric = np.append(0.4 * 0.6 ** k[:-1], 0.6**5)
    for kind, chances in {"bin": stats.binom.pmf(k, 5, 0.6), "exp": geometric}.items():
        trials = first_trials(gpude.DE(50, CR=0.6, strategy=f"rand1{kind}"), init, 200, "numpy")
        counts = np.bincount((trials != init).sum(axis=2).ravel() - 1)
        assert stats.chisquare(counts, chances * counts.sum()).pvalue > 0.001


def test_shade_draws_F_from_a_truncated_cauchy(cpu):
    # The elite and the first targets are at 0 and the others at 0 or 1, so a step is 0 or +-F.
    init = np.repeat([[0.0], [1.0]], 10, axis=0)
    steps = np.abs(first_trials(gpude.SHADE(20), init, 1000, cpu)[:, :10]).ravel()
    F, cauchy = steps[steps > 0], stats.cauchy(0.5, 0.1)
    assert stats.binomtest((F == 1).sum(), len(F), cauchy.sf(1) / cauchy.sf(0)).pvalue > 0.001
    low, high = cauchy.cdf([0, 1])
    assert stats.kstest(F[F < 1], lambda t: (cauchy.cdf(t) - low) / (high - low)).pvalue > 0.001


def test_a_run_alone_equals_the_same_run_in_its_batch(algorithm, backend):
    options = {"algorithm": algorithm, "seed": 4, "max_generations": 12, "backend": backend}
    batch = gpude.minimize(sphere(), runs=5, **options)
    alone = gpude.minimize(sphere(), runs=[3], **options)
    assert alone.runs.number.tolist() == [3]
    assert (alone.x == batch.runs.x[3]).all()
    assert len(np.unique(batch.runs.fun)) == 5


def test_launch_slicing_chunks_and_threads_change_nothing(algorithm, cpu, monkeypatch):
    problem = gpude.problems.get("cec2005/f17", 10)  # Noise, matrix products and long sums.
    if cpu == "native":
        problem = gpude.problems.get("cec2005/f4", 10)
    options = {"algorithm": algorithm, "seed": 4, "runs": 7, "max_evaluations": 130, "backend": cpu}
    whole = gpude.minimize(problem, threads=1, **options)
    monkeypatch.setattr("gpude.backends.pacer.LAUNCH_SECONDS", 0)
    monkeypatch.setattr("gpude.backends.memory.CHUNK_BYTES", 1)
    assert_same(gpude.minimize(problem, threads=3, **options), whole)


def test_counters_and_addresses_hold_past_32_bits(backend):
    def run(generation, backend):
        def aged(state):
            started = final_state(sphere(), "numpy", algorithm=gpude.DE(12), max_generations=0)
            counters = {"evaluations": np.array([2**32 - 20]), "generation": np.array([generation])}
            return state | {name: started[name] for name in ("population", "scores")} | counters

        options = {"max_evaluations": 2**32 + 101, "record_at": [2**32 + 50]}
        return final_state(sphere(), backend, edit=aged, algorithm=gpude.DE(12), **options)

    found = run(2**32 - 1, backend)
    assert (found["evaluations"], found["generation"]) == (2**32 + 101, 2**32 + 10)
    assert np.isfinite(found["best_at"]).all()
    assert (found["population"] == run(2**32 - 1, "numpy")["population"]).all()
    assert (found["population"] != run(2**33 - 1, "numpy")["population"]).any()


@pytest.mark.parametrize("init", ["lhs", "sobol"])
def test_stratified_starts_have_one_point_in_each_stratum(init, backend):
    def start(runs):
        options = {"algorithm": gpude.DE(16), "init": init, "seed": 1, "backend": backend}
        return gpude.Optimizer([(0, 16), (16, 32), (-16, 0)], runs=runs, **options).ask()

    points = start(3).reshape(3, 16, 3)
    assert (np.sort(np.floor(points - [0, 16, -16]), axis=1) == np.arange(16)[:, None]).all()
    assert (points[0] != points[1]).all()
    assert (start([2]) == points[2]).all()
