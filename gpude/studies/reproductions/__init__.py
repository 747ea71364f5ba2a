"""The papers' experiments, each a module with `reproduce(request) -> Report`."""
