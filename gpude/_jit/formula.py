"""An elementwise function of named arrays, traced once, for NumPy and for the kernel."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpude._base.typing import Array
from gpude._jit import debug
from gpude._jit.decorator import Jit
from gpude._jit.errors import TraceError
from gpude._jit.graph import Graph, constant
from gpude._jit.nodes import Apply, Constant, Gather, Input, Node, Shape
from gpude._jit.operations import OPERATIONS
from gpude._jit.recording.traced import Traced
from gpude._jit.trace import followed

_ELEMENTWISE = (
    "Each coordinate of the result has to come from the same coordinate of the arguments, and from "
    "single numbers: no sums, products with @, indices or arrays of your own."
)
# The check at random points looks for another formula, so it allows far more than rounding.
_CHECKED_POINTS, _RTOL, _ATOL = 8, 1e-6, 1e-9


class Formula:
    """A user's mutation as a graph for one coordinate, which NumPy and the kernel both compute."""

    def __init__(self, function: Callable[..., Any], shapes: Mapping[str, Shape]) -> None:
        """Traces the function. `shapes` has its parameters: a row's shape, or () for a number."""
        label = f"strategy={getattr(function, '__name__', function)}"
        inputs = {name: Traced(Node(Input(name), (), shape)) for name, shape in shapes.items()}
        try:
            marked = function if isinstance(function, Jit) else Jit(function)
            traced = followed(marked, [], inputs).value
        except TraceError as error:
            raise TraceError(f"{label} cannot be traced. {error}") from error
        row = max(shapes.values(), key=len, default=())
        if traced.shape != row:
            raise TraceError(
                f"{label} is not elementwise: it returns shape {traced.shape}. {_ELEMENTWISE}"
            )
        whole, singles = Graph(traced.node), dict[Node, Node]()
        for node in whole.nodes:
            if (single := _for_one_coordinate(node, singles)) is None:
                raise TraceError(f"{label} is not elementwise. {_ELEMENTWISE}")
            singles[node] = single
        self._graph = Graph(singles[whole.output])
        self.names = set(shapes)
        names = {name: name for name in shapes}
        debug.show(label, self._graph, lambda _: "\n".join(self.statements(names)))
        self._check(label, function, shapes)

    def _check(self, label: str, function: Callable[..., Any], shapes: Mapping[str, Shape]) -> None:
        generator = np.random.default_rng(0)
        for _ in range(_CHECKED_POINTS):
            given = {name: generator.random(shape) + 0.0 for name, shape in shapes.items()}
            with np.errstate(all="ignore"):
                found, plain = self(given, np.dtype(np.float64)), function(**given)
            if not np.allclose(found, plain, rtol=_RTOL, atol=_ATOL, equal_nan=True):
                raise TraceError(
                    f"{label} gives {plain}, but its trace gives {found}. It must depend on its "
                    "arguments alone. For random numbers, name `uniform` or `normal` among them."
                )

    def __call__(self, given: Mapping[str, ArrayLike], dtype: np.dtype[Any]) -> Array:
        values: dict[Node, Array] = {}
        value: ArrayLike
        for node in self._graph.nodes:
            match node.detail:
                case Apply(name):
                    value = OPERATIONS[name].numpy(*(values[arg] for arg in node.args))
                case Input(name):
                    value = given[name]
                case _:
                    value = node.detail_as(Constant).value
            values[node] = np.asarray(value, dtype)
        return np.asarray(values[self._graph.output])

    def statements(self, given: Mapping[str, str]) -> list[str]:
        """Writes the body of a C++ function, with these expressions for the arguments.

        Released checkpoints hold a digest of this text, so it must not change.
        """
        names, lines = {node: f"v{k}" for k, node in enumerate(self._graph.nodes)}, []
        for node, name in names.items():
            match detail := node.detail:
                case Apply():
                    text = OPERATIONS[detail.name].cpp.format(*(names[arg] for arg in node.args))
                case Input():
                    text = given[detail.name]
                case _:
                    text = _literal(float(node.detail_as(Constant).value))
            lines.append(f"    const Pack {name} = {text};")
        return [*lines, f"    return {names[self._graph.output]};"]


def _for_one_coordinate(node: Node, singles: dict[Node, Node]) -> Node | None:
    """Returns what a node computes for one coordinate, or None if it is not elementwise."""
    match node.detail:
        case Input() | Apply() if len(node.shape) <= 1:
            return Node(node.detail, [singles[arg] for arg in node.args], ())
        case Constant(value) if len(np.unique(value)) == 1:
            return constant(value.flat[0])
        case Gather() if [arg.shape for arg in node.args] == [()]:  # It broadcasts a number.
            return singles[node.args[0]]
    return None


def _literal(value: float) -> str:
    if math.isfinite(value):
        return f"splat(real({value.hex()}))"
    return f"splat({'not_a_number()' if math.isnan(value) else '-' * (value < 0) + 'infinity()'})"
