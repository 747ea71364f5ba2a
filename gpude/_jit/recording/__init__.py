"""Runs a function on a stand-in for its point, and records what it does."""

from gpude._jit.recording import operators  # noqa: F401  (It completes `Traced`.)
