"""The `native` and `numpy` backends."""
