"""Runs a function on a stand-in for its point, and records what it does."""
