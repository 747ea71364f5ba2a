"""Saved results and studies."""

import json
import zipfile

import numpy as np
import pytest

import gpude
from gpude import DE
from tests import support
from tests.support import assert_same, sphere

DATA = support.ROOT / "tests" / "data"
OPTIONS = {"algorithm": DE(12, F=0.7), "runs": 3, "seed": 1, "max_generations": 40}


def test_a_result_comes_back_whole(path):
    options = {
        "init": np.eye(5, 3),
        "x0": [1, 2, 3],
        "target": -np.inf,
        "record_at": [9],
        "record_levels": [1],
    }
    result = gpude.minimize(
        sphere(),
        algorithm=DE(F=[0.5, 1]),
        runs=[7, 2],
        seed=2**64 - 1,
        max_generations=3,
        backend="numpy",
        **options,
    )
    result.save(path)
    loaded = gpude.load(path)
    assert_same(loaded, result)
    np.testing.assert_equal(loaded.settings, result.settings)
    assert (loaded.seed, loaded.backend, repr(loaded)) == (2**64 - 1, "numpy", repr(result))
    assert loaded.settings["versions"]["gpude"] == gpude.__version__
    with zipfile.ZipFile(path) as archive:
        assert json.loads(archive.read("gpude.json"), parse_constant=pytest.fail)["version"] == 3


def test_version_1_files_still_open(path):
    result = gpude.load(DATA / "result-v1.gpude")
    assert_same(result, gpude.minimize(sphere(), backend="numpy", **OPTIONS))
    study = gpude.load(DATA / "study-v1.gpude")
    assert (study.problems, study.algorithms) == (["sphere"], list(support.OF_THE_FIRST_RELEASE))
    assert (study["sphere", "DE"].runs.x == result.runs.x).all()
