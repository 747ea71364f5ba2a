"""Finite differences on a surface."""

from collections.abc import Callable

import numpy as np

from gpude._base.typing import Array
from gpude._local.surface import Surface

# In a surface's coordinates, where 1 is about a thousandth of a variable's size. The errors are
# least near the cube root of the precision for a central difference, and its square root otherwise.
CENTRAL_STEP, FORWARD_STEP = 1e-3, 1e-5


def slopes(
    surface: Surface, function: Callable[[Array], Array], centre: Array, at_centre: Array | None
) -> Array:
    """Gives a row for each variable. With the values `at_centre`, it takes forward differences.

    One side does if the other has no value.
    """
    if at_centre is not None:
        sizes = np.where(centre + FORWARD_STEP > surface.upper, -FORWARD_STEP, FORWARD_STEP)
        found = (function(centre + np.diag(sizes)).T - at_centre.reshape(-1, 1)).T / sizes[:, None]
        if np.isfinite(found).all():
            return np.asarray(found)
    steps = surface.both_ways(centre, CENTRAL_STEP)
    places, values = steps.reshape(2, surface.dim, -1).diagonal(0, 1, 2), function(steps)
    values = values.reshape(2, surface.dim, -1)
    found = (values[0] - values[1]) / (places[0] - places[1])[:, None]
    if np.isfinite(found).all():
        return np.asarray(found)
    missing = ~np.isfinite(values).all(axis=2)
    values[missing], places = function(centre[None])[0], np.where(missing, centre, places)
    found = (values[0] - values[1]) / (places[0] - places[1])[:, None]
    return np.where(np.isfinite(found), found, 0)
