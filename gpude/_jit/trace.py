"""Traces a marked function, and checks the trace against the function."""

import collections
import hashlib
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

import gpude._jit.rules  # noqa: F401  (It registers the rules.)
from gpude._base.per_run import PerRun
from gpude._base.typing import Array
from gpude._jit import debug
from gpude._jit.agreement import Trace
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.consumers.jittered import is_approximate
from gpude._jit.consumers.ode import DIVERGED
from gpude._jit.consumers.per_run import Preparation
from gpude._jit.decorator import BuiltIn, Jit
from gpude._jit.graph import MAX_OPERATIONS, Graph, TraceError
from gpude._jit.interpreter.bytecode import NEWEST_TESTED_PYTHON
from gpude._jit.interpreter.calls import unwrapped
from gpude._jit.interpreter.interpreter import Interpreter
from gpude._jit.nodes import Input, Node, PerRunInput
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.loop import any_of
from gpude._jit.recording.session import recording
from gpude._jit.recording.traced import Traced, choose, lift
from gpude._jit.verifier import verify

WAY_OUT = "Without @gpude.jit the function works as it is, at Python's speed."
_HIDDEN_STATE = (
    "A jit function must depend on x and on fixed data alone, since randomness or a changing "
    "state would be frozen into the kernel."
)
_OUR_FAULT = (
    "The function gives the same value each time, so unless its first call changed something that "
    "it reads, the trace is wrong, and the fault is gpude's. GPUDE_DEBUG=graph shows the trace."
)
_TOO_STIFF = (
    "If the trace gives NaN, its integrator may have given up: the system is too stiff for RK45, "
    "or the integral too singular. Narrow the bounds, or loosen the tolerances."
)
_CHECKED_POINTS = 5  # Each costs a call of the plain function, in every call that traces it.
# A trace this near to the function passes without an estimate of its rounding error: relative to
# the value, and for values near zero relative to the largest value at any checked point.
_NEAR_RELATIVE, _NEAR_ABSOLUTE = 1e-6, 1e-12
_REMEMBERED_CHECKS = 64  # It bounds the memory, and the time of a look-up.
_FLOAT64 = np.dtype(np.float64)

# Digests of the traces that have passed. The same code, graph, data and points would pass again.
_PASSED = collections.deque[bytes](maxlen=_REMEMBERED_CHECKS)


def trace(marked: Jit, args: Sequence[object], samples: Array) -> Trace:
    """Traces a function, and checks the trace at `samples`, which are points of the box."""
    if isinstance(marked, BuiltIn):
        if (dim := samples.shape[1]) not in marked.traces:
            noise = [Traced(Node(Input("noise"), (), ()))] if marked.noisy else []
            traced = lift(marked.function(_point(samples), *noise))
            marked.traces[dim] = Trace(_graph_of(traced.reshape(-1)), traced.shape, traced.dtype)
        known: Trace = marked.traces[dim]
        debug.show("a built-in problem", known.graph)
        return known

    def plain(point: Array) -> Any:
        return marked.function(point, *args)

    try:
        session, traced = followed(marked, [_point(samples), *args], {})
        graph = _graph_of(traced.reshape(-1))
    except Exception as error:
        # The function's own exceptions arrive here, unchanged. Any other is about tracing.
        with np.errstate(all="ignore"):
            for sample in samples[:_CHECKED_POINTS]:
                plain(sample.copy())
        reason = error if isinstance(error, TraceError) else f"This cannot be traced ({error!r})."
        raise TraceError(f"{reason} {WAY_OUT}") from error
    if debug.requested():
        debug.show(_name(marked), graph)
    found = Trace(
        graph, traced.shape, traced.dtype, plain, session.single_precision, session.tolerance
    )
    if len(samples) and (digest := _digest(marked, graph, samples)) not in _PASSED:
        _check(_name(marked), found, session, samples)
        _PASSED.append(digest)
    return found


def trace_for_all_runs(marked: Jit, args: Sequence[object], samples: Array) -> Graph:
    """Traces a function with inputs for its per-run data. `trace` has checked it on one run's."""
    try:
        graph = _graph_of(followed(marked, [_point(samples), *args], {})[1].reshape(-1))
    except Exception as error:
        reason = error if isinstance(error, TraceError) else f"This cannot be traced ({error!r})."
        raise TraceError(
            f"{reason} PerRun data is as unknown to a trace as x is, so if the fault lies there, "
            f"prepare the data beforehand. {WAY_OUT}"
        ) from error
    if debug.requested():
        verify(graph)
        debug.show(f"{_name(marked)}, for all runs", Preparation(graph).graph)
    return graph


def traced_input(number: int, data: PerRun) -> Traced | Complex:
    """Returns what stands for one run's entry of a call's `number`-th PerRun argument."""
    kind, shape = data.array.dtype.kind, tuple(data.array.shape[1:])
    if kind not in "biufc":
        raise TypeError(f"{data!r} holds {data.array.dtype}: give a jit function numbers.")
    real, imaginary = (Node(PerRunInput(2 * number + half), (), shape) for half in (0, 1))
    if kind == "c":
        return Complex(Traced(real), Traced(imaginary))
    return Traced(real, "i" if kind == "u" else kind)


def _point(samples: Array) -> Traced:
    return Traced(Node(Input("x"), (), samples.shape[1:]))


def followed(marked: Jit, args: list[Any], options: dict[str, Any]) -> tuple[Interpreter, Traced]:
    """Interprets a call with traced arguments, and returns the session and the call's value."""
    session = Interpreter()
    try:
        return session, _returned(session, marked, args, options)
    except TraceError as refusal:
        if not session.merged_known:
            raise
        # A plain number that a branch chose may have been needed as such, for a length perhaps.
        session = Interpreter(merges_known=False)
        try:
            return session, _returned(session, marked, args, options)
        except TraceError:
            raise refusal from None
    except Exception:
        if sys.version_info[:2] <= NEWEST_TESTED_PYTHON:
            raise
        session = Interpreter(follows=False)
        return session, _returned(session, marked, args, options)


def _returned(
    session: Interpreter, marked: Jit, args: list[Any], options: dict[str, Any]
) -> Traced:
    """Merges all paths' values into one. Where the function raises or returns None, it is NaN."""
    with recording(session), np.errstate(all="ignore"):
        try:
            ends = []
            for path in session.outcomes_of(marked, list(args), dict(options), merge=False):
                session.heap.install(path.heap or session.heap.snapshot())
                value = session.heap.deeply_visible(path.stack[0])
                ends.append((path.condition, None if value is None else lift(value).__copy__()))
        finally:
            session.heap.install({})

        shapes = [value.shape for _, value in ends if value is not None]
        if not shapes:
            raise TraceError(f"{_name(marked)} returned None. Return a number.")
        shape = max(shapes, key=np.prod)
        if any(np.prod(other) != np.prod(shape) for other in shapes):
            raise TraceError(f"{_name(marked)} returns shapes {set(shapes)}. Return one shape.")
        # Each end need only be told from those that parted from it, which are the deeper ones.
        (condition, merged), *others = (
            (condition, lift(np.full(shape, np.nan)) if value is None else value.reshape(shape))
            for condition, value in sorted(ends, key=lambda end: -end[0].depth)
        )
        for other, value in others:
            condition, is_other = other.joined(condition)
            merged = choose(is_other, value, merged)
        return choose(any_of(session.failures), np.nan, merged) if session.failures else merged


def graph_of(traced: Traced) -> Graph:
    """Builds the graph of a value that is put together from traces."""
    graph = _graph_of(traced)
    if debug.requested():
        verify(graph)
    return graph


def _graph_of(traced: Traced) -> Graph:
    if traced.node.loops:
        raise TraceError(
            "A value from within a scan or an integral is used outside it. Return it from the step."
        )
    graph = Graph(traced.node)
    if len(graph.nodes) > MAX_OPERATIONS:
        raise TraceError(
            f"The trace has {len(graph.nodes):,} operations, and the limit is {MAX_OPERATIONS:,}. "
            "Replace long Python loops by array operations, or by gpude.scan."
        )
    return graph


def _name(marked: Jit) -> str:
    return getattr(marked, "__name__", repr(marked.function))


def _digest(marked: Jit, graph: Graph, samples: Array) -> bytes:
    function = unwrapped(marked, [], {})[0]
    digest = hashlib.sha256(graph.structure + str(hash(getattr(function, "__code__", 0))).encode())
    for array in (samples[:_CHECKED_POINTS], *graph.constant_values):
        digest.update(array.tobytes())
    return digest.digest()


def _where(conditions: list[Traced], samples: Array) -> Array:
    if not conditions:
        return np.zeros(len(samples), np.bool_)
    return BatchedGraph(Graph(lift(any_of(conditions)).node), _FLOAT64)(samples) > 0


def _check(name: str, traced: Trace, session: Interpreter, samples: Array) -> None:
    # A `raise`, or a mistake in a rare branch, should reach the user as it would without jit.
    points = np.vstack([samples[:_CHECKED_POINTS], samples[_where(session.faults, samples)][:1]])
    expected = [traced.plain(point) for point in points]
    if not np.array_equal(expected[0], again := traced.plain(points[0]), equal_nan=True):
        raise TraceError(
            f"{name} gave {expected[0]} and then {again} at the same point. "
            f"{_HIDDEN_STATE} {WAY_OUT}"
        )
    evaluate = BatchedGraph(traced.graph, _FLOAT64)
    found = evaluate(points)
    for k, (point, plain, values) in enumerate(zip(points, expected, found)):
        if plain.shape == values.shape:
            scale = np.abs(found[np.isfinite(found)]).max(initial=0)
            with np.errstate(invalid="ignore"):
                allowed = _NEAR_RELATIVE * np.abs(plain) + _NEAR_ABSOLUTE * (1 + scale)
                is_near = np.abs(values - plain) <= allowed
            is_near &= np.isfinite(plain)
            if is_near.all() or (is_near | traced.agrees(point, plain, values)).all():
                continue
        # Where a system blows up, SciPy returns whatever it had reached, which is no value either.
        diverged = [status == DIVERGED for status in session.statuses]
        if np.isnan(values).all() and _where(diverged, points[k : k + 1])[0]:
            continue
        integrates = any(map(is_approximate, traced.graph.nodes))
        is_steady = np.array_equal(plain, traced.plain(point), equal_nan=True)
        cause = _HIDDEN_STATE if not is_steady else _TOO_STIFF if integrates else _OUR_FAULT
        raise TraceError(
            f"{name} gives {plain} at x={point}, but its trace gives {values}. {cause} {WAY_OUT}"
        )
