"""The parts of the drop-in for SciPy's `differential_evolution`."""
