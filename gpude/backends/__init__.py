"""The engines that evolve a batch: NumPy, the host's C++ compiler, and CuPy."""
