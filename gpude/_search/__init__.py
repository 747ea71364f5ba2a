"""One call: checking it, planning it, driving it, and its checkpoint."""
