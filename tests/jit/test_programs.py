"""A quick batch of generated programs. `python -m tools.programs` runs any number."""

import numpy as np
import pytest

from gpude._jit.recording.symbolic import RULES
from tests.jit.support import graph_of, values_in_a_kernel, values_of
from tools.programs.grammar import drawn, function_of
from tools.programs.judging import POINTS, Verdict, judged, loaded
from tools.programs.shrinking import shrunk

BATCH = 50


@pytest.mark.parametrize("first", range(0, 4 * BATCH, BATCH))
def test_each_is_right_or_refused_and_most_are_taken(first):
    judgements = {seed: judged(drawn(seed), seed % 2) for seed in range(first, first + BATCH)}
    assert not {seed: found for seed, found in judgements.items() if found.verdict.is_fault}
    assert sum(found.verdict is Verdict.TAKEN for found in judgements.values()) > BATCH * 2 / 3


def test_their_derivatives_agree_with_differences():
    judgements = [judged(drawn(seed), seed % 2, slopes=True) for seed in range(1000, 1000 + BATCH)]
    assert not [found for found in judgements if found.verdict.is_fault]
    compared = [int(found.details) for found in judgements if found.verdict is Verdict.TAKEN]
    assert sum(compared) > 16 * BATCH  # Half of all.


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(4))
def test_a_kernel_gives_what_numpy_does(seed, native):
    graph = graph_of(loaded(drawn(seed))["objective"], POINTS)
    found = values_in_a_kernel(graph, POINTS, native)
    np.testing.assert_allclose(found, values_of(graph, POINTS), rtol=1e-9, atol=1e-9)


def test_a_planted_fault_is_found_and_shrunk(monkeypatch):
    monkeypatch.setitem(RULES, np.absolute, lambda a: a)

    def is_wrong(body):
        return judged(body).verdict is Verdict.WRONG

    body = next(filter(is_wrong, map(drawn, range(BATCH))))
    smallest = function_of(shrunk(body, is_wrong))
    assert len(smallest) < len(function_of(body))
    assert len(smallest.splitlines()) < 12
