"""The algorithms: their settings, and their statement in NumPy. Import the settings from gpude."""
