"""Traces NumPy functions into graphs, and runs those through NumPy or turns them into C++."""
