"""A program written for bde3435 keeps working: additions pass, and any other change fails."""

import importlib

import gpude
from tests.release import pins
from tests.release.bde3435 import calls

PINNED = pins.interface(calls.DATA)


def test_every_public_name_and_signature_stands():
    assert pins.broken_names(PINNED["names"], calls.surface()) == []


def test_a_planted_removal_is_caught(monkeypatch):
    monkeypatch.delattr(gpude.Study, "scores")
    assert pins.broken_names(PINNED["names"], calls.surface()) == ["Study.scores"]


def test_every_flag_stands_with_its_default_and_choices():
    pins.assert_flags_stand(PINNED["flags"])


def test_the_exit_codes_stand():
    assert calls.exit_codes() == PINNED["exits"]


def test_every_module_path_imports_and_has_the_public_names_that_it_defined():
    for path, names in PINNED["modules"].items():
        module = importlib.import_module(path)
        for name in names:
            assert getattr(module, name) is getattr(gpude, name)
