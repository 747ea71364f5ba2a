"""The operators and the bookkeeping that all algorithms share."""
