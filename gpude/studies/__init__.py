"""Studies over problems and algorithms, their tables, and the papers' experiments."""
