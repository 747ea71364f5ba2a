"""`in`, and the comparison of lists and tuples."""

import operator
from collections.abc import ValuesView
from typing import Any

import numpy as np

from gpude._jit.interpreter.calls import STAND_INS, Instead, followed
from gpude._jit.interpreter.interpreter import current_interpreter
from gpude._jit.interpreter.iteration import (
    TrackedIterator,
)
from gpude._jit.interpreter.paths import is_numeric
from gpude._jit.interpreter.reach import Reach
from gpude._jit.recording.loop import any_of
from gpude._jit.recording.symbolic import holds_traced, rule_of
from gpude._jit.recording.traced import Traced, lift
from gpude._jit.rules.pandas_objects import Labelled
from gpude._jit.rules.python_types import as_bool


@rule_of(operator.contains, table=STAND_INS)
def _contains(items: Any, value: Any) -> Any:
    session = current_interpreter()
    if session.has_text and Reach([value, list(items) if type(items) is dict else items]).has_text:
        return session.without_text()
    if isinstance(items, TrackedIterator):
        return Instead(_is_among, [items, value])
    if not holds_traced([list(items) if isinstance(items, ValuesView) else items, value]):
        return NotImplemented
    if Labelled.claims(items):
        items = items.index if items.ndim == 1 else items.columns
    if isinstance(items, np.ndarray | Traced):
        return as_bool(lift(np.any(items == value)))
    listed = session.call(list, items)
    if not all(is_numeric(item) and not np.ndim(item) for item in (value, *listed)):
        return Instead(_is_among, [listed, value])
    return as_bool(lift(any_of([False, *(np.any(item == value) for item in listed)])))


@followed
def _is_among(items: Any, value: Any) -> bool:
    for item in items:  # noqa: SIM110
        if item == value:
            return True
    return False


def compared(compare: Any, a: Any, b: Any) -> Any:
    if isinstance(a, Traced) != isinstance(b, Traced) and compare in (operator.eq, operator.ne):
        value, other = (a, b) if isinstance(a, Traced) else (b, a)
        if isinstance(other, str | None) and not value.shape:
            return compare is operator.ne
    is_pair = type(a) in (list, tuple) and type(a) is type(b) and holds_traced([a, b])
    return Instead(_compared_in_turn, [compare, a, b]) if is_pair else NotImplemented


@followed
def _compared_in_turn(compare: Any, a: Any, b: Any) -> Any:
    for first, second in zip(a, b):
        if not first == second:  # noqa: SIM201
            return bool(compare(first, second))
    return compare(len(a), len(b))
