"""An option is declared once, and every way in takes it, passes it on, saves it and compares it."""

import inspect
import pickle

import numpy as np
import pytest

import gpude
from gpude._base.result_settings import ProblemFacts, ResultSettings
from gpude._search.options import DEFAULTS, Options
from gpude.algorithms.shared.limits import Limits
from gpude.backends.layout import Layout
from tests import support
from tests.support import sphere

OPTIONS = inspect.signature(Options.checked).parameters
# A study has `algorithms` and no default for `runs`. An Optimizer has no objective to polish.
LACKING = {
    gpude.minimize: (),
    gpude.study: ("algorithm", "runs", "guesses"),
    gpude.Optimizer: ("polish", "guesses"),
}


@pytest.mark.parametrize("entry", LACKING)
def test_every_signature_shows_every_option_with_its_default(entry):
    parameters = inspect.signature(entry).parameters
    assert OPTIONS.keys() == vars(DEFAULTS).keys()
    for name in OPTIONS.keys() - LACKING[entry]:
        assert parameters[name].default == OPTIONS[name].default


@pytest.mark.parametrize("entry", LACKING)
def test_every_way_in_checks_every_option(entry):
    first = {gpude.study: [[sphere()], {"DE": gpude.DE()}], gpude.Optimizer: [sphere().bounds]}
    for name in OPTIONS.keys() - LACKING[entry]:
        options = {"runs": 1, "max_generations": 0, "backend": "numpy", name: "nonsense"}
        with pytest.raises((TypeError, ValueError), match=f"{name}='nonsense'"):
            entry(*first.get(entry, [sphere()]), **options)


def test_every_option_is_saved_in_the_declared_form():
    settings = gpude.minimize(sphere(), max_generations=0, backend="numpy").settings
    assert OPTIONS.keys() <= settings.keys() == ResultSettings.__annotations__.keys()
    assert settings["problem"].keys() == ProblemFacts.__annotations__.keys()


def test_a_pickled_optimizer_keeps_every_option():
    options = {"max_generations": 9, "xtol": 0.1, "record_at": [20], "x0": [1, 1, 1], "runs": [4]}
    optimizer = gpude.Optimizer(sphere().bounds, backend="numpy", **options)
    np.testing.assert_equal(
        pickle.loads(pickle.dumps(optimizer)).result.settings, optimizer.result.settings
    )


def test_a_kernel_gets_each_limit_in_the_type_of_its_annotation():
    spec = support.spec_of(sphere()).kernel_spec
    given = {name: kind(1.5) for name, kind in Limits.__annotations__.items()}
    spec = spec._replace(config=spec.config._replace(limits=Limits(**given)))
    settings = Layout(spec, pitch=4).settings(runs=1)
    assert {name: settings[name].item() for name in given} == given


def test_a_run_pauses_at_a_count_of_generations_alone():
    assert Limits(pause_generations=5).has_pauses
    assert not Limits().has_pauses
