"""Loops as people write them. Each is a function of three variables between 0.2 and 2.

All in CASES stay loops in the kernel. Those in WRITTEN_OUT cannot, and are right all the same.
"""

import collections
import dataclasses
import enum
import itertools
import math

import numpy as np
import pandas as pd
from scipy import interpolate

from tests.jit.support import collector

(CASES, case), (WRITTEN_OUT, written_out) = collector(), collector()
BOX, N = [(0.2, 2)] * 3, 600
DAYS = np.arange(N)
RAIN = np.maximum(np.sin(DAYS / 9) + 0.4 * np.cos(DAYS * 1.7), 0)
TABLE = pd.DataFrame({"rain": RAIN, "heat": 10 + 5 * np.cos(DAYS / 58)})
RECORDS = TABLE.to_dict("records")
GAPPY = [None if k % 7 == 3 else value for k, value in enumerate(RAIN.tolist())]
GAMES = [("abcde"[k % 5], "abcde"[(k * k + 1) % 5], k % 3 == 0) for k in range(N)]
FORCING = interpolate.PchipInterpolator(DAYS, RAIN)


@case
def a_year_without_a_branch(x):
    s, i, total = 0.99, 0.01, 0.0
    for day in range(365):
        rate = 0.2 * x[0] * (1 + 0.3 * math.sin(2 * math.pi * day / 365))
        s, i = s - rate * s * i, i + rate * s * i - 0.1 * x[1] * i
        total += (i - 0.1 * RAIN[day]) ** 2 * np.exp(-x[2] * i)
    return total


@case
def a_clock_that_is_added_to(x):
    t, level, times, levels = 0.0, 0.0, [], []
    for _ in range(N):
        t += 0.05
        level += 0.05 * (x[0] * math.exp(math.cos(t)) - x[1] * level)
        times.append(t)
        levels.append(level)
    return np.interp(3 * x[2], times, levels) + np.sum(np.sin(times) * levels)


@case
def rows_from_the_row_before(x):
    heat = np.zeros((200, 20))
    heat[0] = np.linspace(0, x[0], 20)
    for k in range(199):
        heat[k + 1, 1:-1] = heat[k, 1:-1] + 0.2 * x[1] * np.diff(heat[k], 2)
        heat[k + 1][0] = x[2]
        heat[k + 1, -1] = heat[k + 1, -2]
    return np.sum(heat[::7] ** 2)


@case
def columns_and_a_view_that_lasts(x):
    path = np.zeros((2, N))
    path[:, 0] = 1, 0
    now = path[:, 0]
    for k in range(1, N):
        path[:, k] = now + 0.02 * np.array([now[1], -x[0] * now[0] - x[1] * now[1]])
        now = path[:, k]
    return path[0] @ RAIN + now[1]


@case
def a_moving_window(x):
    out = np.ones(N)
    for k in range(5, N):
        out[k] = 0.4 * x[0] * np.mean(out[k - 5 : k]) + RAIN[k - 2 : k + 1].sum() * x[1]
    return out.mean()


@case
def two_places_back_in_a_growing_list(x):
    values = [0, x[0]]
    for fall in RAIN:
        values.append(0.4 * x[1] * values[-1] + 0.1 * values[-2] + fall)
    return max(values) - min(values[100:]) + values[len(values) // 2]


@case
def a_list_of_states(x):
    state, states = np.array([1.0, 0.0]), []
    for k in range(N):
        state = state + 0.02 * np.array([state[1], RAIN[k] - x[0] * state[0]])
        states.append(state)
    return np.sum(np.array(states)[:, 0] ** 2) + states[17][1]


@case
def a_list_of_records(x):
    level, log = 0.0, []
    for k, row in enumerate(RECORDS):
        level = max(0.0, level + row["rain"] - 0.03 * x[0] * row["heat"])
        log.append({"day": k, "level": level, "pair": (level, x[1])})
    return sum(entry["level"] * entry["pair"][1] for entry in log if entry["day"] % 2)


@case
def state_in_a_dict(x):
    state = {"store": 1.0, "steps": N, "flows": np.zeros(2)}
    for row in TABLE.itertuples():
        state["store"] += row.rain - 0.1 * x[0] * state["store"]
        state["flows"] += state["store"] * x[1:] / state["steps"]
    return state["flows"].sum() + sum(range(state["steps"]))


@dataclasses.dataclass
class Body:
    place: float
    speed: float


@case
def a_new_object_in_every_round(x):
    body = Body(1.0, 0.0)
    for k in range(N):
        push = TABLE["rain"].iloc[k] + float(FORCING(k / 2))
        body = Body(body.place + 0.02 * body.speed, body.speed + 0.02 * (push - x[0] * body.place))
    return body.place


class Heater(enum.Enum):
    ON, OFF = 1, 2


@case
def modes_by_name(x):
    heat, mode, heater, switched = 0.0, "warming", Heater.ON, None
    for k in range(N):
        heat += 0.02 * ((3 if heater is Heater.ON else 0) - x[0] * heat)
        if mode == "warming" and heat > x[1]:
            mode, heater, switched = "cooling", Heater.OFF, k
        elif mode == "cooling" and heat < 0.5 * x[1]:
            mode, heater = "warming", Heater.ON
    return heat + len(mode) * (heater is Heater.ON) + (-1 if switched is None else switched)


@case
def modes_by_name_with_a_record(x):
    mode, heat, record = "on", 0, []
    for _ in range(N):
        if mode == "on" and heat > x[0]:
            mode = "off"
        elif mode == "off" and heat < x[0] / 2:
            mode = "on"
        heat += 0.03 if mode == "on" else -0.011 * x[1]
        record.append(heat)
    return np.std(record)


@case
def keys_from_the_data(x):
    ratings, loss = dict.fromkeys("abcde", 0.0), 0.0
    for first, second, won in GAMES:
        surprise = won - 1 / (1 + 10 ** (ratings[second] - ratings[first]))
        ratings[first] += 0.1 * x[0] * surprise
        ratings[second] -= 0.1 * x[1] * surprise
        loss += surprise**2
    return loss


@case
def rows_stacked_after_an_open_loop(x):
    path = [np.array([0, 1.0])]
    while path[-1][1] > 0:
        path.append(path[-1] + [0.1, -0.02 * x[0]])
    return np.vstack(path)[:, 0].max()


@case
def gaps_in_the_data(x):
    level = total = 0.0
    for seen in GAPPY:
        level = 0.9 * level + 0.1 * x[0]
        if seen is None:
            continue
        total += (level - seen) ** 2
    return total


@case
def break_and_else(x):
    level = 0.0
    for k, fall in enumerate(RAIN):  # noqa: B007
        level += x[0] * fall - 0.1
        if level > 150 * x[1]:
            break
    else:
        return -level
    return k + level


@case
def an_exception_that_is_caught_outside(x):
    def run(log):
        level = 30.0 * float(x[0])
        for _ in range(N):
            level -= 0.05 * float(x[1])
            log.append(math.sqrt(level))

    log = []
    try:
        run(log)
    except ValueError:
        return -sum(log) - len(log)
    return np.mean(log)


@case
def an_exception_that_is_caught_inside(x):
    total = 0.0
    for fall in RAIN:
        try:
            total += math.log(float(x[0]) - fall)
        except ValueError:
            total -= x[1]
    return total


@case
def appended_only_sometimes(x):
    level, spikes = 0.0, []
    for k, fall in enumerate(RAIN):
        level += x[0] * fall - 0.02 * level
        if level > 20 * x[1]:
            level = 0.0
            spikes.append(k)
    if len(spikes) < 2:
        return 1000 + len(spikes)
    gaps = np.diff(spikes)
    return gaps.mean() + np.median(gaps) + spikes[0] + max(spikes) + sum(s % 3 for s in spikes)


@case
def a_comprehension_with_a_filter(x):
    large = [fall * x[0] for fall in RAIN if fall > 0.5 * x[1]]
    return np.sum(np.square(large)) + (large[-1] if large else 0)


@case
def a_long_sum_of_a_generator(x):
    return sum(math.exp(-x[0] * k / 5000) * x[1] for k in range(40_000))


@case
def a_window_in_a_deque(x):
    window, total = collections.deque([0.0] * 4, maxlen=4), 0.0
    for fall in RAIN:
        window.append(x[0] * fall + 0.3 * window[0])
        total += max(window)
    return total


@case
def a_window_that_fills_first(x):
    window, total = [], 0.0
    for fall in RAIN:
        window.append(x[0] * fall)
        if len(window) > 5:
            window.pop(0)
        total += sum(window) ** 2
    return total


@case
def buffers_that_swap(x):
    old, new = np.linspace(0, 1, 12) * x[0], np.zeros(12)
    for _ in range(N):
        new[1:-1] = old[1:-1] + 0.01 * x[1] * np.diff(old, 2)
        new[0], new[-1] = x[2], old[-2]
        old, new = new, old
    return old @ new


@case
def counts_at_places_that_x_decides(x):
    counts, listed = np.zeros(100), [0] * 100
    for fall in RAIN:
        counts[int(fall * 30 * x[0])] += x[1]
        listed[int(fall * 30 * x[2])] += 1
    return counts @ np.arange(100) + sum(k * n for k, n in enumerate(listed))


@case
def a_grid_in_two_loops(x):
    grid = np.zeros((40, 50))
    for i in range(1, 40):
        for j in range(1, 50):
            grid[i, j] = min(grid[i - 1, j], grid[i, j - 1]) + abs(x[0] * RAIN[i] - RAIN[j])
    return grid[-1, -1] + grid[20].sum()


@case
def a_triangle_of_rounds(x):
    out = np.zeros(120)
    for i in range(120):
        for j in range(i):
            out[i] += RAIN[j] * np.exp(-x[0] * (i - j) / 10)
    return out @ out


@case
def powers_of_the_round(x):
    return sum([RAIN[k] * (x[0] - 1.1) ** k / (1 + k) for k in range(400)])


@case
def a_grid_from_itertools(x):
    total = 0.0
    for a, b in itertools.product(range(40), np.linspace(0, 1, 30)):
        total += np.cos(a * x[0]) * b ** x[1]
    return total


@case
def a_complex_state(x):
    z, path = 0.1j, np.zeros(N, complex)
    for k in range(N):
        z = z * np.exp(0.1j * x[0] - 0.01 * x[1]) + RAIN[k]
        path[k] = z
    return np.abs(path).sum()


@case
def a_while_loop_with_a_known_end(x):
    t, level, levels = 0.0, 1.0, []
    while t < 10:
        level += 0.01 * (np.sin(t) - x[0] * level)
        levels.append(level)
        t += 0.01
    return np.sum((np.array(levels) - np.linspace(0, 1, len(levels))) ** 2) + t


@case
def a_bisection(x):
    low, high = 0.0, 10.0
    while high - low > 1e-10:
        middle = (low + high) / 2
        if middle * np.exp(x[0] * middle) > x[1]:
            high = middle
            continue
        low = middle
    return low


@case
def steps_that_x_decides(x):
    t, level, times, path = 0.0, 1.0, [0.0], np.array([[1.0, 0.0]])
    while True:
        step = 0.02 / (x[0] + level)
        t, level = t + step, level - step * x[1] * level
        times.append(t)
        path = np.vstack([path, [level, t]])
        if t > 2:
            break
    return np.interp([0.5, 1.5], times, path[:, 0]).sum() + np.trapezoid(path[:, 0], times)


@case
def a_while_loop_with_a_most(x):
    value, rounds = 1.0, 0
    while abs(value - np.cos(value) / x[0]) > 1e-9 and rounds < 300:
        value, rounds = 0.5 * (value + np.cos(value) / (x[0] + 0.5)), rounds + 1
    return value + rounds


@case
def continuing_from_a_handler(x):
    rest, total = 3 + x[0], 0.0
    while True:
        rest -= 0.4
        if rest < 0:
            break
        try:
            if x[2] < rest:
                continue
        finally:
            try:
                total += math.sqrt(rest - x[1])
            except ValueError:
                if x[0] > 1:
                    continue  # noqa: B012
    return total


@case
def counting_for_ever(x):
    total = 0.0
    for k in itertools.count(1):
        total += 1 / k
        if total > 3 * x[0]:
            return k
    return None


@case
def ranges_that_x_decides(x):
    total = sum(k * x[1] for k in range(int(20 * x[0])))
    for place, k in enumerate(range(int(30 * x[2]), 2, -3)):
        total += place / k
    return total + len([2 * k for k in range(int(9 * x[0]))])


@case
def a_loop_that_only_one_branch_ends(x):
    if x[0] < 1:
        return 0.0
    value = 100.0
    while value > 1:
        value /= x[0] + 0.01
    return value


@case
def a_record_that_nobody_reads(x):
    level, record = np.zeros(200), []
    for fall in RAIN:
        level = level + 0.1 * (fall * x[0] - level)
        record.append(level)
    return level.sum()


@written_out
def the_same_array_appended_again(x):
    state, states = np.zeros(2), []
    for fall in RAIN[:400]:
        state += x[:2] * fall * 0.5 + 1
        states.append(state)
    return np.sum(states[3])


@written_out
def one_array_under_two_names(x):
    a = b = np.zeros(2)
    for k in range(400):
        a += x[0] * 0.5 + k
        b = a if k % 3 else b + 1
    return a[0] + b[1]


@written_out
def a_seeded_generator(x):
    generator, level = np.random.default_rng(1), 0.0
    for _ in range(400):
        level = 0.4 * x[0] * level + generator.normal()
    return level


@written_out
def rows_of_a_list_changed_in_place(x):
    grid = [[0.0, 0.0] for _ in range(300)]
    for k in range(1, 300):
        grid[k][0] = 0.4 * x[0] * grid[k - 1][0] + 1
        grid[k][1] = grid[k][0] * x[1] + 2
    return grid[-1][1]


@written_out
def a_whole_number_that_outgrows_a_float(x):
    total, product = 0.0, 1
    for k in range(1, 400):
        product = product * 3 + k
        total += x[0] * (product % 7) * x[1]
    return total


@written_out
def known_values_needed_afterwards(x):
    level, sizes = 0.0, []
    for k in range(400):
        level = 0.4 * level * x[0] + x[1]
        sizes.append(k % 3 if level == level else 0)
    return level + np.ones(len(sizes)).sum()
