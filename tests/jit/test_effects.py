"""Code that is not followed, state that lasts, and the limits of tracing."""

import collections
import contextlib
import csv
import datetime
import functools
import io
import itertools
import logging
import math
import multiprocessing
import os
import queue
import random
import threading
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import gpude
from gpude._jit.interpreter.instructions import STEPS
from gpude._jit.interpreter.reach import Reach
from tests.jit.support import BOX, T, Y, assert_agrees, collector, without_the_first_check

TAKEN, taken = collector()
REFUSED, refused = collector()
COUNTING, counting = collector()
DEPENDING, depending = collector()
ROWS = csv.reader(itertools.repeat("1"))


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    without_the_first_check(monkeypatch)


class State:
    def __init__(self):
        self.calls, self.history, self.counts, self.best = 0, [], np.zeros(1), np.inf
        self.table, self.scale, self.buffer, self.last = None, 0, np.zeros(6), None
        self.ticks, self.rng = itertools.count(), np.random.default_rng(0)
        self.lock, self.weight, self.loss = threading.Lock(), 1.0, np.abs
        self.by_count, self.shared = {}, multiprocessing.Value("i", 0)
        self.queue, self.file = queue.Queue(), io.StringIO()


@functools.lru_cache
def cached(value):
    return 1.0 if value > 1 else value


@taken
def pure_libraries_in_a_branch(x, state):
    if x[0] > 1:
        root = optimize.brentq(lambda v: v * v - 2, 0, 2) + stats.gamma.cdf(1, 2) + cached(0.5)
        return root + pd.Series(Y).rolling(2).mean().sum() + len(["a", "b"]) + math.comb(4, 2)
    return cached(float(x[1])) + np.r_[x[:2], 1:3, x[5]] @ T[:5] + np.c_[x, 2 * x][1, 1]


@taken
def libraries_that_write_in_a_branch(x, state):
    gaps, order = np.array([np.nan, 1.0]), [3.0, 1.0, 2.0]
    if x[0] > 0:
        np.nan_to_num(gaps, copy=False, nan=5)
        random.Random(1).shuffle(order)
    return np.nansum(gaps) + np.dot(order, [1, 10, 100])


@taken
def messages_and_clocks(x, state):
    started = time.perf_counter()
    with state.lock:
        if x[0] > 1.9:
            logging.getLogger(__name__).debug("x is %s", x)
            return 0
    if time.perf_counter() - started > 3600:
        raise TimeoutError
    return x[1]


@taken
def caches_and_scratch_space(x, state):
    if state.table is None:
        state.table = np.sin(T)
    if not state.scale:
        state.scale = 2.5
    state.buffer[:3], state.last = x[:3], x[0]
    return state.buffer.sum() * state.scale + state.table[3] * state.last


@taken
def seeds_the_global_generator(x, state):
    np.random.seed(3)  # noqa: NPY002
    random.seed(4)
    return x[0] * np.random.rand() + random.random() * x[1]  # noqa: NPY002


@taken
def slope_with_a_buffer_and_a_counter(x, state):
    rates, calls = np.zeros(1), 0

    def slope(t, y):
        nonlocal calls
        calls += 1
        rates[0] = x[0] * y[0]
        return rates.copy()

    return integrate.solve_ivp(slope, (0, 1), [1.0]).y[0, -1]


@taken
def exception_from_a_scan(x, state):
    try:
        return gpude.scan(lambda total, t: (total + math.sqrt(x[0] + t), None), 0.0, T)[0]
    except ValueError:
        return -1


@taken
def local_class_and_delegation(x, state):
    class Local:
        def values(self):
            total = yield from self.inner()
            yield total

        def inner(self):
            yield x[0] if x[1] > 0 else 2.0
            return x[2]

    return sum(Local().values())


@taken
def frames_of_traced_values(x, state):
    table = pd.DataFrame({"name": list("abc"), "seen": Y[:3]}).assign(model=np.sqrt(x[:3]))
    return ((table["model"] - table.seen) ** 2).sum() + table[["model", "seen"]].mean().sum()


@taken
def cache_of_the_last_point(x, state):
    if state.last is None or not np.array_equal(x, state.last):
        state.last, state.scale = x.copy(), x @ x
    return state.scale


@taken
def queue_of_its_own(x, state):
    waiting = queue.Queue()
    for value in x:
        waiting.put(value)
    return waiting.get() - 2 * waiting.get()


@taken
def generator_closed_by_a_break(x, state):
    closed = [0.0]

    def items():
        try:
            yield from x
        finally:
            closed[0] += 1

    for item in items():
        if item > 1:
            break
    return item + closed[0]


@taken
def decorated_by_the_standard_library(x, state):
    @np.errstate(all="ignore")
    def logarithm(value):
        return np.log(value) if value > 0 else 0.0

    return logarithm(x[0])


@taken
def writes_through_views(x, state):
    first, second = np.ones((3, 3)), np.outer(x[:3], x[3:])
    first.flat[::4] = x[:3]
    if x[0] > 1:
        np.einsum("ii->i", second)[:] = 0
    return first.sum() + second.sum()


@taken
def table_changed_in_place_after_an_early_return(x, state):
    if x[0] > 1:
        return 9.0
    table = pd.DataFrame({"a": [1.0, np.nan, 3.0]})
    table.fillna(0, inplace=True)
    return table["a"].to_numpy() @ x[:3]


@taken
def slot_set_as_attrs_does(x, state):
    object.__setattr__.__get__(state)("last", x[0])
    return state.last


@pytest.mark.parametrize("name", TAKEN)
def test_it_is_right_and_gives_no_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert_agrees(TAKEN[name], "numpy", 1e-9, args=(State(),))


@counting
def counter(x, state):
    state.calls += 1  # here
    if state.calls % 100 == 0:
        print("%d calls, at %.2f" % (state.calls, x[0]))  # noqa: UP031
    return x[0]


@counting
def counter_in_a_rare_branch(x, state):
    if x[0] > 1.9:
        state.counts[0] += 1  # here
    return x[0]


@counting
def counter_in_an_array(x, state):
    state.counts += 1  # here
    return x[0]


@counting
def counter_of_itertools(x, state):
    next(state.ticks)  # here
    return x[0]


@counting
def history(x, state):
    state.history.append((len(state.history), x.copy(), x[0] ** 2))  # here
    return state.history[-1][2]


@counting
def best_so_far(x, state):
    if x[0] < state.best:
        state.best = x[0]  # here
    return x[0]


@counting
def queue_of_points(x, state):
    state.queue.put({"x": x})  # here
    return x[0]


@counting
def log_file(x, state):
    csv.writer(state.file).writerow([f"{x[0]:.3f}", 1])  # here
    return x[0]


@counting
def log_with_the_time(x, state):
    state.file.write(f"{time.strftime('%X')} {datetime.datetime.now()} {x[0]}")  # here
    return x[0]


@counting
def silenced(x, state):
    with open(os.devnull, "w") as sink, contextlib.redirect_stdout(sink):  # noqa: PTH123  # here
        return x[0]


@counting
def shared_counter(x, state):
    state.shared.value += 1  # here
    return x[0]


@counting
def record_by_count(x, state):
    state.by_count[len(state.by_count)] = x[0]  # here
    return x[0]


@pytest.mark.parametrize("name", COUNTING)
def test_an_effect_is_named_once_and_tracing_leaves_nothing_behind(name):
    state = State()
    problem = gpude.Problem(gpude.jit(COUNTING[name]), BOX, args=(state,))
    with pytest.warns(UserWarning, match="# here\nA kernel does not run this") as given:
        values = [problem.evaluate(np.full(6, 0.5), "numpy") for _ in range(2)]
    assert len(given) == 1
    assert not Reach([state]).traced
    assert (state.calls, state.history, state.counts[0], state.best) == (0, [], 0, np.inf)
    assert (state.queue.qsize(), state.file.getvalue()) == (0, "")
    assert values == [COUNTING[name](np.full(6, 0.5), state)] * 2


@depending
def late_penalty(x, state):
    state.calls += 1  # here
    return x[0] + 100 * (state.calls > 1000)


@depending
def late_penalty_by_an_array(x, state):
    state.counts[0] += 1  # here
    return x[0] + state.counts[0] // 1000


@depending
def long_history(x, state):
    state.history.append(1)  # here
    return x[0] if len(state.history) < 1000 else 0


@depending
def last_point(x, state):
    if x[0] > 1.99:
        state.buffer[0] = x[1]  # here
    return x[0] + state.buffer[0]


@depending
def penalty_schedule(x, state):
    state.calls += 1  # here
    if state.calls % 500 == 0:
        state.weight *= 2
    return x[0] + state.weight * x[1] ** 2


@depending
def second_phase(x, state):
    value = state.loss(x).sum()
    state.calls += 1  # here
    if state.calls == 150:
        state.loss = np.square
    return value


@depending
def next_of_a_queue(x, state):
    state.queue.put(x[0])  # here
    return state.queue.get()


@depending
def rare_noise(x, state):
    return x[0] + (state.rng.random() < 1e-6)  # here


@depending
def unseeded(x, state):
    return x[0] + (np.random.default_rng().random() < 1e-6)  # here


@depending
def deadline(x, state):
    return x[0] if time.time() < 1e12 else 0  # here


@depending
def state_beside_a_scan(x, state):
    seen = collections.Counter()

    def step(total, t):
        seen["rounds"] += 1  # here
        return total + x[0] * (seen["rounds"] > 5), None

    return gpude.scan(step, 0.0, T)[0]


@pytest.mark.parametrize("name", DEPENDING)
def test_a_value_that_depends_on_earlier_calls_is_refused(name):
    with pytest.raises(gpude.TraceError, match="# here\nThe function's value depends on"):
        gpude.minimize(gpude.jit(DEPENDING[name]), BOX, args=(State(),))


@refused
def queue_in_a_branch(x):
    """queue.Queue.get may change something.*before any branch"""
    waiting = queue.Queue()
    waiting.put(1.0)
    return waiting.get() if x[0] > 1 else 0  # here


@refused
def reads_back_what_it_wrote(x):
    """depends on a file, a queue or another object outside it"""
    file = io.StringIO()
    file.write(str(x[0]))  # here
    return float(file.getvalue())


@refused
def stepped_by_hand(x):
    """scipy.integrate.ode.set_initial_value cannot be traced.*Use scipy.integrate.odeint"""
    solver = integrate.ode(lambda t, y: x[0] * y)
    return solver.set_initial_value(1.0).integrate(1)[0]  # here


@refused
def root_finder(x):
    """scipy.optimize.brentq cannot be traced.*`while` loop"""
    return optimize.brentq(lambda v: v - x[0], -3, 3)  # here


@refused
def library_score(x):
    r"""sklearn.metrics.mean_tweedie_deviance cannot be traced.*np.mean\("""
    from sklearn.metrics import mean_tweedie_deviance

    return mean_tweedie_deviance(Y[:6], x)  # here


@refused
def grouped(x):
    """pandas object. Work on arrays"""
    return pd.DataFrame({"g": [0, 1] * 3, "v": x}).groupby("g").sum()["v"][0]  # here


@refused
def iterator_after_a_branch(x):
    """How far this iterator has got"""
    items = iter(T)
    if x[0] > 1:
        next(items)
    return next(items)  # here


@refused
def generator_that_reads_ahead(x):
    """Write the two as one loop"""
    level = 0.0

    def items():
        if x[0] > 0:
            yield 1.0
            yield level

    for item in items():  # here
        level += item
    return level


@refused
def next_of_a_reader(x):
    """How far this iterator has got"""
    return x[0] * float(next(ROWS)[0])  # here


@refused
def set_of_values(x):
    """cannot be stored as a key of a dict or in a set"""
    return len(set(int(value) for value in x))  # noqa: C401  # here


@refused
def large_convolution(x):
    """would take [.0-9]+ GiB, and the limit is 2 GiB"""
    return np.convolve(x[0] * np.ones(8000), np.ones(8000)).sum()  # here


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_line_the_call_and_a_rewrite(name):
    words = REFUSED[name].__doc__
    with pytest.raises(gpude.TraceError, match=rf"test_effects.py, .*\n.*# here\n.*{words}"):
        gpude.minimize(gpude.jit(REFUSED[name]), BOX)


def test_tracing_stops_at_its_limit_of_time(monkeypatch):
    monkeypatch.setattr("gpude._jit.limits.MAX_SECONDS", 0)
    with pytest.raises(gpude.TraceError, match=r"line \d+.*\n.*\nTracing has taken 0 seconds"):
        gpude.minimize(gpude.jit(lambda x: x[0] + sum(k % 3 for k in range(5000))), BOX)


def test_a_fault_of_the_tracer_is_owned_and_no_handler_catches_it(monkeypatch):
    def guarded(x):
        try:
            return -x[0]
        except Exception:
            return 0

    monkeypatch.setitem(STEPS, "UNARY_NEGATIVE", lambda *_: {}["slip"])
    with pytest.raises(gpude.TraceError, match=r"return -x\[0\]\n.*slip.*a bug in gpude"):
        gpude.minimize(gpude.jit(guarded), BOX)
