"""Imports other people's results, and exports ours for competitions and analysis tools."""
