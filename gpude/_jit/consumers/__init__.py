"""The readers of a graph, which evaluate it through NumPy, write it as C++, or print it."""
