"""The confidence interval of a ratio, which a result and `gpude.stats` both give."""

from gpude._base import checks

CONFIDENCE = 0.95


def binomial_interval(successes: int, runs: int, confidence: float) -> tuple[float, float]:
    """The Clopper-Pearson interval."""
    if not 0 < checks.real_number("confidence", confidence) < 1:
        raise ValueError(f"confidence={confidence}: give a number between 0 and 1, such as 0.95.")
    if not runs:
        return 0.0, 1.0
    from scipy.stats import binomtest

    low, high = binomtest(successes, runs).proportion_ci(confidence)
    return float(low), float(high)
