"""Small objectives that a tracer is likely to get wrong, by kind.

CASES[name] = (function, bounds, args). Each is deterministic and works as a plain function. Most
have their trap only where x[0] > 9, as a penalty or a rare regime has.
"""

import collections
import contextlib
import copy
import math

import numpy as np
import pandas as pd
from scipy.integrate import odeint, quad

CASES = {}

BOX = [(0, 10)] * 2


def case(bounds=BOX, *args):
    def add(function):
        CASES[function.__name__] = (function, bounds, args)
        return function

    return add


def bowl(x):
    return (x[0] - 9.5) ** 2 + (x[1] - 5) ** 2


# An exception that is raised, or passed on, and then caught in the same function


@case()
def raised_and_caught(x):
    try:
        if x[0] > 9:
            raise ValueError("saturated")
        return bowl(x) + 1
    except ValueError:
        return bowl(x)


@case()
def handler_writes(x):
    cost = [1.0]
    try:
        if x[0] > 9:
            raise ValueError
    except ValueError:
        cost[0] = 0.0
    finally:
        cost[0] *= 2
    return bowl(x) + cost[0]


@case()
def handler_continues(x):
    terms = x + 1
    for k in range(2):
        try:
            if x[0] > 9:
                raise ValueError
        except ValueError:
            terms[k] = 0
            continue
        terms[k] *= 2
    return bowl(x) + terms.sum()


@case()
def with_inside_try(x):
    try:
        with np.errstate(all="ignore"):
            margin = math.sqrt(9 - x[0])
    except ValueError:
        return bowl(x)
    return bowl(x) + margin + 1


@case()
def penalty_by_raise(x):
    try:
        if x[0] < x[1]:
            raise ValueError("out of order")
        value = bowl(x)
    except ValueError:
        value = 1e6
    return value


class Rejected(Exception):
    pass


def vetted(x):
    if x[0] > 9:
        raise Rejected(bowl(x))
    if x[1] > 9.5:
        raise Rejected(100.0)
    return bowl(x) + 1


@case()
def exception_carries_a_value(x):
    try:
        return vetted(x)
    except Rejected as error:
        return error.args[0]


@case()
def mean_of_nothing(x):
    slack = [9 - x[0], 1 - x[0]]
    try:
        return bowl(x) + sum(s for s in slack if s > 0) / sum(1 for s in slack if s > 0) + 1
    except ZeroDivisionError:
        return bowl(x)


# Builtins that are followed like a user's function.


@case()
def any_of_a_generator(x):
    return 1e6 if any(v < 1 for v in x) else bowl(x)


@case()
def all_of_a_generator(x):
    return bowl(x) if all(v > 1 for v in x) else 1e6


@case()
def filtered(x):
    return sum(filter(lambda v: v > 5, x))


# Records that x chooses between

ALLOYS = [{"cost": 3.0, "mass": 8.0}, {"mass": 8.0, "cost": 1.0}]


@case()
def keys_in_another_order(x):
    return bowl(x) + ALLOYS[int(x[0] > 9)]["cost"]


@case()
def missing_key_has_a_default(x):
    fees = collections.defaultdict(float, dict.fromkeys(range(9), 1.0))
    return bowl(x) + fees[int(x[0])]


@case()
def key_made_of_text(x):
    return bowl(x) + {"grade9": 0.0}.get(f"grade{int(x[0])}", 1.0)


@case()
def identity_after_a_branch(x):
    cheap, dear = [0.0], [1.0]
    chosen = cheap if x[0] > 9 else dear
    return bowl(x) + (0 if chosen is cheap else 1)


# State that the paths share: iterators, generators of random numbers, objects with operators


@case()
def generator_in_both_branches(x):
    gaps = (v - 5 for v in x)
    if x[0] <= 9:
        return sum(g * g for g in gaps) + 1
    return sum(abs(g) for g in gaps)


@case()
def seeded_draws_in_a_branch(x):
    rng, cost = np.random.default_rng(3), 0.0
    if x[0] <= 9:
        cost += rng.random()
    return bowl(x) + cost + rng.random()


class Ledger:
    def __init__(self):
        self.total, self.rows = 0.0, np.zeros(2)

    def __iadd__(self, amount):
        self.total += amount
        return self

    def __getitem__(self, k):
        return self.rows[k]


@case()
def own_in_place_operator(x):
    ledger = Ledger()
    if x[0] <= 9:
        ledger += 1
    return bowl(x) + ledger.total


@contextlib.contextmanager
def discounted(ledger):
    ledger.total -= 1
    yield
    ledger.total += 1


@case()
def return_within_own_context(x):
    ledger = Ledger()
    with discounted(ledger):
        if x[0] <= 9:
            return bowl(x) + ledger.total + 0.5
        return bowl(x) + ledger.total


@case()
def series_changed_in_a_branch(x):
    fees = pd.Series([0.0, np.nan])
    if x[0] <= 9:
        fees.fillna(1.0, inplace=True)
    return bowl(x) + fees.sum()


class Settings:
    def __init__(self):
        self.values = {"gain": 1.0}

    def __setitem__(self, name, value):
        self.values[name] = value


@case(BOX, Settings())
def traced_value_left_behind(x, settings):
    if x[0] > 11:
        settings["gain"] = x[1]
    return bowl(x) + settings.values["gain"]


# A NumPy array that x has been written into, read by code that is not followed


@case()
def array_among_a_dicts_values(x):
    flows = {"in": np.ones(2), "out": np.zeros(2)}
    flows["out"][0] = -max(0.0, x[0] - 9)
    return bowl(x) + np.sum(sum(flows.values()))


@case()
def array_behind_own_getitem(x):
    ledger = Ledger()
    ledger.rows[0] = -max(0.0, x[0] - 9)
    return bowl(x) + ledger[0]


@case()
def array_in_a_deep_copy(x):
    state = {"level": np.zeros(2)}
    state["level"][0] = -max(0.0, x[0] - 9)
    return bowl(x) + copy.deepcopy(state)["level"].sum()


@case()
def array_written_ahead_of_enumerate(x):
    level = np.zeros(4)
    for k, before in enumerate(level[:-1]):
        level[k + 1] = before - max(0.0, x[0] - 9)
    return bowl(x) + level[-1]


# Views that the trace holds as copies, and the reverse


@case()
def slice_from_x_is_a_view(x):
    prices = np.ones(9)
    late = prices[18 - int(x[0]) - 1 :]
    late *= 0
    return bowl(x) + prices.sum()


@case()
def row_taken_in_a_branch(x):
    table, row = np.ones((2, 3)), np.zeros(3)
    if x[0] > 9:
        row = table[1]
        row[0] = x[1]
    table[1] -= 5
    return bowl(x) + row.sum()


@case()
def mask_changed_after_use(x):
    mask = x > 1
    chosen = x[mask]
    mask &= np.array([x[0] <= 9, True])
    return bowl(x) - 0.01 * chosen.sum() * (x[0] > 9)


# Loops of 50 rounds or more, which stay loops in the kernel.


@case()
def rows_changed_in_a_long_loop(x):
    table = np.ones((60, 2))
    for row in table:
        if x[0] > 9:
            row[0] = 0
    return bowl(x) + table.sum()


@case()
def seeded_draws_in_a_long_loop(x):
    rng, gain = np.random.default_rng(0), 0.0
    for _ in range(60):
        demand = rng.random()
        if x[0] > 9:
            gain += demand
    return bowl(x) - gain


@case()
def counter_in_a_long_loop(x):
    arrivals, served = collections.Counter([3, 9, 9, 40]), 0
    for day in range(60):
        if x[0] > 9:
            served += arrivals[day]
    return bowl(x) - served


@case()
def large_integers_in_a_long_loop(x):
    seed, gain = 12345, 0.0
    for _ in range(60):
        seed = (seed * 1103515245 + 12345) % 2**31
        if x[0] > 9:
            gain += seed / 2**31
    return bowl(x) - gain


# Rules


@case()
def shift_with_a_fill_value(x):
    excess = pd.Series([1.0, 2.0, 3.0]) * max(0.0, x[0] - 9)
    return bowl(x) + excess.shift(1, fill_value=0).sum()


@case()
def frame_skips_gaps(x):
    table = pd.DataFrame({"margin": np.sqrt(np.array([9, 20]) - x[0])})
    return bowl(x) + table["margin"].sum()


@case()
def integer_has_no_negative_zero(x):
    return bowl(x) + math.atan2(round(9 - x[0]) if x[0] > 9 else 0, -1)


PIXELS = np.array([200, 10], np.uint8)


@case()
def narrow_integers_wrap(x):
    return bowl(x) + float(PIXELS[int(x[0] > 9)] - PIXELS[0])


# Integrals

HOURS = np.linspace(0, 48, 25)
SECONDS = np.append(0, np.geomspace(1e-4, 100, 15))


@case([(0.05, 1), (0.5, 3)])
def state_below_the_absolute_tolerance(x):
    return 1e9 * odeint(lambda y, t: -x[0] * y, 1e-9 * x[1], HOURS).sum()


@case([(0.05, 1), (0.5, 3)])
def pulse_that_one_solver_misses(x):
    """Here it is odeint that steps over the pulse, at some points."""
    return odeint(lambda y, t: (x[1] if 24 <= t < 27 else 0.0) - x[0] * y, 1.0, HOURS).sum()


@case([(0.05, 1), (0.5, 3)])
def pulse_that_both_solvers_see(x):
    return odeint(lambda y, t: (x[1] if 20 <= t < 22 else 0.0) - x[0] * y, 1.0, HOURS).sum()


def kinetics(fast, slow):
    def rates(y, t):
        return -fast * (y[0] - y[1]), fast * (y[0] - y[1]) - slow * y[1]

    return odeint(rates, [1.0, 0.0], SECONDS)


MEASURED = kinetics(800, 0.05)


@case([(-2, 3), (0.01, 0.1)])
def stiff_at_the_optimum(x):
    return np.sum((kinetics(10 ** x[0], x[1]) - MEASURED) ** 2)


@case([(1, 3), (0.2, 30)])
def singular_at_the_upper_end(x):
    return quad(lambda t: t ** (x[0] - 1) * (1 - t) ** (x[1] - 1), 0, 1)[0]


@case([(0.05, 3)])
def gamma_function(x):
    return quad(lambda t: t ** (x[0] - 1) * np.exp(-t), 0, np.inf)[0]


T = np.linspace(0.1, 4.0, 40)


@case([(0.1, 1), (1.1, 1.6)])
def evanescent_gap(p):
    across = np.sqrt((1 - (p[1] * np.sin(T / 3)) ** 2).astype(complex))
    return np.sum((np.abs(np.exp(2j * p[0] * across)) - np.exp(-0.7 * T)) ** 2)


@case([(0.1, 2), (0.005, 2)])
def starved_culture(p):
    def rates(c, _):
        growth = p[0] * c[0] * c[1] / (p[1] + c[1])
        return growth, -2 * growth

    return np.sum((odeint(rates, (0.1, 10), 6 * T)[:, 0] - 5 * np.exp(0.7 * (T - 4))) ** 2)


@case([(-20, 20), (0.5, 2)])
def line_area(p):
    area, _ = quad(lambda v: np.exp(-(((v - p[0]) / p[1]) ** 2)), -np.inf, np.inf)
    return (area - 2) ** 2
