"""Random ordinary programs, with which the tracer is compared. See docs/tracer.md."""
