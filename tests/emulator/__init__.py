"""A GPU made of OS threads, and a strict stand-in for CuPy that launches kernels on it."""
