"""What comes out: a `Result`, and the file format."""

from gpude._result.result import Result, Runs

__all__ = ["Result", "Runs"]
