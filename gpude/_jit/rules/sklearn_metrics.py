"""The regression scores of sklearn.metrics. They are known by name, so it is never imported."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import holds_traced
from gpude._jit.recording.traced import lift

Mean = Callable[[Any], Any]  # Over the samples, with their weights.


def _logarithms(seen: Any, found: Any) -> Any:
    current().may_raise((seen <= -1) | (found <= -1), ValueError("targets must be above -1"))
    return (np.log1p(seen) - np.log1p(found)) ** 2


def _variance(values: Any, mean: Mean) -> Any:
    return mean((values - mean(values)) ** 2)


def _explained(unexplained: Any, total: Any, force_finite: bool) -> Any:
    share = 1 - unexplained / total
    return np.select([unexplained == 0, total == 0], [1.0, 0.0], share) if force_finite else share


def _r2(seen: Any, found: Any, mean: Mean, force_finite: bool = True) -> Any:
    score = _explained(mean((seen - found) ** 2), _variance(seen, mean), force_finite)
    return score if len(seen) > 1 else score * np.nan


def _explained_variance(seen: Any, found: Any, mean: Mean, force_finite: bool = True) -> Any:
    return _explained(_variance(seen - found, mean), _variance(seen, mean), force_finite)


def _pinball(seen: Any, found: Any, mean: Mean, alpha: float = 0.5) -> Any:
    return mean(np.where(seen >= found, alpha, alpha - 1) * (seen - found))


# Each gives a score for each column.
_SCORES: dict[str, Callable[..., Any]] = {
    "mean_squared_error": lambda a, b, mean, squared=True: (
        mean((a - b) ** 2) ** (1 if squared else 0.5)
    ),
    "root_mean_squared_error": lambda a, b, mean: np.sqrt(mean((a - b) ** 2)),
    "mean_absolute_error": lambda a, b, mean: mean(abs(a - b)),
    "mean_absolute_percentage_error": lambda a, b, mean: mean(
        abs(a - b) / np.maximum(abs(a), np.finfo(float).eps)
    ),
    "mean_squared_log_error": lambda a, b, mean: mean(_logarithms(a, b)),
    "root_mean_squared_log_error": lambda a, b, mean: np.sqrt(mean(_logarithms(a, b))),
    "median_absolute_error": lambda a, b, mean: np.median(abs(a - b), axis=0),
    "max_error": lambda a, b, mean: np.max(abs(a - b), axis=0),
    "mean_pinball_loss": _pinball,
    "r2_score": _r2,
    "explained_variance_score": _explained_variance,
}


def _score(
    name: str,
    y_true: Any,
    y_pred: Any,
    *,
    sample_weight: Any = None,
    multioutput: Any = "uniform_average",
    **options: Any,
) -> Any:
    if not holds_traced([y_true, y_pred, sample_weight]):
        return NotImplemented
    if sample_weight is not None and name == "median_absolute_error":
        raise TraceError("A weighted median cannot be traced. Leave sample_weight out.")
    seen, found = (lift(y).astype(float) for y in (y_true, y_pred))
    seen, found = (y.reshape(len(y), -1) for y in (seen, found))
    if seen.shape != found.shape:
        raise ValueError("y_true and y_pred differ in shape")
    current().may_raise(
        ~(np.isfinite(seen) & np.isfinite(found)), ValueError("Input is not finite")
    )
    weights = None if sample_weight is None else lift(sample_weight)
    mean = functools.partial(np.average, axis=0, weights=weights)
    scores = _SCORES[name](seen, found, mean, **options)
    if not isinstance(multioutput, str):
        return np.average(scores, weights=lift(multioutput)).item()
    if multioutput == "variance_weighted":
        variances = _variance(seen, mean)
        return np.average(scores, weights=np.where(np.any(variances != 0), variances, 1.0)).item()
    return scores if multioutput == "raw_values" else np.mean(scores).item()


STAND_INS.update({f"sklearn.{name}": functools.partial(_score, name) for name in _SCORES})
