"""Every function of every suite still gives the values that gpude gave when they were pinned.

The pins are gpude's own values, at four points for each of one or two dims, on the numpy backend
and without noise. They were written in a tree whose numpy backend passed the tests against the
official values and COCO's code, in test_suites.py and test_modern_suites.py. The official values
are not in the repository, so in a plain clone the pins stand in for them.

They show that a formula or its data has not changed at these points. They are no independent
evidence that it is right, and say nothing of other points, dims or backends, or of the noise. A
small change can go unseen in a component of a composition that has little weight at all four.
"""

import numpy as np
import pytest

from gpude.problems import cec_modern
from tools.make_pinned_values import NAMES, PATH, values

# Relative. Processors differ in the last bits of sines, exponentials and matrix factorisations.
TOLERANCE = 1e-10
# These amplify such differences, by ill-conditioned matrices, high frequencies or iteration. Each
# has the tolerance of its test against the official code.
LOOSER = {
    **dict.fromkeys(["cec2005/f22", "cec2005/f24", "cec2005/f25"], 1e-8),
    **dict.fromkeys(["bbob/f16", "bbob/f19", "bbob/f23"], 1e-8),
    **dict.fromkeys(["cec2011/t03", "cec2011/t04", "cec2011/t12", "cec2011/t13"], 1e-6),
    "cec2011/t10": 1e-9,
}


@pytest.fixture(scope="module")
def pins():
    """Reads each function's cases: a dim, an instance, and the values."""
    found = {}
    for line in PATH.read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            name, dim, instance, *numbers = line.split()
            case = int(dim), None if instance == "-" else int(instance), np.array(numbers, float)
            found.setdefault(name, []).append(case)
    return found


def assert_pinned(name, pins):
    for dim, instance, expected in pins[name]:
        np.testing.assert_allclose(
            values(name, dim, instance),
            expected,
            rtol=LOOSER.get(name, TOLERANCE),
            err_msg=f"{name} at dim {dim}",
        )


def test_every_function_has_finite_pins(pins):
    assert list(pins) == NAMES
    assert all(np.isfinite(case[-1]).all() for cases in pins.values() for case in cases)


@pytest.mark.parametrize("name", NAMES)
def test_a_function_keeps_its_values(name, pins):
    assert_pinned(name, pins)


@pytest.mark.parametrize("name", ["cec2017/f5", "cec2017/f11", "cec2022/f10"])
def test_a_planted_change_of_a_block_is_caught(name, pins, monkeypatch):
    """Changes one scale by a millionth, in a plain function, a hybrid and a composition."""
    scale, function = cec_modern.blocks.BLOCKS["rastrigin"]
    monkeypatch.setitem(cec_modern.blocks.BLOCKS, "rastrigin", (scale * (1 + 1e-6), function))
    with pytest.raises(AssertionError, match=name):
        assert_pinned(name, pins)
