"""Several batches of a study run at once, and nothing that a user sees depends on it."""

import collections
import os
import signal
import sys
import threading
import time

import numpy as np
import pytest

import gpude
from gpude.backends.cpu.threads import ThreadedLaunch
from gpude.backends.gpu.card import Gpu
from tests.emulator import arrays, streams
from tests.support import assert_same, python, sphere

# Populations are arguments of a kernel, so all of these share one.
ALGORITHMS = {f"DE{size}": gpude.DE(size, F=0.7) for size in range(12, 22)}
OPTIONS = {"runs": 2, "seed": 1, "max_generations": 30}


def study(algorithms=ALGORITHMS, **options):
    return gpude.study([sphere()], algorithms, **OPTIONS | options)


def cells(found):
    return list(found["sphere"].values())


def assert_as_one_at_a_time(found, **options):
    for label, result in found["sphere"].items():
        alone = gpude.minimize(
            sphere(), algorithm=ALGORITHMS[label], backend="numpy", **OPTIONS | options
        )
        assert_same(result, alone)


def real_launches(machine):
    """Those of the persistent kernel, without the empty one that tries it."""
    return [launch for launch in machine.launches_of("evolve") if launch.args[0]["runs"]]


def most_at_once(machine):
    return 1 + max(launch.beside for launch in real_launches(machine))


@pytest.fixture(params=["native", "cupy"])
def shared(request):
    """A backend on which two runs leave room for more."""
    request.getfixturevalue("native" if request.param == "native" else "machine")
    return {"backend": request.param, "threads": 5}


def test_batches_share_a_card_on_streams_from_one_thread(machine):
    launchers = set()
    machine.before_launch = lambda: launchers.add(threading.get_ident())
    machine.polls_a_launch = 100
    assert_as_one_at_a_time(study(backend="cupy"))
    assert most_at_once(machine) == len(machine.streams) == 8
    assert launchers == {threading.get_ident()}
    assert machine.emptied_pools == machine.streams
    assert not machine.busy_streams(0)


def test_a_batch_that_fills_the_card_has_it_to_itself(machine):
    machine.multiprocessors = 1
    study(dict(list(ALGORITHMS.items())[:2]), backend="cupy", runs=32, max_generations=2)
    assert [launch.args[0]["population"] for launch in real_launches(machine)[:3]] == [12] * 3


@pytest.mark.parametrize("free_bytes", [6_000, 16_000])
def test_batches_stay_within_the_cards_memory(free_bytes, machine, path):
    machine.free_bytes, machine.polls_a_launch = free_bytes, 100
    assert_as_one_at_a_time(study(checkpoint=path))  # A warning would tell of a move to the CPU.
    assert 1 + (free_bytes > 6_000) <= most_at_once(machine) < 8


def test_batches_that_take_turns_for_a_callback_give_their_memory_back(machine):
    machine.free_bytes = 6_000
    found = study(callback=lambda so_far: False, callback_every=10, backend="cupy")
    assert_as_one_at_a_time(found)


def test_a_batch_that_fails_beside_others_is_tried_alone(machine):
    def refuse_company(launch):
        if launch.beside and launch.kernel == "gpude_evolve":
            raise MemoryError("no room for the stacks")

    machine.on_launch = refuse_company
    found = study()
    assert {result.backend for result in cells(found)} == {"cupy"}
    assert_as_one_at_a_time(found)


def test_small_batches_go_whole_to_the_emptiest_card_and_large_ones_to_all(machine):
    def cards_by_population():
        cards = collections.defaultdict(set)
        for launch in real_launches(machine):
            cards[launch.args[0]["population"].item()].add(launch.device)
        return list(cards.values())

    assert_as_one_at_a_time(study(devices=[0, 1]))
    assert cards_by_population()[:2] == [{0}, {1}]
    assert all(len(cards) == 1 for cards in cards_by_population())
    machine.multiprocessors, machine.launches = 1, []
    assert_as_one_at_a_time(study(devices=[0, 1]))
    assert cards_by_population() == [{0, 1}] * len(ALGORITHMS)


def test_the_users_stream_stays_current_and_gets_the_users_work(machine):
    def objective(points):
        seen.add(streams.current.stream)
        return np.sum(points**2, axis=1)

    seen, mine = set(), sys.modules["cupy"].cuda.Stream(non_blocking=True)
    mine.use()
    problems = [sphere(), gpude.Problem(objective, sphere().bounds, vectorized=True), sphere(2)]
    gpude.study(problems, {"DE": gpude.DE(12)}, backend="cupy", **OPTIONS)
    assert seen == {mine} == {streams.current.stream}
    assert not any(launch.beside for launch in machine.launches_of("propose"))


def test_touching_memory_that_a_launch_still_owns_fails(machine):
    first = Gpu()
    second, slab = first.on_a_new_stream(), first.slab(2, np.zeros((1, 8), np.uint8))
    for touch in (second.download, lambda slab: second.write(slab, 0, np.ones((2, 4), np.uint8))):
        with pytest.raises(streams.RaceError, match="may not have ended"):
            touch(slab)
    assert not first.download(slab).any()
    assert isinstance(slab, arrays.ndarray) and not second.download(slab).any()


def test_threads_go_on_to_the_next_batch_but_never_pass_their_number(native, monkeypatch):
    working, seen, lock = [], set(), threading.Lock()

    def watched(self, cores, work, *rest, original=ThreadedLaunch.__init__):
        def watched_work():
            with lock:
                working.append(self)
                seen.add((len(working), len(set(working))))
            time.sleep(0.02)
            work()
            working.remove(self)

        original(self, cores, watched_work, *rest)

    monkeypatch.setattr(ThreadedLaunch, "__init__", watched)
    assert_as_one_at_a_time(study(backend=native, threads=3))
    assert max(seen) == (3, 2)
    seen.clear()
    study(backend=native, threads=2)
    assert max(seen) == (2, 1)


def test_a_callback_sees_the_very_result_that_it_stops(shared):
    def third_time(so_far):
        seen.append([result.nfev for result in cells(so_far)])
        return len(seen) == 3

    seen = []
    found = study(callback=third_time, **shared)
    assert seen[0] == [2 * 12] + [0] * 9
    assert [result.nfev for result in cells(found)] == seen[-1]
    assert seen[-1][2] > 0


def test_callback_every_sees_all_batches_at_the_same_generation(shared):
    seen = []

    def note(so_far):
        seen.append({int(age) for result in cells(so_far) for age in result.runs.nit})

    assert_as_one_at_a_time(study(callback=note, callback_every=10, **shared))
    assert seen == [{10}, {20}, {30}]


def test_ctrl_c_saves_every_batch_that_is_under_way(shared, path, monkeypatch):
    def launch(self, original=gpude._search.turns.Turn.launch):
        original(self)
        if next(launches) == 6:
            os.kill(os.getpid(), signal.SIGINT)

    launches, threads = iter(range(10**6)), threading.active_count()
    monkeypatch.setattr("gpude._search.turns.Turn.launch", launch)
    with pytest.raises(KeyboardInterrupt) as caught:
        study(checkpoint=path, **shared)
    so_far = [result.nfev for result in cells(caught.value.partial_result)]
    assert np.count_nonzero(so_far) > 1
    assert so_far == [result.nfev for result in cells(gpude.load(path))]
    assert not any(t.name.startswith("Thread") for t in threading.enumerate()[threads:])
    assert_as_one_at_a_time(study(checkpoint=path, **shared))


def test_runs_that_the_clock_stops_have_the_card_to_themselves(machine):
    study(backend="cupy")  # It compiles.
    machine.launches.clear()
    found = study(backend="cupy", max_generations=10**9, max_seconds=2)
    assert most_at_once(machine) == 1
    assert {gpude.Status.MAX_SECONDS} == {s for result in cells(found) for s in result.runs.status}
    assert_as_one_at_a_time(study(backend="cupy", max_seconds=3600))
    assert most_at_once(machine) > 1


def test_batches_get_equal_time_although_they_start_in_company(machine, monkeypatch):
    def take_time(launch):
        seconds = 0.2 * (launch.kernel == "gpude_evolve" and launch.args[0]["runs"].item() > 0)
        clock[0] += seconds
        return seconds

    clock = [time.monotonic()]
    machine.seconds_of, machine.polls_a_launch = take_time, 3
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    three, started = dict(list(ALGORITHMS.items())[:3]), clock[0]
    found = study(three, backend="cupy", max_generations=10**9, max_seconds=60)
    assert 59.5 < clock[0] - started < 60.5
    assert most_at_once(machine) > 1
    assert [result.nit for result in cells(found)] == pytest.approx([100] * 3, abs=6)


@pytest.mark.slow
def test_a_study_goes_on_in_a_thread_after_the_main_one_has_ended(native):
    script = (
        "import gpude, threading, time\n"
        "sphere = gpude.problems.get('sphere', 3)\n"
        "def work(wait):\n"
        "    wait and threading.main_thread().join()\n"
        "    both = {'a': gpude.DE(12), 'b': gpude.DE(13)}\n"
        "    found = gpude.study([sphere], both, runs=2, max_generations=9, backend='native')\n"
        "    print(found['sphere', 'b'].nfev)\n"
        "work(False)\n"
        "threading.Thread(target=work, args=[True]).start()\n"
    )
    done = python("-c", script)
    assert done.stdout.split() == ["260"] * 2, done.stderr
