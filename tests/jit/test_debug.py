"""The switch GPUDE_DEBUG."""

import re

import numpy as np
import pytest
from scipy.integrate import odeint

import gpude
from gpude._jit.nodes import Apply, InternalError, Node
from gpude._jit.recording.traced import Traced
from tests import support

BOX = [(0, 2)] * 3
OPTIONS = {"seed": 1, "max_evaluations": 40, "algorithm": gpude.DE(8), "backend": "numpy"}


@gpude.jit
def bowl(x):
    return np.sum((x - 1) ** 2)


@pytest.fixture
def printed(monkeypatch, capsys):
    def run(value, *args, **options):
        monkeypatch.setenv("GPUDE_DEBUG", value)
        gpude.minimize(*args, **OPTIONS | options)
        out, err = capsys.readouterr()
        assert not out
        return err

    return run


@pytest.mark.parametrize("value", ["graph", "source", "graph,source", "source, graph", ""])
def test_each_call_prints_what_is_asked_for(value, cpu, printed):
    text = printed(value, bowl, BOX, backend=cpu)
    assert text.count("gpude: graph of bowl") == text.count("= input x") == ("graph" in value)
    assert text.count("gpude: source of bowl") == text.count("traced_scores") == ("source" in value)
    assert printed(value, bowl, BOX, backend=cpu) == text
    assert not printed("", bowl, BOX, backend=cpu)


def test_the_documented_graph_is_what_is_printed(printed):
    text = printed("graph", gpude.jit(lambda x: np.sum((x - 1) ** 2)), BOX)
    assert f"```text\n{text.strip()}\n```" in (support.ROOT / "docs/objectives.md").read_text()


def test_a_cached_built_in_trace_is_printed_again(printed):
    problem = gpude.problems.get("sphere", 3)
    assert not printed("", problem)
    assert "source of a built-in problem" in printed("source", problem)


def test_constraints_per_run_data_and_mutations_are_printed(printed):
    def halfway(a, b):
        return (a + b) / 2

    def limit(x):
        return x[0] - 3

    text = printed(
        "graph,source",
        gpude.jit(lambda x, y: np.sum((x - y) ** 2)),
        BOX,
        args=(gpude.PerRun([0.5, 1.5]),),
        constraints=gpude.jit(limit),
        algorithm=gpude.DE(8, strategy=halfway),
    )
    assert "graph of <lambda>\n" in text and "graph of limit\n" in text
    assert "source of <lambda>, for all runs" in text and "per_run_input 0" in text
    assert "graph of strategy=halfway" in text and "source of strategy=halfway" in text


def test_loop_bodies_are_set_off(printed):
    def nested(x):
        def step(level, item):
            return odeint(lambda y, t: -x[0] * y, [level], [0, item])[-1, 0], level

        return np.sort(gpude.scan(step, x[1], np.array([0.1, 0.2]))[1]).cumsum() @ x[:2]

    text = printed("graph", gpude.jit(nested), BOX)
    assert re.search(r"^%\d+ = iterate\(.*limit=2\) \{\n    %\d+: \(\) = carry", text, re.M)
    assert re.search(r"^    %.* = ode\(.*\{\n(        .*\n)+        slope %\d+\n    \}", text, re.M)
    assert re.search(r"^    next %.*\n\}", text, re.M)


def test_a_graph_that_fits_no_kernel_still_runs_on_numpy(printed):
    large = gpude.jit(lambda x: np.cumsum(x[0] * np.ones(40_000))[-1])
    assert "No kernel can be generated" in printed("source", large, BOX)


@pytest.mark.parametrize("value", ["1", "graphs", "graph,kernel", "graph,"])
def test_an_unknown_value_is_an_error(value, printed):
    with pytest.raises(ValueError, match=f"GPUDE_DEBUG='{value}'.*'source' or 'graph,source'"):
        printed(value, bowl, BOX)


def test_the_switch_runs_the_verifier(printed, monkeypatch, verified_graphs):
    monkeypatch.setattr(Traced, "__neg__", lambda x: Traced(Node(Apply("negative"), [x.node], ())))
    with pytest.raises(InternalError, match="bug in gpude"):
        printed("graph", gpude.jit(lambda x: -x), BOX)
    verified_graphs.clear()
