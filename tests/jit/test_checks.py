"""The checks alone stop a wrong search, when one of the tracer's safeguards is taken out."""

import collections
import copy
import ctypes
import math
import operator

import numpy as np
import pytest

import gpude
from gpude._jit.interpreter import guard, paths, protocols, reach, unfollowed
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.interpreter.heap import Heap
from gpude._jit.interpreter.iteration import TrackedIterator
from gpude._jit.interpreter.locations import RandomStream
from gpude._jit.recording import operators, traced
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.symbolic import RULES
from gpude._jit.rules import pandas_objects, python_containers
from tests.cases.traps import CASES
from tests.jit.support import without_the_first_check

OPTIONS = {"seed": 1, "max_evaluations": 3000, "backend": "numpy"}


def nothing(*args, **options):
    return None


def keeps_the_first_exception(patch):
    patch.setattr(paths.Merger, "_exceptions", lambda self, a, b: a)


def ignores_the_order_of_keys(patch):
    patch.setattr(python_containers, "_are_alike", lambda items: True)


def reads_text(patch):
    patch.setattr(unfollowed, "_looks_up_text", nothing)


def compares_merged_objects(patch):
    patch.setitem(STAND_INS, operator.is_, operator.is_)


def shares_iterators(patch):
    patch.setattr(TrackedIterator, "advance", lambda self, state: setattr(self, "state", state))


def shares_random_generators(patch):
    patch.setattr(RandomStream, "state", b"")


def leaves_operators_unfollowed(patch):
    patch.setattr(protocols, "redirected", nothing)
    runs_unknown_code(patch)


def runs_unknown_code(patch):
    patch.setattr(guard, "_effect", lambda *_: guard.Effect.NONE)
    patch.setattr(reach.Reach, "_parts", lambda *_: ([], False))


def copies_outdated_arrays(patch):
    patch.setitem(STAND_INS, copy.deepcopy, copy.deepcopy)
    patch.setattr(Heap, "deeply_visible", lambda self, value: value)


def forgets_views(patch):
    patch.setattr(Heap, "link", nothing)


def overlooks_what_a_round_changes(patch):
    patch.setattr(Heap, "differences", lambda *_: [])
    forgets_views(patch)


def rounds_large_integers(patch):
    patch.setattr(operators, "require_exact_remainder", nothing)


def takes_a_fill_value_for_a_place(patch):
    moved = pandas_objects.Labelled._moved
    patch.setattr(
        pandas_objects.Labelled, "_moved", lambda self, at, _=0: moved(self, at.fillna(0))
    )


def widens_narrow_integers(patch):
    patch.setattr(traced, "as_integer", traced.Traced)


def multiplies_to_make_complex(patch):
    patch.setitem(RULES, "complex", lambda real, _: Complex(real, real * 0.0))


FAULTS = {
    "exception_carries_a_value": keeps_the_first_exception,
    "keys_in_another_order": ignores_the_order_of_keys,
    "key_made_of_text": reads_text,
    "identity_after_a_branch": compares_merged_objects,
    "generator_in_both_branches": shares_iterators,
    "seeded_draws_in_a_branch": shares_random_generators,
    "own_in_place_operator": leaves_operators_unfollowed,
    "series_changed_in_a_branch": runs_unknown_code,
    "array_in_a_deep_copy": copies_outdated_arrays,
    "slice_from_x_is_a_view": forgets_views,
    "rows_changed_in_a_long_loop": overlooks_what_a_round_changes,
    "large_integers_in_a_long_loop": rounds_large_integers,
    "shift_with_a_fill_value": takes_a_fill_value_for_a_place,
    "narrow_integers_wrap": widens_narrow_integers,
    "evanescent_gap": multiplies_to_make_complex,
}


@pytest.fixture(autouse=True)
def nothing_has_passed(monkeypatch):
    monkeypatch.setattr("gpude._jit.trace._PASSED", collections.OrderedDict())


@pytest.mark.parametrize("name", FAULTS)
def test_the_first_check_finds_the_fault_and_owns_it(name, monkeypatch):
    FAULTS[name](monkeypatch)
    function, box, args = CASES[name]
    with pytest.raises(gpude.TraceError, match=r"but its trace gives.*the fault is gpude's"):
        gpude.minimize(gpude.jit(function), box, args=args, **OPTIONS)


@pytest.mark.parametrize(
    "is_rare",
    [
        lambda x: abs(x[0] - 3.3) < 0.002,
        lambda x: x[0] > 9.9 and x[1] < 0.1 and 5 < x[2] < 5.2,
        lambda x: np.sum((x - 7) ** 2) < 0.3,
    ],
)
def test_the_first_check_walks_to_a_rare_branch(is_rare, monkeypatch):
    monkeypatch.setitem(RULES, np.ptp, np.max)
    monkeypatch.setattr("gpude._jit.checking._LEAST_PROBING", 10)
    monkeypatch.setattr("gpude._jit.checking._MOST_PROBING", 10)
    with pytest.raises(gpude.TraceError, match="the fault is gpude's"):
        gpude.minimize(
            gpude.jit(lambda x: np.ptp(x) if is_rare(x) else 0), [(0, 10)] * 3, **OPTIONS
        )


@pytest.mark.parametrize("wrong", [100.0, np.nan])
def test_the_last_check_sees_a_trace_that_hides_the_optimum(wrong, monkeypatch):
    def hidden(x):
        return np.sum((x - 5) ** 2) + (np.ptp(x[:1]) if np.sum((x - 5) ** 2) < 0.01 else 0)

    without_the_first_check(monkeypatch)
    monkeypatch.setitem(RULES, np.ptp, lambda a: wrong + 0 * a[0])
    with pytest.raises(
        gpude.TraceError, match=r"near the best point.*the fault is gpude's"
    ) as caught:
        gpude.minimize(gpude.jit(hidden), [(0, 10)] * 2, **OPTIONS)
    assert caught.value.partial_result.fun == pytest.approx(0.01, abs=1e-4)


def test_a_best_value_that_is_only_rounding_noise_is_named_as_such(native):
    def cancelling(x):  # It is zero, but a kernel adds the terms in another order than NumPy.
        terms = 1e16 * np.sin(x[0] + np.arange(64))
        return np.sum(np.concatenate([terms, -terms])) + x[0]

    with pytest.warns(UserWarning, match="rounding noise"):
        result = gpude.minimize(gpude.jit(cancelling), [(0, 1)], **OPTIONS | {"backend": native})
    assert "rounding noise" in result.message


def test_a_function_that_gives_two_answers_is_told_from_a_wrong_trace():
    def from_the_c_library(x):
        return x[0] + ctypes.CDLL(None).rand()

    with pytest.raises(gpude.TraceError, match=r"and then .* at the same point.*changing state"):
        gpude.minimize(gpude.jit(from_the_c_library), [(0, 1)], **OPTIONS)


def test_an_exception_at_a_probe_does_not_reach_the_user():
    def steep(x):
        return (x[0] - 0.5) ** 2 + math.sqrt(1.99 - x[0] - x[1]) * 0

    assert gpude.minimize(gpude.jit(steep), [(0, 1)] * 2, **OPTIONS).fun < 1e-12
