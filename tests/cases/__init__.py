"""Objectives as users write them, which several tests and tools share."""
