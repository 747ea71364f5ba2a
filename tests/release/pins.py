"""Compares what this tree gives with what a release wrote into its folder of tests/data."""

import json
import zipfile

import numpy as np

import gpude
from tests import support
from tests.release import calls

REQUIRED = "<class 'inspect._empty'>"


def interface(folder):
    return json.loads((folder / "interface.json").read_text())


def keeps_signature(old, new):
    """The old parameters stand unchanged and in order, and no new one is needed or shifts them."""
    # A parameter that was required may gain a default, since every old call gives it.
    required = {name for name, _, default in old if default == REQUIRED}
    new = [[name, kind, REQUIRED if name in required else default] for name, kind, default in new]
    added = [parameter for parameter in new if parameter not in old]
    positional = [parameter for parameter in old if parameter[1] != "KEYWORD_ONLY"]
    return (
        [parameter for parameter in new if parameter in old] == old
        and new[: len(positional)] == positional
        and all(default != REQUIRED for _, _, default in added)
    )


def broken_names(pinned, now):
    def is_kept(old, new):
        if isinstance(old, list):
            return isinstance(new, list) and keeps_signature(old, new)
        return old.keys() <= new.keys() if isinstance(old, dict) else old == new

    return [name for name, old in pinned.items() if name not in now or not is_kept(old, now[name])]


def assert_flags_stand(pinned):
    now = calls.flags()
    for flag, (default, count, choices) in pinned.items():
        assert now[flag][:2] == [default, count], flag
        assert set(choices) <= set(now[flag][2]), flag


def arrays(label, results):
    return {
        f"{label}/{variant}/{name}": array
        for variant, result in results.items()
        for name, array in vars(result.runs).items()
    }


def assert_seeded(folder, label, found, tolerance_of):
    with np.load(folder / "seeded.npz") as pinned:
        keys = [key for key in pinned if key.startswith(f"{label}/")]
        assert keys
        for key in keys:
            tolerance = tolerance_of(key)
            np.testing.assert_allclose(found[key], pinned[key], tolerance, tolerance, err_msg=key)
            assert found[key].dtype == pinned[key].dtype, key


def results_in(outcome):
    if isinstance(outcome, gpude.Result):
        return [outcome]
    return [result for problem in outcome for result in outcome[problem].values()]


def assert_holds(now, stored):
    """Every stored setting is there with its value. Later releases may add others."""
    for name, value in stored.items():
        if isinstance(value, dict):
            assert_holds(now[name], value)
        else:
            np.testing.assert_equal(now[name], value, name)


def format_versions(folder):
    versions = set()
    for path in folder.glob("*.gpude"):
        with zipfile.ZipFile(path) as archive:
            versions.add(json.loads(archive.read("gpude.json"))["version"])
    return versions


OPENING = """
import pickle, sys
for path in sys.argv[1:]:
    for name in [name for name in sys.modules if name.partition(".")[0] in ("gpude", "tests")]:
        del sys.modules[name]
    with open(path, "rb") as file:
        pickle.load(file)
    import gpude
    gpude.jit(abs)
    print(path)
"""


def assert_pickles_open_before_gpude_is_imported(folder):
    paths = sorted(map(str, folder.glob("*.pickle")))
    done = support.python("-c", OPENING, *paths)
    assert paths
    assert done.stdout.splitlines() == paths, done.stderr
