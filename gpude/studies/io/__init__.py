"""Results from and for other people and tools."""
