"""Reads and writes a few elements of a large array, at a place that differs from round to round.

A place is a traced base plus fixed offsets into the flattened array. A read never goes to a written
array: it goes to the array from before the writes, and then takes over whatever they have set.
"""

import numpy as np

from gpude._base.typing import Array
from gpude._jit.graph import apply, constant, gather
from gpude._jit.nodes import Constant, Gather, Get, Node, Op, Put, Take, writes_behind
from gpude._jit.recording.session import current

ALWAYS = constant(1)
_NOT_WRITTEN = -1


def _from_zero(base: Node, offsets: Array) -> tuple[Node, Array]:
    offsets = np.array(offsets, np.int64, order="C")
    least = offsets.min()
    return (apply("add", base, constant(least)) if least else base), np.asarray(offsets - least)


def get(array: Node, base: Node, offsets: Array) -> Node:
    if not offsets.size:
        return constant(np.empty(offsets.shape))
    (base, offsets), (puts, root) = _from_zero(base, offsets), writes_behind(array)
    value = _unwritten(root, base, offsets)
    for write in puts:
        value = _after(write, base, offsets, value)
    return value


def _unwritten(array: Node, base: Node, offsets: Array) -> Node:
    detail = array.detail
    if isinstance(base.detail, Constant):
        first = np.clip(base.detail.value, 0, array.size - 1 - offsets.max())
        return gather([array], offsets + int(first))
    if isinstance(detail, Gather) and len(array.args) == 1 and not offsets.shape:
        # The view itself would have to be copied, to be indexed.
        array, base = array.args[0], Node(Take(), [constant(detail.places.reshape(-1)), base], ())
    return Node(Get(offsets), [array, base], offsets.shape)


def _after(write: Node, base: Node, offsets: Array, before: Node) -> Node:
    """Returns what a read gives after a write, if it gave `before` without it."""
    (_, its_base, value, condition), written = write.args, write.detail_as(Put).offsets
    # For each distance from the write's base, plus one, the element of its value that lies there.
    slots = np.full(written.max() + 3, _NOT_WRITTEN)
    slots[written.reshape(-1) + 1] = np.arange(written.size)
    shift = apply("subtract", base, its_base)
    shifts = np.zeros(1) if base is its_base else current().in_each_round(shift)
    if shifts is not None and ((shifts > written.max()) | (shifts < -offsets.max())).all():
        return before
    if shifts is not None and shifts.min() == shifts.max():
        hits = slots.take(offsets + int(shifts.min()) + 1, mode="clip")
        own = np.arange(before.size).reshape(before.shape)
        after = gather([before, value], np.where(hits >= 0, before.size + hits, own))
    elif written.size == 1:
        is_hit = apply("equal", shift, constant(-offsets))
        after = apply("where", is_hit, gather([value], np.zeros((), int)), before)
    else:
        distances = apply("add", shift, constant(offsets + 1))
        slot = Node(Take(), [constant(slots), distances], offsets.shape)
        taken = Node(Take(), [gather([value], np.arange(value.size)), slot], offsets.shape)
        after = apply("where", apply("greater_equal", slot, constant(0)), taken, before)
    return after if condition is ALWAYS else apply("where", condition, after, before)


def put(array: Node, base: Node, offsets: Array, value: Node) -> Node:
    """Returns the array with `value`, which has the shape of the offsets, at their places."""
    if not offsets.size:
        return array
    base, offsets = _from_zero(base, offsets)
    return Node(Put(offsets), [array, base, value, ALWAYS], array.shape)


def either(condition: Node, yes: Node, no: Node) -> Node:
    """Chooses between two arrays. If both are one array after some writes, it chooses those."""
    if yes is no:
        return yes
    (first, root), (second, other_root) = writes_behind(yes), writes_behind(no)
    if root is not other_root or Op.PUT not in (yes.op, no.op):
        return apply("where", condition, yes, no)
    shared = sum(a is b for a, b in zip(first, second))
    merged = first[shared - 1] if shared else root
    for side, puts in ((condition, first), (apply("equal", condition, constant(0)), second)):
        for write in puts[shared:]:
            _, base, value, own = write.args
            holds = side if own is ALWAYS else apply("multiply", side, own)
            merged = Node(write.detail, [merged, base, value, holds], merged.shape)
    return merged
