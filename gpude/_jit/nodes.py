"""The nodes of a graph: the operations, and the detail that each one has beside its arguments.

Every value is an array of real numbers. A truth value is 0 or 1.
"""

import enum
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Never, TypeAlias, TypeVar

from gpude._base.typing import Array

Shape = tuple[int, ...]


class InternalError(RuntimeError):
    """A graph is malformed, or holds an operation that a consumer lacks. It is a bug in gpude."""

    def __str__(self) -> str:
        return f"This is a bug in gpude, and not in your function: {super().__str__()}"


class Op(enum.Enum):
    """The operations. Each has a class of details below, which says what it computes."""

    INPUT = enum.auto()
    PER_RUN_INPUT = enum.auto()
    CONSTANT = enum.auto()
    APPLY = enum.auto()
    REDUCE = enum.auto()
    ACCUMULATE = enum.auto()
    DOT = enum.auto()
    GATHER = enum.auto()
    TAKE = enum.auto()
    SORT = enum.auto()
    CARRY = enum.auto()
    COUNTER = enum.auto()
    ITERATE = enum.auto()
    OUTCOME = enum.auto()
    HISTORY = enum.auto()
    ODE = enum.auto()
    QUAD = enum.auto()
    GET = enum.auto()
    PUT = enum.auto()
    SEARCH = enum.auto()


class Loop(NamedTuple):
    """A loop's identity. Its number grows with its depth, so the innermost has the largest."""

    number: int
    limit: int  # The most rounds that it runs, or 0 for the calls of a slope or an integrand.
    is_open: bool = False  # Whether x decides the rounds, so that the limit is seldom reached.


@dataclass(frozen=True)
class Input:
    """A value that the caller gives: "x", "noise", or a parameter of a `Formula`."""

    op: ClassVar[Op] = Op.INPUT
    name: str


@dataclass(frozen=True)
class PerRunInput:
    """An array of per-run data. A run's arrays lie end to end, in the order of their numbers."""

    op: ClassVar[Op] = Op.PER_RUN_INPUT
    number: int


@dataclass(frozen=True, eq=False)
class Constant:
    """An array of float64 that is known while tracing."""

    op: ClassVar[Op] = Op.CONSTANT
    value: Array


@dataclass(frozen=True)
class Apply:
    """A primitive of `operations.OPERATIONS`, applied to its arguments broadcast together."""

    op: ClassVar[Op] = Op.APPLY
    name: str


@dataclass(frozen=True)
class Reduce:
    """The sum, product, minimum or maximum of its argument over some axes."""

    op: ClassVar[Op] = Op.REDUCE
    name: str  # A key of `operations.IDENTITIES`.
    axes: tuple[int, ...]  # In rising order.


@dataclass(frozen=True)
class Accumulate:
    """The running sum, product, minimum or maximum of its argument along an axis."""

    op: ClassVar[Op] = Op.ACCUMULATE
    name: str  # A key of `operations.IDENTITIES`.
    axis: int


@dataclass(frozen=True)
class Dot:
    """The product of two arguments with equally many axes, summed over the first axis."""

    op: ClassVar[Op] = Op.DOT


@dataclass(frozen=True, eq=False)
class Gather:
    """Elements of its arguments, at places that are known while tracing."""

    op: ClassVar[Op] = Op.GATHER
    sources: Array  # For each element, the number of the argument that it comes from,
    places: Array  # and its flat place in that argument.


@dataclass(frozen=True)
class Take:
    """The rows of its first argument that its second names. One out of range is the nearest."""

    op: ClassVar[Op] = Op.TAKE


@dataclass(frozen=True, eq=False)
class Get:
    """Elements of its first argument, flattened, at fixed offsets from its second, the base.

    A base that would leave the array counts as the nearest that does not.
    """

    op: ClassVar[Op] = Op.GET
    offsets: Array  # The least is 0.


@dataclass(frozen=True, eq=False)
class Put:
    """Its first argument with its third at the places of such a `Get`, if its fourth is true."""

    op: ClassVar[Op] = Op.PUT
    offsets: Array


@dataclass(frozen=True)
class Sort:
    """A copy of its argument that is sorted along the last axis, with NaN last."""

    op: ClassVar[Op] = Op.SORT


@dataclass(frozen=True)
class Search:
    """Counts the elements of its first argument, a sorted vector, before each of its second."""

    op: ClassVar[Op] = Op.SEARCH
    after_equals: bool


@dataclass(frozen=True)
class Carry:
    """A variable of a loop's state, as it is at the start of a round."""

    op: ClassVar[Op] = Op.CARRY
    loop: Loop
    slot: int


@dataclass(frozen=True)
class Counter:
    """The number of a loop's round. It is carried like the state, but all points have it alike."""

    op: ClassVar[Op] = Op.COUNTER
    loop: Loop
    slot: int


@dataclass(frozen=True)
class Iterate:
    """A bounded loop over `LoopParts`. `Outcome` and `History` read its results."""

    op: ClassVar[Op] = Op.ITERATE
    loop: Loop


@dataclass(frozen=True)
class Outcome:
    """A variable of the loop that is its argument, after the last round."""

    op: ClassVar[Op] = Op.OUTCOME
    slot: int


@dataclass(frozen=True)
class History:
    """A variable of the loop that is its argument, with a row for its value after each round."""

    op: ClassVar[Op] = Op.HISTORY
    slot: int


@dataclass(frozen=True)
class Ode:
    """The solution of the system in `OdeParts`: a row for each time, and one for the status."""

    op: ClassVar[Op] = Op.ODE
    loop: Loop
    # `odeint` has another method than ours, and so ours has to take more care to be as accurate.
    is_odeint: bool = False
    is_forced: bool = False  # Whether the slope depends on the time itself.
    # With one, the node also has `JacobianParts`, and can go over to the implicit method.
    jacobian_loop: Loop | None = None
    stops: int = 0  # The method's numbers end with this many times, which no step may pass.
    solver: str = ""  # The method that `solve_ivp` was asked for, unless that is RK45.
    care: float = 1.0  # What the tolerances that were asked for have been multiplied by.

    @property
    def is_implicit(self) -> bool:
        """Whether it starts with the implicit method."""
        return self.solver in ("Radau", "BDF")

    def in_loop(self, loop: Loop) -> "Ode":
        return replace(self, loop=loop, jacobian_loop=None)

    def with_jacobian_loop(self, loop: Loop) -> "Ode":
        return replace(self, jacobian_loop=loop)


@dataclass(frozen=True)
class Quad:
    """The integral over [0, 1] of the integrand in `QuadParts`, and an estimate of its error."""

    op: ClassVar[Op] = Op.QUAD
    loop: Loop
    limit: int  # The most intervals.


Detail: TypeAlias = (
    Input | PerRunInput | Constant | Apply | Reduce | Accumulate | Dot | Gather | Take | Sort
    | Carry | Counter | Iterate | Outcome | History | Ode | Quad | Get | Put | Search
)  # fmt: skip
_Detail = TypeVar("_Detail", bound=Detail)


class LoopParts(NamedTuple):
    """The arguments of an `Iterate`, by slot. The last slot says whether a point has finished."""

    starts: tuple["Node", ...]
    carries: tuple["Node", ...]
    successors: tuple["Node", ...]  # What the carries are in the next round.


class OdeParts(NamedTuple):
    """The arguments of an `Ode`. `rates` is the slope, computed from the carries `t` and `y`."""

    start: "Node"
    times: "Node"
    atol: "Node"
    method: "Node"  # A constant, laid out as `OdeMethod` in cuda_kernels/ode.cuh.
    t: "Node"
    y: "Node"
    rates: "Node"


class JacobianParts(NamedTuple):
    """More arguments of an `Ode`. `change` is the slope's derivative at (t, y) along (dt, dy)."""

    t: "Node"
    y: "Node"
    dt: "Node"
    dy: "Node"
    change: "Node"


class QuadParts(NamedTuple):
    """The arguments of a `Quad`. `height` is the integrand, computed from the carry `place`."""

    method: "Node"  # A constant: epsabs, epsrel, and the rule that cuda_kernels/quad.cuh describes.
    place: "Node"
    height: "Node"


CARRIED = (Op.CARRY, Op.COUNTER)
# The bits of `Node.varies`. A value with none is the same for all points of a batch.
WITH_INPUT, WITH_STATE, WITH_RUN = 1, 2, 4
_NO_LOOPS = frozenset[Loop]()


class Node:
    """One operation on the values of other nodes. The class of `detail` decides `op`."""

    __slots__ = ("args", "detail", "loops", "op", "shape", "size", "varies")

    def __init__(self, detail: Detail, args: Sequence["Node"], shape: Shape) -> None:
        self.op: Op = detail.op
        self.detail: Detail = detail
        self.args, self.shape = tuple(args), shape
        self.size = math.prod(shape)
        self.loops = _NO_LOOPS  # Those in whose rounds this value differs.
        self.varies = 0
        for arg in args:
            self.varies |= arg.varies
            if arg.loops:
                self.loops |= arg.loops
        if type(detail) is Apply or type(detail) is Gather or type(detail) is Constant:
            return  # Nearly all nodes are of these kinds.
        match detail:
            case Input():
                self.varies = WITH_INPUT
            case PerRunInput():
                self.varies = WITH_RUN
            case Carry(loop):
                self.loops, self.varies = frozenset([loop]), WITH_STATE
            case Counter(loop):
                self.loops = frozenset([loop])
            case Iterate(loop) | Quad(loop):
                self.loops -= {loop}
            case Ode(loop):
                self.loops -= {loop, detail.jacobian_loop}

    def detail_as(self, kind: type[_Detail]) -> _Detail:
        """Returns the detail of a node whose operation the caller knows."""
        if not isinstance(self.detail, kind):
            raise InternalError(f"{kind.__name__} was expected, and {self.op.name} was found.")
        return self.detail

    @property
    def loop(self) -> Loop | None:
        """The innermost loop that has to compute this value anew."""
        return max(self.loops, default=None)

    def loop_parts(self) -> LoopParts:
        count = len(self.args) // len(LoopParts._fields)
        return LoopParts(self.args[:count], self.args[count : 2 * count], self.args[2 * count :])

    def ode_parts(self) -> OdeParts:
        return OdeParts(*self.args[: len(OdeParts._fields)])

    def jacobian_parts(self) -> JacobianParts:
        return JacobianParts(*self.args[len(OdeParts._fields) :])

    def quad_parts(self) -> QuadParts:
        return QuadParts(*self.args)


def writes_behind(array: Node) -> tuple[list[Node], Node]:
    """Returns the `Put`s that have made an array, oldest first, and the array before them."""
    puts = []
    while array.op is Op.PUT:
        puts.append(array)
        array = array.args[0]
    return puts[::-1], array


def content_of(detail: Detail) -> Hashable:
    """Returns a key that two details share only if they mean the same."""
    if type(detail) is Apply:
        return detail.name
    if type(detail) is Constant:
        return Constant, detail.value.tobytes()
    if type(detail) is Gather:
        return Gather, detail.sources.tobytes(), detail.places.tobytes()
    if type(detail) is Get or type(detail) is Put:
        return type(detail), detail.offsets.shape, detail.offsets.tobytes()
    return detail


def unhandled(detail: Never, consumer: str) -> InternalError:
    """Returns the error that ends a `match` over all details. mypy reports a missing case."""
    return InternalError(f"{consumer} does not handle {detail!r}.")
