"""What a graph is for: evaluating it through NumPy, and writing it as C++."""
