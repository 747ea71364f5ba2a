"""Scoring with functions that only Python can call, here or on workers."""
