"""Python's own constructs: branches, state, exceptions, writes in place, and types."""

import contextlib
import copy
import dataclasses
import functools
import math
import threading
import warnings
from collections import namedtuple
from math import cos, log

import numpy as np
import pytest

import gpude
from gpude._jit.recording.symbolic import RULES
from gpude._problem.prepared import prepare
from tests.jit.support import BOX, T, Y, assert_agrees, collector

TAKEN, taken = collector()
REFUSED, refused = collector()
BUFFER, HISTORY, LONG = np.zeros(6), [], np.sin(np.arange(3000) / 20)
Pair = namedtuple("Pair", "low high")

# Branches


@taken
def chain_of_elifs(x):
    if x[0] > 1:
        value = x[1]
    elif -1 < x[0] <= x[1] < 1.5 and not x[2] > 1:
        return 7
    elif x[3] < 0 or x[4] < 0:
        value = 0
    else:
        value = x[2] and x[3]
    return value + (x[5] if x[5] > 0 else -1)


@taken
def many_independent_branches(x):
    total, count, terms, table = 0, 0, [], {"sum": 0.0}
    for k, t in enumerate(np.linspace(-2, 2, 40)):
        if x[k % 6] > t:
            count += 1
            terms.append(x[0] * t)
            table["sum"] += t
        else:
            terms.append(1.0)
            if x[1] > 1.5:
                continue
        total += count
    return total + np.sum(terms) + table["sum"]


@taken
def breaks_and_else(x):
    for k, v in enumerate(x):  # noqa: B007
        if v > 1:
            break
    else:
        k = -1
    rounds = 0
    while rounds < 5:
        rounds += 1
        if x[rounds] < -1:
            break
    return x[k] + Y[k] + rounds + [3, 1, 4, 1, 5, 9][k]


@taken
def generators(x):
    def pairs():
        for k in range(3):
            if x[k] > 0:
                yield x[k], k

    some = (
        sum(v * v for v in x if v > 0)
        + sum(1 for t in T if t > x[0])
        + sum(a * k for a, k in pairs())
    )
    most = max((v for v in x if v < 0), default=-5) + min(x, key=abs) + sorted(x)[1]
    flags = any(v > 1.5 for v in x) + all(v > -1 and log(v + 1) < 1 for v in x) + any(x > 1)
    return some + most + flags + len([v for v in x[:3] if v > 0]) + sum(map(cos, x))


@taken
def stops_before_an_error(x):
    return any(v < 0 or math.sqrt(v) > 1.2 for v in x) + (x[0] > 0 and math.log(x[0]))


@taken
def assigns_within_branches(x):
    out, counts = np.zeros(6), np.zeros(2, int)
    for k in range(6):
        if x[k] > 0:
            out[k] = x[k]
            counts[k % 2] += 1
        elif x[k] < -1:
            x = x * 0.9
            out[: k + 1] -= 1
    return out @ T[:6] + counts[0] - 2 * counts[1] + x.sum()


def root_or_none(value):
    return None if value < 0 else Pair(-np.sqrt(value), "root")


@taken
def differs_in_more_than_numbers(x):
    found, mode = root_or_none(x[0]), "wide" if x[1] > 0 else "narrow"
    length = 2 if x[2] > 0 else 5
    return (0 if found is None else found.low) + (mode == "wide") + np.ones(length).sum()


@taken
def raises_outside_the_box(x):
    assert x[0] >= -2
    if x[1] > 3:
        raise ValueError(f"{x[1]:.2f} is too large")
    if x[2] > 0:
        root = math.sqrt(x[2])
    return root if x[2] > 0 else np.log(-x[2])


@taken
def returns_within_with(x):
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if x[0] > 0:
            return np.log(x[0])
        return x[1]


@taken
def long_loops(x):
    level = total = 0
    for k, (a, b) in enumerate(zip(LONG, LONG[::-1])):
        level += 0.1 * (a * x[0] - level)
        if level > b:
            total += k * 1e-4
    for k in range(1, len(LONG)):
        total += min(1.0, abs(LONG[k] * x[1] - LONG[k - 1])) ** 2 * np.cos(x[2] * k) / 7 + 1e-3
        if total > 300:
            return k
    return total


@taken
def long_loop_that_fills_an_array(x):
    level, out = 0.0, np.empty(60)
    for k in range(60):
        level = level + x[0] if level < LONG[k] else level - 0.3
        out[k] = level
    return out.std()


# Methods and objects


@dataclasses.dataclass
class Spring:
    stiffness: float
    rest: float = 0.5

    @property
    def soft(self):
        return self.stiffness < 0

    def energy(self, length):
        return 0.0 if self.soft else float(self.stiffness) * math.pow(length - self.rest, 2)


class Heavy(Spring):
    def energy(self, length):
        self.last = np.array([length, 1.0]).max()
        return super().energy(length) + self.last

    __call__ = energy


@taken
def objects(x):
    spring = Spring(x[0]) if x[1] > 0 else Spring(x[2], rest=1)
    scaled = functools.partial(Spring.energy, spring)
    return scaled(x[3]) + Heavy(x[4])(x[5]) + functools.reduce(lambda a, b: a if a > b else b, x)


@taken
def is_not_followed(x):
    class Local:
        scale = 2

    values = np.zeros(2)
    values[0] = math.cos(x[0])
    return Local.scale * max(0, float(np.array([x[1], x[2]]).sum())) + values.sum()


@taken
def evaluates_text(x):
    scale = 2  # noqa: F841
    return float(eval("scale * math.sin(x[0]) if x[1] > 0 else 1"))


# State


def overload():
    return max(0, _load - 1)


@taken
def global_and_nonlocal(x):
    global _load
    _load, level = x[0] + x[1], 0

    def lift():
        nonlocal level
        if x[2] > 0:
            level = x[3]

    lift()
    HISTORY.append(x[0])
    return overload() + (lambda: level)()


def shared_cell():
    level = 0

    def read():
        return max(0, level - 1)

    def nonlocal_of_a_factory(x):
        nonlocal level
        level = x[0]
        return read()

    return nonlocal_of_a_factory


taken(shared_cell())

# Exceptions


@taken
def python_errors_are_caught(x):
    try:
        value = (
            math.exp(500 * x[0]) * 1e-300 + math.log(x[1]) + 1 / int(x[2]) + float(x[3]) ** 2000 * 0
        )
    except OverflowError:
        value = 1
    except (ValueError, ZeroDivisionError) as error:
        value = 2 + isinstance(error, ValueError)
    else:
        value = min(value, 5)
    finally:
        last = x[5]
    with contextlib.suppress(IndexError):
        value += [1, 2][int(2 * x[4])]
    return value + last


def checked(value):
    if value > 1:
        raise ArithmeticError
    return value


@taken
def own_errors_in_a_loop(x):
    total = 0
    for t in np.linspace(0, 2, 30):
        try:
            total += checked(x[0] * t)
        except ArithmeticError:
            total -= 1
    try:
        return total + len(x[0])
    except TypeError:
        return total + np.sum(x**2)


@taken
def a_singular_matrix_is_caught(x):
    try:
        return np.linalg.solve([[1, 1], [1, 1 + max(x[0], 0)]], x[:2])[0]
    except np.linalg.LinAlgError:
        return -3


@refused
def except_around_what_is_missing(x):
    try:
        extra = np.unwrap(x)[3]  # here
    except Exception:
        extra = 0
    return extra


@refused
def except_around_a_missing_option(x):
    try:
        return np.quantile(x, 0.5, method="nearest")  # here
    except TypeError:
        return 0


@refused
def except_around_a_missing_method(x):
    try:
        return x.nonzero()[0].size  # here
    except AttributeError:
        return 6


@refused
def errstate_raise(x):
    try:
        with np.errstate(invalid="raise"):
            return np.sqrt(x[0] + 1.99)  # here
    except FloatingPointError:
        return -1


@refused
def warnings_as_errors(x):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return np.sqrt(x[0] + 1.99)  # here
        except Exception:
            return -1


@refused
def a_number_by_way_of_text(x):
    try:
        return float(f"{x[0]:.2f}")  # here
    except ValueError:
        return 0


# Writes in place


@taken
def writes_in_place(x):
    np.multiply(x, 2, out=BUFFER)
    a = b = np.zeros(2)
    a += x[:2]
    capped, deep = copy.copy(x), copy.deepcopy(x)
    capped[capped > 1] = 1
    deep[0] = 0
    logs = np.log(x)
    np.nan_to_num(logs, copy=False)
    rows = [np.ones(3), np.ones(3)]
    corner = rows[0][1:]
    rows[0][2] = x[0]
    np.add(rows[1], x[3:], rows[1], where=x[:3] > 0)
    np.clip(x, -1.5, 1.5, out=x)
    x.sort()
    return BUFFER @ T[:6] + b.sum() + (x - capped) @ deep + logs.sum() + np.sum(rows) + corner[1]


@taken
def writes_into_one_of_two_plain_arrays(x):
    a, b = np.zeros(2), np.ones(2)
    chosen = a if x[0] > 0 else b
    chosen[0] = x[1]
    return a.sum()


@refused
def writes_into_one_of_two(x):
    a, b = x * 2, x * 3
    chosen = a if x[0] > 1.99 else b
    chosen[0] = x[1]
    return a.sum()  # here


@refused
def writes_through_a_row_that_x_chose(x):
    grid = x.reshape(2, 3)
    grid[int(x[0] > 1.99)][0] = 5
    return grid.sum()  # here


# Types


@taken
def python_truths_add_up(x):
    a, b = float(x[0]) > 0, not x[1] > 0
    return (a + b) + ((x[0] > 0) + (x[1] > 0)) + (bool(x[2] > 0) + True) - a + (a is True)


@taken
def integer_arrays_truncate(x):
    made, cast = np.array([0, 0]), (3 * x).astype(int)
    made[0], cast[1] = 4.9 * x[0], 9.9
    alike = np.zeros_like(cast)
    alike[:] = 2.5 * x
    return made.sum() + cast.sum() + alike.sum() + (100 * x[0] + 200).astype(int).astype(np.uint8)


@taken
def asks_for_types(x):
    answers = np.isscalar(x[0]), isinstance(x[0], float), isinstance(x, np.ndarray), np.isscalar(x)
    answers += hasattr(x[0], "__len__"), type(x[0]) is float, isinstance(round(x[0]), int)
    return x[0] * sum(2**k * answer for k, answer in enumerate(answers)) + (int(x[1]) in (0, 1))


@refused
def a_length_that_x_decides(x):
    return np.ones(int(x[0] + 3)).sum()  # here


GENERATOR = np.random.default_rng(0)


@refused
def random_in_a_rare_branch(x):
    if x[0] > 1.999:
        return GENERATOR.normal()  # here
    return x[0]


@pytest.mark.parametrize("name", TAKEN)
def test_it_agrees_with_the_plain_function(name, cpu):
    assert_agrees(TAKEN[name], cpu)


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_with_its_line_and_a_way_out(name):
    with pytest.raises(
        gpude.TraceError, match=r"(?s)line \d+:\n[^\n]*# here\n.*Without @gpude.jit"
    ):
        gpude.minimize(gpude.jit(REFUSED[name]), BOX, backend="numpy")


def operations(function):
    return len(prepare(gpude.Problem(gpude.jit(function), BOX)).scorer.graph.nodes)


def test_independent_branches_do_not_multiply_and_long_loops_stay_loops():
    assert operations(many_independent_branches) < 30 * 40
    assert operations(own_errors_in_a_loop) < 15 * 30
    assert operations(long_loops) < 300


def test_a_function_needs_no_source():
    assert_agrees(
        eval("lambda x: sum(v if v > t else t for v in x for t in range(-2, 3))"), "numpy"
    )


def test_tracing_leaves_no_traced_value_behind():
    HISTORY.clear()
    operations(global_and_nonlocal)
    assert {type(value) for value in [_load, *HISTORY]} == {np.float64}


def test_an_exception_in_a_branch_that_is_sometimes_taken_reaches_the_user():
    def mistyped(x):
        return x[1] if x[0] < 1.9 else np.sqroot(x[1])

    with pytest.raises(AttributeError, match="sqroot"):
        gpude.minimize(gpude.jit(mistyped), BOX)


def test_a_domain_error_is_nan_even_if_later_arithmetic_would_hide_it():
    problem = gpude.Problem(gpude.jit(lambda x: max(0, math.sqrt(x[0] + 3))), BOX)
    np.testing.assert_equal(problem.evaluate([[1] * 6, [-4] * 6]), [2, np.nan])


def test_tracing_does_not_disturb_another_thread(monkeypatch):
    seen = []

    def look():
        seen.append(
            (math.cos, np.array, np.zeros(1).__class__, np.geterr(), list(warnings.filters))
        )

    def from_another_thread():
        thread = threading.Thread(target=look)
        thread.start()
        thread.join()

    def objective(x):
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            return math.cos(np.ptp(x))

    monkeypatch.setitem(RULES, np.ptp, lambda a: from_another_thread() or np.max(a) - np.min(a))
    from_another_thread()
    operations(objective)
    assert len(seen) == 2
    assert seen[0] == seen[1]


def test_a_python_too_new_to_follow_still_traces_what_has_no_branch(monkeypatch):
    monkeypatch.setattr("gpude._jit.interpreter.calls.NEWEST_PYTHON", (3, 0))
    assert_agrees(is_not_followed, "numpy")
    with pytest.raises(gpude.TraceError, match=r"np\.where"):
        operations(chain_of_elifs)
