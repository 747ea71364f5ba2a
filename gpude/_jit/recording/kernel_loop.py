"""Builds a loop of the graph slot by slot, as its body turns out to need them."""

from gpude._jit.graph import apply, constant
from gpude._jit.nodes import Carry, Counter, History, Iterate, Node, Outcome
from gpude._jit.recording.loop import new_loop


class KernelLoop:
    """Make the carries, compute their successors from them, and then close it."""

    def __init__(self, limit: int, is_open: bool = False) -> None:
        self.loop = new_loop(limit, is_open)
        self.counter = Node(Counter(self.loop, 0), (), ())
        self.starts = {self.counter: constant(0)}  # By carry.
        self.successors = {self.counter: apply("add", self.counter, constant(1))}

    def carry(self, start: Node) -> Node:
        carry = Node(Carry(self.loop, len(self.starts)), (), start.shape)
        self.starts[carry], self.successors[carry] = start, carry
        return carry

    def close(self, finishes: Node, is_idle: Node) -> None:
        """The loop ends once each point has `finishes` in a round, or `is_idle` from the start."""
        finished = self.carry(is_idle)
        self.successors[finished] = apply("maximum", finished, finishes)
        parts = [*self.starts.values(), *self.starts, *self.successors.values()]
        self._node = Node(Iterate(self.loop), parts, ())

    def outcome(self, carry: Node) -> Node:
        return Node(Outcome(carry.detail_as(Carry).slot), [self._node], carry.shape)

    def history(self, carry: Node) -> Node:
        shape = (self.loop.limit, *carry.shape)
        return Node(History(carry.detail_as(Carry).slot), [self._node], shape)
