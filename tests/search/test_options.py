"""An option is declared once, and every way in takes it, saves it and compares it."""

import inspect

import pytest

import gpude
from gpude._search.options import DEFAULTS
from tests.support import sphere


@pytest.mark.parametrize("entry", [gpude.minimize, gpude.study, gpude.Optimizer])
def test_every_signature_shows_every_option_with_its_default(entry):
    parameters = inspect.signature(entry).parameters
    own = {"algorithm", "runs"} if entry is gpude.study else set()
    own |= {"polish"} if entry is gpude.Optimizer else set()  # It has no objective to call.
    for name in DEFAULTS.keys() - own:
        assert parameters[name].default == DEFAULTS[name]


def test_every_option_is_saved():
    settings = gpude.minimize(sphere(), max_generations=0, backend="numpy").settings
    assert DEFAULTS.keys() <= settings.keys()
