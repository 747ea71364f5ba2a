import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import gpude
from tests import support
from tests.emulator.machine import Machine

# One cache for all clones, and apart from the user's own, whose entries it would push out.
CACHES = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
os.environ.setdefault("GPUDE_CACHE_DIR", str(CACHES / "gpude-tests"))
os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


ON_CARDS = [pytest.param(name, marks=pytest.mark.gpu) for name in ("emulated", "card")]


def pytest_itemcollected(item):
    if "machine" in item.fixturenames:
        item.add_marker("gpu")


@pytest.fixture
def machine(monkeypatch):
    """Makes backend="cupy" run on emulated cards."""
    support.need_emulator()
    emulated = Machine()
    monkeypatch.setitem(sys.modules, "cupy", emulated.as_cupy())
    return emulated


@pytest.fixture
def native():
    support.need("native" in gpude.available_backends(), "there is no C++ compiler")
    return "native"


def _set_up_backend(request):
    if request.param == "emulated":
        request.getfixturevalue("machine")
        return "cupy"
    if request.param == "card":
        return support.need_card()
    return request.getfixturevalue("native") if request.param == "native" else "numpy"


@pytest.fixture(params=["numpy", "native", *ON_CARDS])
def backend(request):
    return _set_up_backend(request)


@pytest.fixture(params=["native", *ON_CARDS])
def compiled(request):
    return _set_up_backend(request)


@pytest.fixture(params=["numpy", "native"])
def cpu(request):
    return _set_up_backend(request)


@pytest.fixture(params=list(support.ALGORITHMS))
def algorithm(request):
    return support.ALGORITHMS[request.param]


@pytest.fixture(params=["jit", "plain"])
def marked(request):
    return gpude.jit if request.param == "jit" else lambda function: function


@pytest.fixture
def path(tmp_path):
    return tmp_path / "work.gpude"
