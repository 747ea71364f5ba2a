"""The verifier catches planted faults, and consumers refuse an operation that they lack."""

import dataclasses
import typing

import numpy as np
import pytest

from gpude._jit import nodes as n
from gpude._jit.consumers import cost
from gpude._jit.consumers.batched import BatchedGraph
from gpude._jit.consumers.emit import emit
from gpude._jit.graph import Graph, apply, constant
from gpude._jit.nodes import InternalError, Loop, Node, Op
from gpude._jit.verifier import verify

X, MATRIX, ZERO = Node(n.Input("x"), (), (3,)), constant(np.ones((2, 2))), constant(0)
LOOP, SLOPE = Loop(1, 5), Loop(2, 0)
STATE, DONE = Node(n.Carry(LOOP, 0), (), (3,)), Node(n.Carry(LOOP, 1), (), ())
T, Y = Node(n.Carry(SLOPE, 0), (), ()), Node(n.Carry(SLOPE, 1), (), (3,))


def loop(start=X, carry=STATE, successor=STATE):
    return Node(n.Iterate(LOOP), [start, ZERO, carry, DONE, successor, DONE], ())


def outcome(of, slot=0):
    return Node(n.Outcome(slot), [of], (3,))


def ode(start=X, method=ZERO, rates=Y):
    return Node(n.Ode(SLOPE), [start, constant([0, 1]), X, method, T, Y, rates], (3, 3))


def gather(source, place):
    return Node(n.Gather(np.array([source]), np.array([place])), [X], (1,))


def altered(**fields):
    node = apply("sin", X)
    for name, value in fields.items():
        setattr(node, name, value)
    return node


MALFORMED = {
    "no primitive 'sine'": Node(n.Apply("sine"), [X], (3,)),
    "1 arguments, and takes 2": Node(n.Apply("add"), [X], (3,)),
    "do not broadcast": Node(n.Apply("add"), [X, MATRIX], (3,)),
    r"should be \(3,\)": Node(n.Apply("sin"), [X], (4,)),
    "its detail is 'sin'": altered(detail="sin"),
    "its detail is a Sort": altered(detail=n.Sort()),
    "do not follow from its arguments": altered(varies=0),
    "no array of float64": Node(n.Constant(np.arange(3)), (), (3,)),
    "no reduction 'sin'": Node(n.Reduce("sin", (0,)), [X], ()),
    r"\(1, 0\) are not rising axes": Node(n.Reduce("add", (1, 0)), [MATRIX], ()),
    r"\(1,\) are not rising axes": Node(n.Accumulate("add", 1), [X], (3,)),
    "not aligned": Node(n.Dot(), [X, MATRIX], ()),
    "a source that it lacks": gather(1, 0),
    "outside its source": gather(0, 3),
    "no rows": Node(n.Take(), [ZERO, X], (3,)),
    "no axis": Node(n.Sort(), [ZERO], ()),
    "a loop as a value": apply("sin", loop()),
    "not one loop": outcome(X),
    "no slot 2": outcome(loop(), 2),
    r"should be \(5, 3\)": Node(n.History(0), [loop()], (4, 3)),
    "slot 0 changes its shape": outcome(loop(successor=ZERO)),
    "slot 0 does not hold its carry": outcome(loop(carry=X)),
    "comes from within the loop": outcome(loop(start=STATE)),
    "a carry that it does not have": outcome(loop(successor=Node(n.Carry(LOOP, 7), (), (3,)))),
    "a loop that has ended": apply("add", outcome(loop()), STATE),
    "the same loop": apply("add", outcome(loop()), outcome(loop(successor=X))),
    "a later number": outcome(loop(start=Y)),
    "outside its loop": apply("sin", STATE),
    "method is not a constant": ode(method=X),
    "its state changes its shape": ode(rates=T),
    "from within the slope": ode(start=Y),
}


@pytest.mark.parametrize("fault", MALFORMED)
def test_a_malformed_graph_is_caught_and_blamed_on_gpude(fault, verified_graphs):
    with pytest.raises(InternalError, match=f"bug in gpude, and not in your function.*{fault}"):
        verify(Graph(MALFORMED[fault]))
    verified_graphs.clear()


def test_the_graphs_that_the_faults_were_planted_in_are_well_formed():
    for output in (outcome(loop()), ode(), gather(0, 2), altered()):
        verify(Graph(output))


def test_nodes_out_of_order_are_caught():
    graph = Graph(apply("sin", X))
    graph.nodes.reverse()
    with pytest.raises(InternalError, match="does not come before"):
        verify(graph)


def test_each_operation_has_one_class_of_details():
    assert [kind.op for kind in typing.get_args(n.Detail)] == list(Op)


@pytest.mark.parametrize(
    "consume",
    [
        emit,
        cost.operations,
        lambda graph: graph.structure,
        lambda graph: BatchedGraph(graph, np.dtype(float))(np.ones((2, 3))),
    ],
)
def test_a_consumer_refuses_an_operation_that_it_lacks(consume, verified_graphs):
    @dataclasses.dataclass(frozen=True)
    class Unknown:
        op = Op.APPLY

    with pytest.raises(InternalError, match=r"does not handle .*Unknown"):
        consume(Graph(Node(Unknown(), [X], (3,))))
    verified_graphs.clear()
