"""Traces a marked function, and checks the trace against the function."""

import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpude._jit.rules  # noqa: F401  (It registers its rules.)
from gpude._base.typing import Array
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.decorator import BuiltIn, Jit
from gpude._jit.graph import MAX_OPERATIONS, Graph, Node, TraceError, watching_errors
from gpude._jit.recording.traced import Traced, lift
from gpude._jit.rules.namespace import Namespace

_LIBRARIES = (
    Path(__file__).parents[1],
    Path(np.__file__).parent,
    Path(np.__file__).parents[1] / "scipy",
)
_HIDDEN_STATE = (
    "A jit function must depend on x and on fixed data alone, since randomness or a changing "
    "state would be frozen into the kernel. Remove it, or drop @gpude.jit."
)


class Trace(NamedTuple):
    returned: Traced
    graph: Graph  # Its output is those values, flattened.


def trace(marked: Jit, args: Sequence[Any], samples: Array) -> Trace:
    """What the function returns for any point. `samples` are the points to check that at."""
    x = Traced(Node("input", (), samples.shape[1:], "x"))
    if isinstance(marked, BuiltIn):
        noise = [Traced(Node("input", (), (), "noise"))] if marked.noisy else []
        traced = lift(marked.function(x, *noise))
        return Trace(traced, graph_of(traced.reshape(-1)))

    # The function's own exceptions arrive here, unchanged. Any later one is about tracing.
    with np.errstate(all="ignore"):
        expected = [marked.function(sample.copy(), *args) for sample in [*samples, samples[0]]]
    function = marked.function
    if not hasattr(function, "__name__") and hasattr(type(function).__call__, "__code__"):
        function = function.__call__  # type: ignore[operator]
    try:
        with np.errstate(all="ignore"), watching_errors() as raised:
            returned = Namespace().rebind(function)(x, *args)
    except Exception as error:
        raise _located(error) from error
    # If the function caught a refusal, the trace holds only its fallback. Refusals that NumPy
    # catches while it tries ways to convert a value never pass through a user's line.
    for caught in filter(_users_line, raised):
        raise _located(caught)
    try:
        traced = lift(returned)
    except TraceError:
        raise TraceError(f"{_name(marked)} returned {returned!r}. Return a number.") from None
    graph = graph_of(traced.reshape(-1))
    _check(marked, graph, samples, np.array(expected, np.float64).reshape(len(expected), -1))
    return Trace(traced, graph)


def graph_of(traced: Traced) -> Graph:
    graph = Graph(traced.node)
    if len(graph.nodes) > MAX_OPERATIONS:
        raise TraceError(
            f"The trace has {len(graph.nodes):,} operations, and the limit is {MAX_OPERATIONS:,}. "
            "Python loops are written out in full: replace the long ones by array operations."
        )
    return graph


def _name(marked: Jit) -> str:
    return getattr(marked, "__name__", repr(marked.function))


def _check(marked: Jit, graph: Graph, samples: Array, expected: Array) -> None:
    if not np.array_equal(expected[0], expected[-1], equal_nan=True):
        raise TraceError(
            f"{_name(marked)} gave {expected[0]} and then {expected[-1]} at the same point. "
            + _HIDDEN_STATE
        )
    evaluate = BatchedGraph(graph, np.dtype(np.float64))
    found, expected = evaluate(samples), expected[:-1]
    same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    with np.errstate(all="ignore"):
        excess = np.where(
            np.isfinite(found), np.abs(found - expected) - 1e-6 * np.abs(found), np.inf
        )
        agree = same | (excess <= 0)
        if not agree.all():
            # Rounding may differ by as much as the function moves when its point barely does.
            slack = np.nan_to_num(100 * np.abs(evaluate(samples * (1 + 1e-13)) - found), posinf=0)
            scale = np.abs(found[np.isfinite(found)]).max(initial=0)
            agree |= excess <= slack + 1e-12 * (1 + scale)
    if not agree.all():
        k = np.argwhere(~agree)[0, 0]
        raise TraceError(
            f"{_name(marked)} gives {expected[k]} at x={samples[k]}, but its trace gives "
            f"{found[k]}. If its data has NaN in a pandas column, or a mask, take those entries "
            f"out first. {_HIDDEN_STATE}"
        )


def _located(error: Exception) -> TraceError:
    cause: BaseException | None = error
    while cause and not isinstance(cause, TraceError):  # NumPy wraps some errors in its own.
        cause = cause.__cause__ or cause.__context__
    problem = (
        str(cause)
        if cause
        else (
            f"This cannot be traced ({type(error).__name__}: {error}). Write it with the NumPy "
            "operations that docs/objectives.md lists, or drop @gpude.jit to call it from Python."
        )
    )
    return TraceError(_users_line(error) + problem)


def _users_line(error: Exception) -> str:
    """The innermost line of the user's own code that the error passed through, if any."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not any(Path(frame.filename).is_relative_to(library) for library in _LIBRARIES):
            return f"{frame.filename}, line {frame.lineno}:\n    {frame.line}\n"
    return ""
