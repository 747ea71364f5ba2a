"""Checks what a call of `fit` says of the parameters: their names, bounds and starts."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpude._base import checks
from gpude._base.per_run import PerRun
from gpude._base.signatures import signature_of
from gpude._base.typing import Array
from gpude._fit.boxes import Boxes
from gpude._fit.rows import Rows, refuse_per_run_parts
from gpude._problem.box import checked_bounds

_MOST_PARAMETERS = 100  # A descent keeps several matrices of their square on its stack.
_BY_POSITION = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD


def names_of(model: Callable[..., Any], count: int) -> tuple[str, ...]:
    """The names of the model's parameters. Those that it takes as `*p` are p0, p1 and so on."""
    if not callable(model):
        raise TypeError(f"model={checks.shown(model)}: give a function model(xdata, *parameters).")
    try:
        signature, outermost = signature_of(model), signature_of(model, follow_wrapped=False)
    except (TypeError, ValueError):
        return tuple(f"p{j}" for j in range(count))
    parameters = signature.parameters.values()
    names = [one.name for one in parameters if one.kind in _BY_POSITION][1:]
    try:
        outermost.bind(*range(1 + count))
    except TypeError:
        raise ValueError(
            f"bounds has {count} pairs, and the model's arguments are {signature}: write it as "
            "model(xdata, *parameters), and give a (low, high) pair for each parameter."
        ) from None
    rest = next((one.name for one in parameters if one.kind is one.VAR_POSITIONAL), "p")
    return (*names[:count], *(f"{rest}{j}" for j in range(count - len(names))))


def checked_parameters(
    bounds: Any, p0: Any, batch: tuple[int, ...], real: np.dtype[Any]
) -> tuple[Boxes, Array | None, Array]:
    """Gives the boxes, the starts, and whether they can be used. Each has one row or one a set.

    A fault in what all data sets share is an error. In a `PerRun` entry it spoils that fit alone.
    """
    are_shared = not (isinstance(p0, PerRun) or isinstance(bounds, PerRun))
    if isinstance(bounds, PerRun):
        pairs = _all_rows("bounds", bounds, batch)
        if pairs.ndim != 3 or pairs.shape[2] != 2 or not pairs.shape[1]:
            raise ValueError(
                f"bounds={bounds!r}: give each data set a (low, high) pair for each parameter."
            )
    else:
        pairs = _shared_bounds(bounds)[None]
    if (dim := pairs.shape[1]) > _MOST_PARAMETERS:
        raise ValueError(
            f"bounds has {dim:,} parameters, and fit takes up to {_MOST_PARAMETERS}. For more, "
            "give the sum of squares to gpude.solve."
        )
    lower, upper, starts = pairs[..., 0], pairs[..., 1], None
    if p0 is not None:
        starts = _checked_starts(p0, batch, dim)
        is_inside = (lower <= starts) & (starts <= upper) & np.isfinite(starts)
        if are_shared and not is_inside.all():
            j = is_inside[0].argmin()
            raise ValueError(
                f"p0[{j}]={starts[0, j]}: give a finite number from {lower[0, j]} to {upper[0, j]}."
            )
    elif np.isinf(pairs).any():
        *_, j, _ = np.argwhere(np.isinf(pairs))[0]
        raise ValueError(
            f"bounds has an infinite end for parameter {j}, so there is no telling where to look: "
            "give finite bounds, or give p0."
        )
    boxes = Boxes.of(pairs, starts)
    is_posed = (lower <= upper) & (np.abs([boxes.low, boxes.high]) < np.finfo(real).max).all(axis=0)
    is_posed = (is_posed & (starts is None or is_inside)).all(axis=1)
    if are_shared and not is_posed.all():
        raise ValueError(
            f"bounds={checks.shown(bounds)} would overflow {real}: rescale the parameters."
        )
    if not is_posed.any():
        raise ValueError(
            "No data set has usable bounds and p0: give each a (low, high) pair for each "
            "parameter, with the lower bound first and any p0 between the two."
        )
    return boxes, starts, is_posed


def _shared_bounds(bounds: Any) -> Array:
    if bounds is None or isinstance(bounds, Mapping):
        raise TypeError(
            f"bounds={checks.shown(bounds)}: give a list with a (low, high) pair for each "
            "parameter, in the model's order. With p0, a pair may be (-np.inf, np.inf)."
        )
    refuse_per_run_parts("bounds", bounds)
    if isinstance(bounds, tuple) and len(bounds) == 2 and _are_lower_and_upper(*bounds):
        raise ValueError(
            f"bounds={checks.shown(bounds)} looks like curve_fit's (lower, upper): give a "
            "(low, high) pair for each parameter, such as [(0, 1), (-5, 5)]."
        )
    return checked_bounds("bounds", bounds, allow_infinite=True)


def _are_lower_and_upper(first: Any, second: Any) -> bool:
    """Whether they cannot be two pairs."""
    return min(np.ndim(first), np.ndim(second)) == 0 or np.inf in (*first[:1], *second[:1])


def _checked_starts(p0: Any, batch: tuple[int, ...], dim: int) -> Array:
    if isinstance(p0, PerRun):
        starts = _all_rows("p0", p0, batch)
        starts = starts[:, None] if starts.ndim == 1 else starts
    else:
        refuse_per_run_parts("p0", p0)
        starts = np.atleast_1d(checks.real_array("p0", p0))[None]
    if starts.shape[1:] != (dim,):
        raise ValueError(
            f"p0 has shape {starts.shape[1:]} for a data set, and bounds has {dim} pairs: give a "
            "number for each parameter, or gpude.PerRun(p0) with such a row for each data set."
        )
    return starts


def _all_rows(name: str, given: PerRun, batch: tuple[int, ...]) -> Array:
    return Rows.per_run(name, given, batch).take(np.arange(math.prod(batch)))
