"""COCO's noiseless suite (Hansen, Finck, Ros and Auger, 2009), as its C code has it."""

from gpude.problems.bbob.suite import NAMES, make

__all__ = ["NAMES", "make"]
