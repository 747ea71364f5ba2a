"""The papers' experiments, each a module with `reproduce(setup) -> Report`."""
