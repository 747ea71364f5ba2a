"""CMA-ES needs as many evaluations as its author's own code does."""

import numpy as np
import pytest

from gpude._solve.cma import Cma

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]


@pytest.mark.parametrize(("condition", "least", "most"), [(1, 1100, 1800), (1e6, 3300, 5200)])
def test_evaluations_to_the_minimum_of_a_rotated_ellipsoid(condition, least, most):
    """Hansen's `cma` 4.6 takes about 1,500 and 4,000, and without negative weights 5,600."""
    weights = condition ** np.linspace(0, 1, 10)
    cma = Cma(np.full(10, 0.4), 0.2, 10, np.random.default_rng(1))
    while (values := (cma.ask() @ ROTATION) ** 2 @ weights).min() > 1e-10:
        cma.tell(values.argsort())
    assert least < 10 * cma.generation < most
