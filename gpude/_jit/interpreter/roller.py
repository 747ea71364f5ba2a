"""Makes one loop of the kernel from the remaining rounds of a Python loop.

The round is traced again and again, until a trace shows nothing new: no further value that changes,
no further mode, no wider type, and no more values that turn out not to depend on x.
"""

import itertools
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from gpude._base.typing import Array
from gpude._jit.graph import apply, constant
from gpude._jit.interpreter import known_state
from gpude._jit.interpreter.frame import Frame
from gpude._jit.interpreter.loop_state import Assembly, Numbers, Path, Unsuited, owner_of
from gpude._jit.interpreter.paths import ALWAYS, ExecutionPath, PathCondition
from gpude._jit.interpreter.round import State, States, condition_of, paths_after
from gpude._jit.interpreter.tables import item_of
from gpude._jit.nodes import Node, Shape
from gpude._jit.recording.kernel_loop import KernelLoop
from gpude._jit.recording.kinds import dtype_of
from gpude._jit.recording.loop import MOST_ROUNDS, FailedInLoop, OutOfRounds, any_of
from gpude._jit.recording.places import either
from gpude._jit.recording.prefix import Prefix
from gpude._jit.recording.session import Failure
from gpude._jit.recording.traced import MOMENTS, Storage, Traced, lift, plain_value, widest

_MOST_TRACES, _MOST_MODES = 24, 16
_ROOM_FOR_ITEMS = 10_000  # The numbers that a loop with no known end may append, in all.

Begin = Callable[[ExecutionPath, Traced, int], None]  # Given the round's number, and their count.
_Slot = tuple[Path, Shape]


class Ending(NamedTuple):
    """One way in which the loop ends, and where it does."""

    condition: Traced
    path: ExecutionPath


class _Mode(NamedTuple):
    """A form in which rounds begin, with the widest kind of each of its numbers."""

    state: State
    kinds: dict[Path, Traced]


class Roller:
    """Rolls the loop at whose head `entry` stands. `count` is None if only x decides the rounds."""

    def __init__(self, frame: Frame, entry: ExecutionPath, count: int | None, begin: Begin) -> None:
        self._frame, self._entry, self._count, self._begin = frame, entry, count, begin
        self._session, self._heap = frame.interpreter, frame.heap
        self._first = self._heap.snapshot()
        self._states = States(frame, entry, self._first)
        self._growth: dict[Path, int] = {}  # The most rows that a round adds to each table.
        self._known: dict[Path, Array] = {}  # Numbers without x, before each round and at the end.
        self._outdated: list[Any] = []
        self.has_tables = True
        self.is_plain = True  # Whether it carries nothing but variables, and leaves only to return.

    @property
    def is_open(self) -> bool:
        return self._count is None

    def settle(self, stops_unless_plain: bool = False) -> None:
        """Traces the round until the trace holds for all rounds."""
        news = -1
        for _ in range(_MOST_TRACES):
            if news != (news := self._states.findings.news):
                self._start_over()
            has_learnt = self._trace_round()
            if stops_unless_plain and not self.is_plain:
                return
            if not (has_learnt or news != self._states.findings.news or self._finds_known()):
                return
        raise Unsuited("Its state takes a new form in every round. Give it one form.")

    def _start_over(self) -> None:
        for value in self._outdated:
            self._heap.restore(value)
        self._start = self._states.split(self._entry, math.inf, learns=False)
        for value in self._outdated:
            self._heap.outdate(value)
        self._modes = {self._start.form: _Mode(self._start, _kinds_of(self._start))}

    # One trace

    def _trace_round(self) -> bool:
        """Returns whether the trace has shown that its assumptions were too narrow."""
        frame, head = self._frame, self._entry.place
        self._loop = KernelLoop(self._limit(), is_open=self._count is None)
        self._carries: dict[_Slot, Node] = {}
        self._mode = Traced(self._loop.carry(constant(0)))
        self._begun_with = self._tables_of_modes()
        counter, moment = Traced(self._loop.counter, "i", python=True), next(MOMENTS)
        with self._session.rolled_body(self._loop.loop, self.has_tables) as self._failures:
            self._made: list[Assembly] = []
            beginnings = [self._beginning(k, mode) for k, mode in enumerate(self._modes.values())]
            ends = paths_after(
                frame, beginnings, lambda path: self._begin(path, counter, self._loop.loop.limit)
            )
            for path in ends:
                if path.place == head:
                    path.stack = self._entry.stack
            self._note_plainness(ends, moment)
            self._rounds = [self._states.split(p, moment, True) for p in ends if p.place == head]
            self._exits = [self._states.split(p, moment, False) for p in ends if p.place != head]
        self._heap.install(self._first)
        if not self._rounds:
            raise Unsuited("It has no further round.")
        has_learnt = [self._learns_from(state) for state in self._rounds]
        return self._guards_aliases(ends, moment) or any(has_learnt)

    def _limit(self) -> int:
        if self._count is not None:
            return self._count
        tables = self._tables_of_modes()
        added = sum(
            rows * tables[path].item(0).size
            for path, rows in self._growth.items()
            if path in tables
        )
        return max(1, min(MOST_ROUNDS, _ROOM_FOR_ITEMS // added if added else MOST_ROUNDS))

    def _tables_of_modes(self) -> Numbers:
        states = (mode.state for mode in self._modes.values())
        return {path: state.numbers[path] for state in states for path in state.bounds}

    def _room(self, path: Path, rounds: int) -> int:
        return self._start.bounds.get(path, 0) + rounds * self._growth.get(path, 0)

    def _node_of(self, path: Path, number: Traced | Prefix) -> Node:
        if isinstance(number, Prefix):
            return number.with_room(max(self._room(path, self._loop.loop.limit), 1)).table.node
        return number.node

    def _carry(self, path: Path, shape: Shape) -> Node:
        if (path, shape) not in self._carries:
            start = self._start.numbers.get(path)
            node = None if start is None or path in self._known else self._node_of(path, start)
            self._carries[path, shape] = self._loop.carry(
                node if node and node.shape == shape else constant(np.zeros(shape))
            )
        return self._carries[path, shape]

    def _beginning(self, number: int, mode: _Mode) -> ExecutionPath:
        numbers: Numbers = {}
        for path, like in mode.kinds.items():
            if path in self._known:
                table = Traced(constant(self._known[path][:-1]), like.kind, like.python)
                numbers[path] = item_of(table, Traced(self._loop.counter, "i"))
            else:
                carry = self._carry(path, self._node_of(path, mode.state.numbers[path]).shape)
                numbers[path] = Traced(carry, like.kind, like.python)
        for path in mode.state.bounds:
            numbers[*path[:-1], "most"] = self._room(path, self._loop.loop.limit - 1)
        self._heap.install(self._first)
        self._made.append(assembly := Assembly(self._heap, numbers, is_final=False))
        begun = mode.state.assembled(assembly, PathCondition(ALWAYS, self._mode == number))
        for path, made in assembly.mutables.items():
            if path in self._start.mutables:
                self._heap.link(made, self._start.mutables[path])
        begun.heap = self._heap.snapshot()
        return begun

    def _note_plainness(self, ends: list[ExecutionPath], moment: int) -> None:
        heap, head = self._heap, self._entry.place
        for path in ends:
            for key in heap.differences(self._first, path.heap or {}):
                owner = heap.locations[key].owner
                is_scratch = not isinstance(owner, Storage) or bool(heap.initial[key][0].loops)
                self.is_plain &= is_scratch and heap.birth_of(owner) >= moment
        self.is_plain &= [path.place for path in ends if path.place >= 0] == [head]
        self.is_plain &= len(self._modes) == 1 and not self._states.findings.rebuilt
        self.is_plain &= all(len(path) == 1 for path in self._states.findings.varying)

    def _learns_from(self, state: State) -> bool:
        is_news = state.form not in self._modes
        kinds = self._modes.setdefault(state.form, _Mode(state, _kinds_of(state))).kinds
        if len(self._modes) > _MOST_MODES:
            raise Unsuited("Its state takes too many forms. Keep it in numbers and arrays.")
        for path, number in state.numbers.items():
            if (isinstance(number, Prefix) and not number.most) or path not in kinds:
                continue
            is_empty = self._start.bounds.get(path) == 0 and path not in self._growth
            table = number.table if isinstance(number, Prefix) else number
            kind, python = widest([table] if is_empty else [kinds[path], table])
            if (dtype_of(kind), type(kind), python) != (
                kinds[path].dtype,
                type(kinds[path].kind),
                kinds[path].python,
            ):
                kinds[path], is_news = kinds[path].retyped(kind, python), True
        for path, most in state.bounds.items():
            added = most - self._room(path, self._loop.loop.limit - 1)
            if added > self._growth.get(path, 0) and path in self._begun_with:
                self._growth[path], is_news = added, True
        return is_news

    def _guards_aliases(self, ends: list[ExecutionPath], moment: int) -> bool:
        """Arrays and containers are carried as copies. That must not hide a change in place."""
        heap, states = self._heap, [self._start, *self._rounds]
        carried = (value for state in states for value in state.mutables.values())
        origins = (owner for value in carried for owner in heap.origins(value))
        older = [owner for owner in origins if heap.birth_of(owner) < moment]
        # What is carried as a copy is not also carried in place. No other name may then reach it.
        findings = self._states.findings
        twice = {(id(owner), None) for owner in older} & findings.locations.keys()
        findings.drop(twice)
        copies = {id(owner_of(value)) for made in self._made for value in made.mutables.values()}
        if not (twice or any(owner in copies for path in ends for owner, _ in path.heap or {})):
            return False
        self.is_plain = False
        for state in states:
            for a, b in itertools.combinations([*state.mutables.values(), *state.tokens], 2):
                if owner_of(a) is owner_of(b) or heap.may_be_same(a, b):
                    raise Unsuited(_ALIASED)
        fresh = [value for value in older if not any(value is seen for seen in self._outdated)]
        self._outdated += fresh
        for value in fresh:
            heap.outdate(value)
        return bool(fresh)

    # What does not depend on x

    def _successor(self, path: Path, states: list[State]) -> Node:
        """Returns a number's value after a round that ends in one of these states."""
        *others, last = states
        found = self._node_of(path, last.numbers[path])
        for state in others:
            condition = lift(state.condition.since(ALWAYS)).node
            found = either(condition, self._node_of(path, state.numbers[path]), found)
        return found

    def _recurrences(self) -> dict[Path, known_state.Recurrence]:
        """Returns the numbers that start known and that every round has."""
        states, found = [*(mode.state for mode in self._modes.values()), *self._rounds], {}
        for (path, shape), carry in self._carries.items():
            nodes = [self._node_of(path, s.numbers[path]) for s in states if path in s.numbers]
            is_in_all = len(nodes) == len(states) and all(node.shape == shape for node in nodes)
            if is_in_all and Traced(start := self._loop.starts[carry]).is_known:
                found[path] = start, carry, self._successor(path, self._rounds)
        return found

    def _finds_known(self) -> bool:
        """Makes tables of the single numbers that do not depend on x, which may show the end."""
        if not self.has_tables:
            return False
        free = known_state.without_x(self._recurrences(), self._loop)
        self._free_arrays = free if any(carry.shape for _, carry, _ in free.values()) else {}
        single = known_state.without_x(
            {p: r for p, r in free.items() if not r[1].shape}, self._loop
        )
        if self._count is None:
            conditions = [state.condition for state in self._rounds]
            self._count = known_state.rounds_before_the_last(single, conditions, self._loop)
            if self._count == 0:
                raise Unsuited("It has no further round.")
            return self._count is not None
        tables = known_state.histories(single, self._loop, self._count)
        for path, table in tables.items():
            if self._modes[self._start.form].kinds[path].kind == "i":
                known_state.require_exact(table)
        self._known |= tables
        return bool(tables)

    # The loop

    def endings(self, is_idle: Any) -> list[Ending]:
        """Closes the loop. Where `is_idle`, nothing depends on it, so it may end at once."""
        loop, modes = self._loop, list(self._modes)
        exits: dict[Hashable, list[State]] = {}
        for state in self._exits:
            exits.setdefault(state.form, []).append(state)
        numbers = {form: k for k, form in enumerate([*modes, *exits])}
        if len(numbers) > 2 * _MOST_MODES:
            raise Unsuited("It ends in too many ways.")
        lasts = known_state.lasts(self._free_arrays, loop) if self._may_know_lasts() else {}
        self._set_successors(numbers)
        failed, gave_up = (self._flag(is_of_rounds) for is_of_rounds in (False, True))
        has_left = Traced(loop.successors[self._mode.node]) >= len(modes) if exits else False
        flags = [Traced(loop.successors[flag], "b") for flag in (failed, gave_up) if flag]
        loop.close(lift(any_of([has_left, *flags])).node, lift(is_idle).node)

        mode = Traced(loop.outcome(self._mode.node))
        self._report(failed, gave_up, (mode < len(modes)) & np.logical_not(is_idle))
        groups = [[m.state, *self._in_form(m.state.form)] for m in self._modes.values()]
        ends = [(states, lasts, True) for states in groups if self._count is not None]
        ends += [(states, {}, False) for states in exits.values()]
        if not ends:
            raise Unsuited("It never ends.")
        return [
            Ending(lift(mode == numbers[states[0].form]), self._ending(states, known, is_round))
            for states, known, is_round in ends
        ]

    def _may_know_lasts(self) -> bool:
        return self.has_tables and self._count is not None

    def _in_form(self, form: Hashable) -> list[State]:
        return [state for state in self._rounds if state.form == form]

    def _set_successors(self, numbers: dict[Hashable, int]) -> None:
        loop, states = self._loop, [*self._rounds, *self._exits]
        having: dict[_Slot, list[State]] = {}
        for state in states:
            for path, number in state.numbers.items():
                if path not in self._known or state.place != self._entry.place:
                    having.setdefault((path, self._node_of(path, number).shape), []).append(state)
        # A point that has left the loop keeps its state, while its neighbours go on.
        is_on = lift(self._mode < len(self._modes)).node
        for (path, shape), some in having.items():
            carry, found = self._carry(path, shape), self._successor(path, some)
            if len(some) < len(states):
                found = either(lift(condition_of(some)).node, found, carry)
            elif self._exits:
                found = either(is_on, found, carry)
            loop.successors[carry] = found
        mode = self._mode.node
        for state in states if len(numbers) > 1 else ():
            condition = lift(state.condition.since(ALWAYS)).node
            mode = apply("where", condition, constant(numbers[state.form]), mode)
        loop.successors[self._mode.node] = mode

    def _flag(self, is_of_rounds: bool) -> Node | None:
        """Returns a carry that says whether one kind of failure has happened, if it can."""
        places = [
            at for at, error in self._failures if isinstance(error, OutOfRounds) == is_of_rounds
        ]
        if not places:
            return None
        flag = self._loop.carry(constant(0))
        self._loop.successors[flag] = lift(any_of([Traced(flag, "b"), *places])).node
        return flag

    def _report(self, failed: Node | None, gave_up: Node | None, is_unfinished: Traced) -> None:
        session, loop = self._session, self._loop
        has_failed = Traced(loop.outcome(failed), "b") if failed else False
        if failed:
            own = [Failure(*f) for f in self._failures if not isinstance(f.error, OutOfRounds)]
            session.fail(has_failed, FailedInLoop(own))
        short = [Traced(loop.outcome(gave_up), "b")] if gave_up else []
        if self._count is None:
            short.append(is_unfinished & np.logical_not(any_of([has_failed, *short])))
        if short:
            session.fail(any_of(short), OutOfRounds())

    def _ending(
        self, states: list[State], lasts: dict[Path, Array], is_round: bool
    ) -> ExecutionPath:
        state, numbers = states[0], Numbers()
        for path, number in state.numbers.items():
            alike = [s.numbers[path] for s in states]
            tables = [n.table if isinstance(n, Prefix) else n for n in alike]
            like = self._modes[state.form].kinds[path] if is_round else None
            kind, python = (like.kind, like.python) if like is not None else widest(tables)
            if is_round and (path in self._known or path in lasts):
                last = self._known[path][-1] if path in self._known else lasts[path]
                numbers[path] = Traced(constant(last), kind, python)
                if not last.shape:
                    numbers[path] = plain_value(numbers[path].known(), python)
            else:
                carry = self._carries[path, self._node_of(path, number).shape]
                numbers[path] = Traced(self._loop.outcome(carry), kind, python)
        for path in state.bounds:
            numbers[*path[:-1], "most"] = self._room(path, self._loop.loop.limit)
        self._heap.install(self._first)
        assembly = Assembly(self._heap, numbers, is_final=True)
        ended = state.assembled(assembly, ALWAYS)
        for path, made in assembly.mutables.items():  # It may be one that it was, or another's.
            self._heap.link(made, *(s.mutables[path] for s in states if path in s.mutables))
        ended.heap = self._heap.snapshot()
        return ended


_ALIASED = (
    "It changes an array or a container in place that also goes by another name from one round to "
    "the next. Give that name a copy, as in `a = b.copy()`."
)


def _kinds_of(state: State) -> dict[Path, Traced]:
    return {p: n.table if isinstance(n, Prefix) else n for p, n in state.numbers.items()}
