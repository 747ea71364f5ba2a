"""Finite differences on a surface."""

from collections.abc import Callable

import numpy as np

from gpude._base.typing import Array
from gpude._local.surface import Surface

# In a surface's coordinates. That is about a millionth of a variable's size, near the cube root
# of the precision, at which a central difference has its least error.
DIFFERENCE_STEP = 1e-3


def slopes(surface: Surface, function: Callable[[Array], Array], centre: Array) -> Array:
    """Central differences, a row for each variable. One side does if the other has no value."""
    steps = surface.both_ways(centre, DIFFERENCE_STEP)
    places, values = steps.reshape(2, surface.dim, -1).diagonal(axis1=1, axis2=2), function(steps)
    values = values.reshape(2, surface.dim, -1)
    if (missing := ~np.isfinite(values).all(axis=2)).any():
        values[missing], places = function(centre[None])[0], np.where(missing, centre, places)
    found = (values[0] - values[1]) / (places[0] - places[1])[:, None]
    return np.where(np.isfinite(found), found, 0)
