"""Descents from a point: the polish, and the scaled view of a problem that it works on."""
