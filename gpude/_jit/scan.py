"""`gpude.scan`: a recurrence that is a loop in the kernel."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gpude._base.checks import shown
from gpude._base.public import public

_State = TypeVar("_State")


@public
def scan(
    step: Callable[[_State, Any], tuple[_State, object]],
    state: _State,
    data: ArrayLike | tuple[ArrayLike, ...],
) -> tuple[_State, Any]:
    """Runs `state, output = step(state, item)` for each item of some data.

    In a `jit` function `step` is traced once, however long the data is. It works without `jit` too.

    Parameters
    ----------
    step : callable
        Takes the state and an item, and returns the next state and an output, which may be None.
    state : number, array, or a tuple, list or dict of those
        The first state. An output may take the same forms.
    data : array_like, or a tuple of those
        The items, along the first axis. For a tuple of arrays, an item is a tuple.

    Returns
    -------
    state
        The last state.
    outputs
        The outputs of all steps, stacked.

    Examples
    --------
    >>> total, totals = gpude.scan(lambda total, k: (total + k, total + k), 0.0, [1, 2, 3])
    >>> totals.tolist()
    [1.0, 3.0, 6.0]
    """
    columns = checked_columns(step, data)
    outputs = []
    for items in zip(*columns):
        state, output = checked_pair(step(state, items if isinstance(data, tuple) else items[0]))
        # The next step may change an array in place.
        outputs.append(output if isinstance(output, float | None) else copy.deepcopy(output))
    return state, _stacked(outputs)


def checked_columns(step: object, data: Any) -> list[Any]:
    if not callable(step):
        raise TypeError(f"step={shown(step)}: give a function of the state and an item.")
    columns = list(data) if isinstance(data, tuple) else [data]
    lengths = [len(column) if np.ndim(column) else 0 for column in columns]
    if len(set(lengths)) != 1 or not lengths[0]:
        raise ValueError(
            f"data has lengths {lengths}: give an array with at least one item, or a tuple of "
            "arrays that are equally long."
        )
    return columns


def checked_pair(returned: object) -> Sequence[Any]:
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise TypeError(
            f"step returned {shown(returned)}: return (state, output) or (state, None)."
        )
    return returned


def _stacked(outputs: list[Any]) -> Any:
    first = outputs[0]
    if isinstance(first, dict):
        return {name: _stacked([output[name] for output in outputs]) for name in first}
    if isinstance(first, tuple | list):
        return getattr(first, "_make", type(first))(map(_stacked, map(list, zip(*outputs))))
    return None if first is None else np.array(outputs)
