"""`solve`, which chooses its own method from searches and descents."""
