"""Traces one round of a loop so that it stands for all rounds.

A round may begin in several forms of the state, such as before and after a None has become a
number, and it may leave the loop in others. Each is a mode, whose number the kernel carries.
"""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from gpude._jit.interpreter.frame import Frame
from gpude._jit.interpreter.locations import MISSING, Contents, Key
from gpude._jit.interpreter.loop_state import (
    Assembly,
    Builder,
    Findings,
    Numbers,
    Path,
    Splitter,
)
from gpude._jit.interpreter.paths import ALWAYS, ExecutionPath, PathCondition


@dataclasses.dataclass
class State:
    """A path's state, split. `condition` says where a round ends in it."""

    place: int
    form: Hashable
    numbers: Numbers
    bounds: dict[Path, int]
    mutables: dict[Path, Any]
    tokens: list[Any]
    condition: PathCondition
    variables: dict[str, Builder]
    stack: list[Builder]  # And last, the exception that is being handled.
    locations: dict[Key, Builder]

    def assembled(self, assembly: Assembly, condition: PathCondition) -> ExecutionPath:
        """Makes a path in this form, and writes its part of the heap."""
        heap = assembly.heap
        variables = {name: build(assembly) for name, build in self.variables.items()}
        *stack, handling = (build(assembly) for build in self.stack)
        for key, content in [(key, build(assembly)) for key, build in self.locations.items()]:
            heap.write(heap.locations[key], content)
        variables = {name: value for name, value in variables.items() if value is not MISSING}
        return ExecutionPath(self.place, stack, variables, condition, None, handling)


class States:
    """Splits the states of one loop, which starts on the path `entry` with the heap `first`."""

    def __init__(self, frame: Frame, entry: ExecutionPath, first: Contents) -> None:
        self._frame, self._entry, self._first = frame, entry, first
        self.findings = Findings()

    def split(self, path: ExecutionPath, moment: float, learns: bool) -> State:
        """Leaves the path's heap installed. What is born after `moment` belongs to the round."""
        heap, entry, findings = self._frame.heap, self._entry, self.findings
        heap.install(self._first if path.heap is None else path.heap)
        changed = dict.fromkeys(heap.changes(self._first, moment) if path.heap else ())
        if learns:
            findings.locations |= changed
        splitter = Splitter(heap, self._first, findings, moment, learns)
        live = sorted(self._frame.decoded.live[path.place]) if path.place >= 0 else []
        variables = {
            name: splitter.value(
                (name,), path.variables.get(name, MISSING), entry.variables.get(name, MISSING)
            )
            for name in live
        }
        olds = [*entry.stack, *[MISSING] * len(path.stack)]
        stack = [splitter.value((k,), value, olds[k]) for k, value in enumerate(path.stack)]
        stack.append(splitter.value(("handling", ""), path.handling, entry.handling))
        locations = {key: splitter.location(key) for key in findings.locations | changed}
        parts = splitter.numbers, splitter.bounds, splitter.mutables, splitter.tokens
        form = path.place, *splitter.form
        return State(path.place, form, *parts, path.condition, variables, stack, locations)


def paths_after(
    frame: Frame, beginnings: list[ExecutionPath], begin: Callable[[ExecutionPath], None]
) -> list[ExecutionPath]:
    """Runs the loop's body from its head. Returns the paths that come back there, or leave it."""
    frame.waiting, frame.ended, frame.at_barrier = {}, [], []
    for path in beginnings:
        frame.heap.install(path.heap or {})
        frame.path, path.heap = path, None
        begin(path)
        frame.run()
    by_place: dict[int, list[ExecutionPath]] = {}
    for path in (*frame.at_barrier, *frame.ended):
        by_place.setdefault(path.place, []).append(path)
    return [
        merged
        for place, paths in by_place.items()
        for merged in frame.merged(paths, frame.decoded.live[place] if place >= 0 else ())
    ]


def condition_of(states: list[State]) -> Any:
    """Returns where a round ends in one of these states."""
    found = states[0].condition.since(ALWAYS)
    for state in states[1:]:
        found = np.logical_or(found, state.condition.since(ALWAYS))
    return found
