"""An attempt by CMA-ES: where it starts, and when it ends."""

import collections
import math
from collections.abc import Callable

import numpy as np

from gpude._local.ledger import Found, Ledger
from gpude._solve.cma import Cma
from gpude._solve.plan import FEW_VARIABLES
from gpude._solve.unit_box import UnitBox
from gpude.algorithms.shared.ranking import rank_keys

_FIRST_SIGMA, _INNER_SHARE = 0.2, 0.8  # The first mean lies in this share of the box.
_NARROWEST, _WORST_CONDITION, _LEVEL = 1e-12, 1e14, 1e-12
_HOPELESS = (
    1000  # Times the range of its recent values. A run further above a rival will stay there.
)
_CLOSED_IN = 0.01  # The extent from which that rule holds. Before, it may yet find another basin.


def first_size(dim: int) -> int:
    """Hansen's population. Twice that gets past more plateaus and ripples, at little more cost."""
    return (4 + int(3 * math.log(max(dim, 1)))) * (1 if dim < FEW_VARIABLES else 2)


def adapt(
    ledger: Ledger,
    unit_box: UnitBox,
    size: int,
    generator: np.random.Generator,
    rival: float,
    confirms: Callable[[Found], bool],
) -> int:
    """Runs CMA-ES to its end, and gives its generations. What it finds is in the ledger.

    It ends early once it `confirms` the best earlier attempt, or cannot reach its value, `rival`.
    """
    free = np.flatnonzero(unit_box.is_free)
    mean = 0.5 + _INNER_SHARE * (generator.random(len(free)) - 0.5)
    cma, units = Cma(mean, _FIRST_SIGMA, size, generator), np.zeros((size, unit_box.dim))
    window = 10 + math.ceil(30 * len(free) / size)
    bests = collections.deque[float](maxlen=window)
    least, last_gain = None, 0
    while cma.extent > _NARROWEST and cma.condition < _WORST_CONDITION:
        units[:, free] = cma.ask()
        scores = ledger.scores(unit_box.points(unit_box.folded(units)))
        keys = scores[:, 0] if scores.shape[1] == 1 else rank_keys(scores)  # NaN is sorted last.
        order = keys.argsort()
        cma.tell(order)
        bests.append(scores[order[0], 0].item())
        if least is None or keys[order[0]] < least:
            least, last_gain = keys[order[0]], cma.generation
        if cma.generation - last_gain > 100 + 3 * window:
            break
        if cma.generation % (window // 4) or cma.generation < window:
            continue
        low, span = min(bests), max(bests) - min(bests)
        is_hopeless = cma.extent < _CLOSED_IN and low - rival > _HOPELESS * span
        if span <= _LEVEL * abs(low) or is_hopeless or confirms(ledger.best):
            break
    return cma.generation
