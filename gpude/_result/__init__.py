"""What comes out: the records of a batch's runs, a `Result`, and the file format."""

from gpude._result.parts import Runs
from gpude._result.result import Result

__all__ = ["Result", "Runs"]  # The pickles of a433961 find them here.
