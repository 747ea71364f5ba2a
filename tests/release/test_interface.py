"""A program written for a release keeps working: additions pass, and any other change fails."""

import json

import pytest

import gpude
from tests.release import calls

PINNED = json.loads((calls.DATA / "interface.json").read_text())
REQUIRED = "<class 'inspect._empty'>"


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


def broken_names():
    def is_kept(old, new):
        if isinstance(old, list):
            return isinstance(new, list) and keeps_signature(old, new)
        return old.keys() <= new.keys() if isinstance(old, dict) else old == new

    now = calls.surface()
    return [k for k, old in PINNED["names"].items() if k not in now or not is_kept(old, now[k])]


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
    now = calls.flags()
    for flag, (default, count, choices) in PINNED["flags"].items():
        assert now[flag][:2] == [default, count], flag
        assert set(choices) <= set(now[flag][2]), flag


def test_the_exit_codes_stand():
    assert calls.exit_codes() == PINNED["exits"]
