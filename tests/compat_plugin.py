"""A pytest plugin that puts our function in the place of SciPy's, for SciPy's own tests."""

import inspect

import pytest

from gpude.compat import differential_evolution

# Tests that name one of these reach into SciPy's solver.
PRIVATE = ("DifferentialEvolutionSolver", "dummy_solver", "_ConstraintWrapper")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    sources = {item: inspect.getsource(item.function) for item in items}
    items[:] = [
        item
        for item, source in sources.items()
        if "differential_evolution(" in source.replace("ion,", "ion(")
        and not any(name in source for name in PRIVATE)
    ]
    for item in items:
        item.module.differential_evolution = differential_evolution
