import pytest

from gpude._jit.graph import Graph
from gpude._jit.nodes import InternalError
from gpude._jit.verifier import verify


@pytest.fixture(autouse=True)
def verified_graphs(monkeypatch):
    """Verifies every graph that a test builds.

    Faults are raised after the test, since the tracer or a traced `except` could catch them.
    """
    build, faults = Graph.__init__, []

    def build_and_verify(graph, output):
        build(graph, output)
        try:
            verify(graph, complete=False)
        except InternalError as fault:
            faults.append(fault)

    monkeypatch.setattr(Graph, "__init__", build_and_verify)
    yield faults
    if faults:
        raise faults[0]
