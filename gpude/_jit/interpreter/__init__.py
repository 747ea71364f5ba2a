"""Follows a function's bytecode, so that a branch on x can take both sides and merge them."""
