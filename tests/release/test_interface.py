"""A program written for a433961 keeps working: additions pass, and any other change fails."""

import pytest

import gpude
from tests.release import calls, pins
from tests.release.pins import keeps_signature

PINNED = pins.interface(calls.DATA)


def broken_names():
    return pins.broken_names(PINNED["names"], calls.surface())


def test_every_public_name_and_signature_stands():
    assert broken_names() == []


@pytest.mark.parametrize(
    ("replacement", "breaks"),
    [
        (lambda name, dim=None, noise=True, *, more=1: None, False),
        (lambda name, dim=None: None, True),
        (lambda name, size=None, noise=True: None, True),
        (lambda name, noise=True, dim=None: None, True),
        (lambda name, more=1, dim=None, noise=True: None, True),
        (lambda name, dim=None, noise=False: None, True),
        (lambda name, dim=None, noise=True, *, more: None, True),
    ],
    ids=["added", "removed", "renamed", "reordered", "inserted", "default", "required"],
)
def test_a_planted_change_of_a_signature_is_judged(replacement, breaks):
    old = PINNED["names"]["gpude.problems.get"]
    assert keeps_signature(old, calls._described(replacement)) != breaks


def test_a_planted_removal_is_caught(monkeypatch):
    monkeypatch.delattr(gpude.Table, "to_latex")
    assert broken_names() == ["Table.to_latex"]


def test_every_flag_stands_with_its_default_and_choices():
    pins.assert_flags_stand(PINNED["flags"])


def test_the_exit_codes_stand():
    assert calls.exit_codes() == PINNED["exits"]
