"""The implicit integrator of cuda_kernels/stiff.cuh, stated in NumPy, and its coefficients.

The method is Rodas5P: G. Steinebach, BIT Numerical Mathematics 63, 27 (2023).
"""

from collections.abc import Callable

import numpy as np

from gpude._base.typing import Array
from gpude._jit.consumers.stepping import Slope, Stepper, weighted

Change = Callable[[Array, Array, Array, Array], Array]  # The slope's derivative along (dt, dy).

MORE_ATTEMPTS = 3  # Both methods together get this many times those of the explicit one alone.
_SHARE_ALLOWED = 0.02  # Of the tolerance.
_STAGES = 8
_GAMMA = 0.21193756319429014
# fmt: off
_NODES = [0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664,
          1, 1, 1]
_TIME_WEIGHTS = [_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
                 2.325825639765069, 0, 0, 0]
_SOLUTION = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
             0.030198172008377946, 1, 1]
_STAGE_WEIGHTS = [
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _SOLUTION[:5], _SOLUTION[:6], _SOLUTION,
]
_COUPLINGS = [
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627],
]
_INTERPOLANT = [
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
]
# fmt: on
_ROWS = [_NODES, _TIME_WEIGHTS, *_STAGE_WEIGHTS, *_COUPLINGS, *_INTERPOLANT]
_TABLE = np.array([[*row, *[0] * (_STAGES - len(row))] for row in _ROWS])
TABLEAU = np.append(_GAMMA, _TABLE)  # As `OdeMethod` has it.


def attempt(state: Stepper, active: Array, slope: Slope, change: Change, is_forced: bool) -> None:
    t, y, end = state.t, state.y, state.end_of_step()
    (nodes, time_weights), stages, couplings, interpolant = np.split(
        _TABLE.astype(y.dtype), [2, 2 + _STAGES, 2 + 2 * _STAGES]
    )
    h, count = end - t, len(y)
    directions = np.eye(count + 1, dtype=y.dtype)[: count + is_forced, :, None] + 0 * t
    columns = np.array([change(t, y, along[-1], along[:-1]) for along in directions])
    columns[~np.isfinite(columns)] = 0
    factors = _decomposed(np.eye(count, dtype=y.dtype)[..., None] / (_GAMMA * h) - columns[:count])
    steps = np.empty((_STAGES, *y.shape), y.dtype)
    for k in range(_STAGES):
        ahead = y + weighted(stages[k, :k], steps)
        right = slope(t + nodes[k] * h, ahead) + weighted(couplings[k, :k], steps) / h
        steps[k] = _solved(
            factors, right + columns[-1] * (time_weights[k] * h) if is_forced else right
        )
    ahead = ahead + steps[-1]
    squared_error = state.squared_error(ahead, h, steps[-1] / _SHARE_ALLOWED)
    accepted = state.judge(active, end, squared_error, MORE_ATTEMPTS * state.most_attempts)

    def rise(share: Array, point: Array) -> Array:
        a, b, c = (weighted(weights, steps)[:, point] for weights in interpolant)
        bend = a + share * (b + share * c)
        return np.asarray(share * ((ahead - y)[:, point] + (1 - share) * bend))

    state.move(accepted, end, ahead, rise)


def _decomposed(columns: Array) -> Array:
    for k in range(len(columns)):
        columns[k, k] = 1 / columns[k, k]
        columns[k, k + 1 :] *= columns[k, k]
        columns[k + 1 :, k + 1 :] -= columns[k, k + 1 :] * columns[k + 1 :, k, None]
    return columns


def _solved(factors: Array, x: Array) -> Array:
    for k in range(len(x)):
        x[k + 1 :] -= factors[k, k + 1 :] * x[k]
    for k in reversed(range(len(x))):
        x[k] *= factors[k, k]
        x[:k] -= factors[k, :k] * x[k]
    return x
