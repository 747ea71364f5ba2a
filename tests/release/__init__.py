"""What a released gpude promised: its names, its seeded results and its files."""
