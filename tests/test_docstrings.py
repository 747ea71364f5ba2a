"""The docstrings of the public names: their form, and their examples."""

import dataclasses
import doctest
import enum
import inspect
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpydoc.docscrape import NumpyDocString

import gpude

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (gpude, gpude.problems, gpude.stats, gpude.plots, gpude.compat)
    for name in module.__all__
    if callable(getattr(module, name))
}
MEMBERS = {
    f"{name}.{member}": attribute
    for name, value in PUBLIC.items()
    for member, attribute in (vars(value) if isinstance(value, type) else {}).items()
    if member[0] != "_" and (inspect.isfunction(attribute) or isinstance(attribute, property))
}
METHODS = {name: member for name, member in MEMBERS.items() if inspect.isfunction(member)}


def says_what_it_is(docstring):
    """Whether it opens with a sentence. One that a dataclass or an enum made up does not."""
    opening = " ".join((docstring or "").partition("\n\n")[0].split())
    return bool(re.match(r"[A-Z`]\S* (\S+ )+?\S+[.:]( |$)", opening)) and "->" not in opening


@pytest.mark.parametrize("docstring", [None, "", "x", "Runs(number: int) -> None", "Something"])
def test_a_docstring_that_says_nothing_is_caught(docstring):
    assert not says_what_it_is(docstring)


def names_to_describe(value):
    if isinstance(value, enum.EnumType):
        return set(value.__members__)
    is_bare_error = isinstance(value, type) and not dataclasses.is_dataclass(value)
    if isinstance(value, property) or (is_bare_error and "__init__" not in vars(value)):
        return set()
    return {name for name in inspect.signature(value).parameters if name[0] != "_"} - {"self"}


@pytest.mark.parametrize("name", PUBLIC | MEMBERS)
def test_every_argument_and_result_is_described(name):
    value = (PUBLIC | MEMBERS)[name]
    assert says_what_it_is(value.__doc__)
    sections = NumpyDocString(inspect.getdoc(value))
    parameters, attributes = (
        {word for entry in sections[title] if entry.desc for word in entry.name.split(", ")}
        for title in ("Parameters", "Attributes")
    )
    assert parameters <= names_to_describe(value) <= parameters | attributes
    if inspect.isfunction(value):
        returns = inspect.signature(value).return_annotation not in (None, "None")
        assert bool(sections["Returns"]) == returns


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_its_example_runs(name, native, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "gpude": gpude}
    example = doctest.DocTestParser().get_doctest(
        (PUBLIC | METHODS)[name].__doc__, names, name, None, 0
    )
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert outcome.attempted
    assert not outcome.failed
