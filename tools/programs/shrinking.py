"""Makes a program as small as it can be while it still shows a fault."""

from tools.programs.grammar import simplest


def _smaller(tree):
    """Yields trees that differ from this one by one simplification, the largest ones first."""
    if tree.kind in "BL":
        for k, statement in enumerate(tree.parts):
            yield tree._replace(parts=tree.parts[:k] + tree.parts[k + 1 :])
            for block in (part for part in statement.parts if part.kind in "BL"):
                yield tree._replace(parts=tree.parts[:k] + block.parts + tree.parts[k + 1 :])
    elif tree.kind != "S":
        yield from [simplest(tree.kind)] * (tree != simplest(tree.kind))
        yield from (part for part in tree.parts if part.kind == tree.kind)
    for k, part in enumerate(tree.parts):
        for simpler in _smaller(part):
            yield tree._replace(parts=(*tree.parts[:k], simpler, *tree.parts[k + 1 :]))


def shrunk(body, shows_fault):
    def still_shows(candidate):
        try:
            return shows_fault(candidate)
        except SyntaxError:  # A `break` has lost its loop.
            return False

    while (simpler := next(filter(still_shows, _smaller(body)), None)) is not None:
        body = simpler
    return body
