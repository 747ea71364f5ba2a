"""What Python 3.14 adds. An older one is given the same behaviour where that is possible."""

import functools
import sys
from types import SimpleNamespace

import gpude
from gpude._base import signatures
from gpude._jit.agreement import Findings

BOX = [(-2, 2)] * 2


def test_a_placeholder_takes_the_point(monkeypatch):
    def distance(centre, x, power):
        return abs(x - centre).sum() ** power

    if not hasattr(functools, "Placeholder"):
        monkeypatch.setattr(functools, "Placeholder", object(), raising=False)
        monkeypatch.setattr("gpude._jit.trace.check", lambda *_: Findings())
    objective = gpude.jit(functools.partial(distance, 0.5, functools.Placeholder, 2))
    assert gpude.Problem(objective, BOX).evaluate([1, 2], "numpy") == 4


def test_annotations_are_not_evaluated(monkeypatch):
    if sys.version_info >= (3, 14):
        made = {}
        exec("def limit(x: Missing) -> Missing: return x[0] - 1", made)
        assert gpude.minimize(sum, BOX, constraints=made["limit"], max_generations=1).nfev
        return
    lazy = SimpleNamespace(Format=SimpleNamespace(FORWARDREF="unevaluated"))
    monkeypatch.setitem(sys.modules, "annotationlib", lazy)
    monkeypatch.setattr(signatures, "sys", SimpleNamespace(version_info=(3, 14)))
    monkeypatch.setattr(signatures, "inspect", SimpleNamespace(signature=lambda _, **given: given))
    assert signatures.signature_of(sum)["annotation_format"] == "unevaluated"
