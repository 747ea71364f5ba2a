"""What each released gpude promised: its names, its seeded results and its files.

The files here pin a433961, and those in `bde3435/` what that release added. `make pins` runs them
on the releases themselves.
"""
