"""Traces a marked function, and checks the trace against the function."""

import collections
import contextlib
import hashlib
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import gpude._jit.rules  # noqa: F401  (It registers the rules.)
from gpude._base.checks import callers_level
from gpude._base.per_run import PerRun
from gpude._base.typing import Array
from gpude._jit import debug
from gpude._jit.agreement import Findings, Trace
from gpude._jit.checking import FIXED_POINTS, check, require_same_in_later_calls
from gpude._jit.comparing import WAY_OUT
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.consumers.materialize import materialized_nodes
from gpude._jit.consumers.per_run import Preparation
from gpude._jit.decorator import Adapted, BuiltIn, Jit
from gpude._jit.errors import SourceLine, TraceError, located, own_fault, why_not_rolled
from gpude._jit.graph import MAX_OPERATIONS, Graph
from gpude._jit.integrals import Integrals, has_integrals
from gpude._jit.interpreter import state
from gpude._jit.interpreter.bytecode import NEWEST_TESTED_PYTHON
from gpude._jit.interpreter.calls import is_numbas, unwrapped
from gpude._jit.interpreter.finishing import finished
from gpude._jit.interpreter.interpreter import Interpreter
from gpude._jit.interpreter.locations import Contents
from gpude._jit.interpreter.raising import is_blamed
from gpude._jit.limits import limited
from gpude._jit.nodes import Input, Node, PerRunInput
from gpude._jit.probes import Region
from gpude._jit.recording.complex import Complex
from gpude._jit.recording.kinds import kind_of
from gpude._jit.recording.loop import any_of
from gpude._jit.recording.session import recording
from gpude._jit.recording.traced import Traced, choose, lift
from gpude._jit.verifier import verify

_REMEMBERED_CHECKS = 64  # It bounds the memory.
_FLOAT64 = np.dtype(np.float64)

# The findings on each trace that has passed, by a digest of its code, graph, data and points.
_PASSED = collections.OrderedDict[bytes, Findings]()


class Followed(NamedTuple):
    """An interpreted call: its value, where it raises by design, and what a kernel leaves out."""

    session: Interpreter
    value: Traced
    faults: Traced | None
    effects: list[SourceLine | None]
    # The value without its failures, and that of later calls with a line that changed something.
    first: Node
    later: list[tuple[Node, SourceLine | None]]


def trace(
    marked: Jit, args: Sequence[object], samples: Array, region: Region | None = None
) -> Trace:
    """Traces a function. With a `region`, it checks the trace there, first at its `samples`."""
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

    started = time.thread_time()
    try:
        call = followed(marked, [_point(samples), *args], {})
        session, traced = call.session, call.value
        graph = _graph_of(traced.reshape(-1))
        for later, line in call.later:
            require_same_in_later_calls(Graph(call.first), Graph(later), samples, region, line)
    except Exception as error:
        with np.errstate(all="ignore"):  # The function's own exceptions arrive here, unchanged.
            for sample in samples[:FIXED_POINTS]:
                plain(sample.copy())
        raise TraceError(f"{_reason(marked, error)} {WAY_OUT}") from error
    if debug.requested():
        debug.show(_name(marked), graph)
    facts = session.single_precision, session.tolerance, _name(marked), _first_line(marked)
    found = Trace(
        graph,
        traced.shape,
        traced.dtype,
        plain,
        *facts,
        session.has_python_powers,
        session.has_eigenvectors,
        at_bests={},
    )
    if region is not None:
        if has_integrals(graph):
            found = found._replace(integrals=Integrals(graph, region.open_graph))
        if (digest := _digest(marked, graph, samples)) not in _PASSED:
            _PASSED[digest] = check(found, _fixed_points(samples, call.faults), region, started)
        found = found._replace(findings=_PASSED[digest])
        while len(_PASSED) > _REMEMBERED_CHECKS:
            _PASSED.popitem(last=False)
    _warn_of_effects(marked, call.effects)
    return found


def _reason(marked: Jit, error: Exception) -> TraceError:
    if isinstance(error, TraceError):
        return located(error, _first_line(marked))
    if not is_blamed(error):
        return located(own_fault(error), _first_line(marked))
    refusal = TraceError(
        f"This raised {error!r} while it was traced, and does not with plain numbers. That is a "
        "bug in gpude, and not in your function. Another way to write the line may avoid it."
    )
    return located(refusal, getattr(error, "line_of_the_function", None) or _first_line(marked))


def _fixed_points(samples: Array, faults: Traced | None) -> Array:
    """Adds a point that meets a `raise`, or a mistake in a rare branch, as a search would."""
    if faults is None:
        return samples[:FIXED_POINTS]
    is_faulty = BatchedGraph(Graph(faults.node), _FLOAT64)(samples) > 0
    return np.vstack([samples[:FIXED_POINTS], samples[is_faulty][:1]])


def _warn_of_effects(marked: Jit, effects: list[SourceLine | None]) -> None:
    if effects and not marked.has_warned:
        marked.has_warned = True
        warnings.warn(
            f"{effects[0] or _name(marked)}\nA kernel does not run this. It only computes the "
            f"value, so what {_name(marked)} counts, records or writes shows only the few calls "
            "that check its trace. The result has nfev, and callback= sees the search's progress.",
            stacklevel=callers_level(),
        )


def trace_for_all_runs(marked: Jit, args: Sequence[object], samples: Array) -> Graph:
    """Traces a function with inputs for its per-run data. `trace` has checked it on one run's."""
    try:
        graph = _graph_of(followed(marked, [_point(samples), *args], {}).value.reshape(-1))
    except Exception as error:
        reason = _reason(marked, error)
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
    return Traced(real, kind_of(data.array.dtype.newbyteorder("=")))


def _point(samples: Array) -> Traced:
    return Traced(Node(Input("x"), (), samples.shape[1:]))


def followed(marked: Jit, args: list[Any], options: dict[str, Any]) -> Followed:
    """Interprets a call with traced arguments."""
    function = _innermost(marked)
    with limited():
        try:
            return _by_first_way(function, marked, args, options)
        except Exception:
            if sys.version_info[:2] <= NEWEST_TESTED_PYTHON:
                raise
        return _interpreted(Interpreter(function, follows=False), marked, args, options)


def _by_first_way(function: Any, marked: Jit, args: list[Any], options: dict[str, Any]) -> Followed:
    """Merging plain numbers and rolling loops both make values traced that were known.

    A function may need them as they were, for a length perhaps. So then it is traced without.
    """
    first = Interpreter(function)
    try:
        return _interpreted(first, marked, args, options)
    except TraceError as refusal:
        ways = [(True, False)] * first.has_rolled_freely + [(False, False)] * first.merged_known
        for merges_known, rolls_freely in ways:
            session = Interpreter(function, merges_known, rolls_freely=rolls_freely)
            with contextlib.suppress(TraceError):
                return _interpreted(session, marked, args, options)
        raise refusal from refusal.__cause__


def _interpreted(
    session: Interpreter, marked: Jit, args: list[Any], options: dict[str, Any]
) -> Followed:
    """Where the function raises or returns None, the value is NaN."""

    def call() -> Traced:
        def fresh(value: Any) -> Any:  # The function may write into its arguments.
            return value.__copy__() if isinstance(value, Traced | Complex) else value

        named = {name: fresh(value) for name, value in options.items()}
        return _returned(session, marked, list(map(fresh, args)), named)

    def anywhere(conditions: list[Any]) -> Traced:
        return Traced(state.with_first_values(session, lift(any_of(conditions)).node), "b")

    with recording(session), np.errstate(all="ignore"):
        try:
            value = call()
            value = Traced(first := state.require_known(session, value.node), value.kind)
            if session.failures:
                value = choose(anywhere([at for at, _ in session.failures]), np.nan, value)
            value = Traced(finished(value.node, session.loops_with_tables), value.kind)
            _require_small(value.node, session)
            faults = anywhere(session.faults) if session.faults else None
            session.is_repeating = True
            later, counters = state.later_calls(session, call)
        finally:
            session.heap.install({})
    return Followed(session, value, faults, [*counters, *session.outside.lines], first, later)


def _require_small(value: Node, session: Interpreter) -> None:
    """Refuses while another way of tracing can still be tried."""
    if session.has_rolled_freely or session.why_written_out:
        graph = _graph_of(Traced(value), session.why_written_out)
        if session.has_rolled_freely:
            materialized_nodes(graph)


def _returned(
    session: Interpreter, marked: Jit, args: list[Any], options: dict[str, Any]
) -> Traced:
    """Merges all paths' values into one. The heap is left with the changes of all of them."""
    heap, ends = session.heap, []
    before = heap.snapshot()
    changes: Contents = {}
    session.outside.last_file, session.branches = None, 0
    for path in session.outcomes_of(marked, args, options, merge=False):
        heap.install(after := path.heap or heap.snapshot())
        for key in filter(after.__contains__, heap.differences(before, after)):
            old = before.get(key, heap.initial[key])
            changes[key] = state.with_both_changes(old, changes.get(key, old), after[key])
        value = heap.deeply_visible(path.stack[0])
        ends.append((path.condition, None if value is None else lift(value).__copy__()))
    heap.install(before | changes)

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
    return merged


def graph_of(traced: Traced) -> Graph:
    """Builds the graph of a value that is put together from traces."""
    graph = _graph_of(traced)
    if debug.requested():
        verify(graph)
    return graph


def _graph_of(traced: Traced, why_written_out: TraceError | None = None) -> Graph:
    if traced.node.loops:
        raise TraceError(
            "A value from within a scan or an integral is used outside it. Return it from the step."
        )
    graph = Graph(traced.node)
    if len(graph.nodes) > MAX_OPERATIONS:
        raise TraceError(
            f"The trace has {len(graph.nodes):,} operations, and the limit is {MAX_OPERATIONS:,}. "
            f"{why_not_rolled(why_written_out)}"
        )
    return graph


def _innermost(marked: Jit) -> Any:
    function = unwrapped(marked.users if isinstance(marked, Adapted) else marked, [], {})[0]
    return getattr(function, "py_func", function) if is_numbas(function) else function


def _name(marked: Jit) -> str:
    return getattr(marked, "__name__", repr(marked.function))


def _first_line(marked: Jit) -> SourceLine | None:
    function = _innermost(marked)
    code = getattr(function, "__code__", None)
    if code is None:
        return None
    line = SourceLine(code.co_filename, code.co_firstlineno, function.__globals__)
    while line.text.startswith("@"):
        line = line._replace(number=line.number + 1)
    return line


def _digest(marked: Jit, graph: Graph, samples: Array) -> bytes:
    function = _innermost(marked)
    digest = hashlib.sha256(graph.form + str(hash(getattr(function, "__code__", 0))).encode())
    for array in (samples[:FIXED_POINTS], *graph.constant_values):
        digest.update(array.tobytes())
    return digest.digest()
