"""Each trap is right over its whole box, or refused for a true reason."""

import numpy as np
import pytest

import gpude
from tests.cases.traps import BOX, CASES
from tests.jit.support import assert_agrees, without_the_first_check

REFUSED = {
    "key_made_of_text": "has no text",
    "series_changed_in_a_branch": r"inplace=True.*`a = a.fillna",
    "traced_value_left_behind": "what earlier calls of the function have left",
    "slice_from_x_is_a_view": "changed in place under another name",
    "row_taken_in_a_branch": "changed in place under another name",
}
# Those with integrals are in test_integrals.py.
RIGHT = [name for name, (_, box, _) in CASES.items() if box is BOX and name not in REFUSED]
POINTS = np.random.default_rng(0).uniform([8, 0], [10, 10], (60, 2))


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    without_the_first_check(monkeypatch)


@pytest.mark.parametrize("name", RIGHT)
def test_it_is_right_on_both_sides_of_its_trap(name):
    function, box, args = CASES[name]
    points = np.vstack([POINTS, POINTS[:, ::-1], POINTS / 10])
    assert_agrees(function, "numpy", points=points, box=box, args=args)


def test_a_complex_root_of_a_negative_number_has_the_right_sign(cpu):
    function, box, _ = CASES["evanescent_gap"]
    assert_agrees(function, cpu, points=[[0.5, 1.1], [0.9, 1.6]] * np.ones(2), box=box)


@pytest.mark.parametrize("name", REFUSED)
def test_it_is_refused_with_its_line_and_a_reason(name):
    function, box, args = CASES[name]
    with pytest.raises(gpude.TraceError, match=rf"(?s)traps.py, line \d+:.*{REFUSED[name]}"):
        gpude.minimize(gpude.jit(function), box, args=args, backend="numpy")
    assert np.isfinite(function(np.ones(2), *args))
