import pickle

import numpy as np
import pytest

import gpude
from tests.support import assert_same, python

FINISH = """
import pickle, sys
optimizer = pickle.load(open(sys.argv[1], "rb"))
optimizer.tell((pickle.load(open(sys.argv[2], "rb")) ** 2).sum(axis=1))
while not optimizer.done:
    optimizer.tell((optimizer.ask() ** 2).sum(axis=1))
optimizer.result.save(sys.argv[3])
"""


def finished(optimizer):
    while not optimizer.done:
        optimizer.tell((optimizer.ask() ** 2).sum(axis=1))
    return optimizer.result


@pytest.mark.parametrize("rounds", [0, 4])
def test_a_pickled_optimizer_goes_on_identically(rounds, backend):
    immediate = gpude.DE(12, updating="immediate")  # Its generations have several rounds.
    optimizer = gpude.Optimizer(
        iter([(-1, 1)] * 3), algorithm=immediate, runs=2, max_generations=4, backend=backend
    )
    for _ in range(rounds):
        optimizer.tell((optimizer.ask() ** 2).sum(axis=1))
    copy = pickle.loads(pickle.dumps(optimizer))
    assert_same(finished(copy), finished(optimizer))
    assert pickle.loads(pickle.dumps(optimizer)).done


def test_it_goes_on_in_a_new_process_between_ask_and_tell(tmp_path):
    optimizer = gpude.Optimizer(
        [(1e-3, 1)] * 3, log_scale=True, max_evaluations=200, backend="numpy"
    )
    optimizer.tell((optimizer.ask() ** 2).sum(axis=1))
    paths = [tmp_path / name for name in ("optimizer", "points", "result")]
    paths[1].write_bytes(pickle.dumps(optimizer.ask()))
    paths[0].write_bytes(pickle.dumps(optimizer))
    assert not python("-c", FINISH, *paths).stderr
    assert_same(gpude.load(paths[2]), finished(optimizer))
    assert np.all(optimizer.result.population >= 1e-3)
