"""Draws a program from a seed, as a tree of forms, and writes it out."""

import random
import re
import textwrap
from typing import NamedTuple

from tools.programs.forms import FORMS, LEAVING
from tools.programs.prelude import CLOSURES, MODULE, VARIABLES

HOLE = re.compile(r"<([A-Z])>")


_DEEPEST_EXPRESSION, _DEEPEST_BLOCK = 3, 3
_LONG_LOOP = re.compile(r"for .*(LONG|50|sheet|series|\b(9|12)\b|product)|(rounds|rest) =|log = \[")
_DEEPEST_LONG = 2  # One more makes 125,000 rounds, which no trace follows within its time limit.
_SHARES = 0.42, 0.33, 0.25  # Of the common forms, of the others, and of those on the theme.
_THEMES = (
    *("w|alias|v", "grid|row|sheet", "box|same", "log|queue", "table|fees|RECORDS", "parts|w"),
    *("tank|raised", "point|slot", "it|gen|rng", "b|bump|watch|scaled", "try|raise|assert|vetted"),
    *("with|raise|return", "LONG|50|sheet", "positives|both_signs|running|filter", "counts|int8|n"),
    *("LEVEL|CALLS|SCRATCH|HISTORY", "z|complex128|cmath", "out|range|sheet", "series|log|range"),
    *("while|first|mode", "states|grown|range|v"),
)


class Tree(NamedTuple):
    """A form of some kind, and what fills its holes. A block has no form, and any statements."""

    kind: str
    form: str
    parts: tuple = ()


def simplest(kind):
    return Tree(kind, "") if kind in "BL" else Tree(kind, FORMS[kind][0][0])


def drawn(seed):
    """Returns the body of a program."""
    generator = random.Random(seed)
    # Faults lie where features meet, so each program keeps coming back to a few variables.
    theme = re.compile(rf"(?<![\w.'])({'|'.join(generator.sample(_THEMES, 2))})\b")
    themed = {kind: list(filter(theme.search, forms[1])) for kind, forms in FORMS.items()}

    def any_form(kind):
        common, others = FORMS[kind]
        return generator.choice(
            generator.choices([common, others, themed[kind] or others], _SHARES)[0]
        )

    def block(kind, depth, is_in_loop, count):
        parts = [
            form_of("S", depth, is_in_loop, generator.choice(LEAVING))
            if is_in_loop and generator.random() < 0.2
            else form_of("S", depth, is_in_loop)
            for _ in range(count)
        ]
        return Tree(kind, "", tuple(parts))

    def form_of(kind, depth, is_in_loop, form=None):
        while form is None:
            form = any_form(kind)
            holes = set(HOLE.findall(form))
            is_nested = holes & {"B", "L"} if kind == "S" else holes
            if is_nested and depth >= (_DEEPEST_BLOCK if kind == "S" else _DEEPEST_EXPRESSION):
                form = None
        parts = [
            block(hole, depth + 1, is_in_loop or hole == "L", generator.choice([1, 1, 2]))
            if hole in "BL"
            else form_of(hole, 1 if kind == "S" else depth + 1, False)
            for hole in HOLE.findall(form)
        ]
        return Tree(kind, form, tuple(parts))

    while _most_long_loops(body := block("B", 0, False, generator.randint(2, 5))) > _DEEPEST_LONG:
        pass
    return body


def _most_long_loops(tree):
    """How deeply the loops of some fifty rounds are nested."""
    return bool(_LONG_LOOP.match(tree.form)) + max(map(_most_long_loops, tree.parts), default=0)


def _text(tree):
    if tree.kind in "BL":
        return textwrap.indent("\n" + ("\n".join(map(_text, tree.parts)) or "pass"), "    ")
    parts = iter(tree.parts)
    return HOLE.sub(lambda hole: _text(next(parts)), tree.form)


def function_of(body):
    """Returns the source of the program's function, `objective`."""
    text = textwrap.dedent(_text(body)).strip()

    def used(names, within):
        return [name for name in names if re.search(rf"(?<![\w.']){name}\b(?!')", within)]

    closures = [CLOSURES[name] for name in used(CLOSURES, text)]
    named = " ".join([text, *closures])
    names = used(VARIABLES, " ".join([named, *(VARIABLES[n][0] for n in used(VARIABLES, named))]))
    total = " + ".join(["x[0]", *(VARIABLES[name][1] for name in names)])
    lines = [
        "global CALLS, LEVEL",
        *(f"{name} = {VARIABLES[name][0]}" for name in names),
        *closures,
        text.replace("TOTAL", total),
        f"return {total}",
    ]
    return "def objective(x):\n" + textwrap.indent("\n".join(lines), "    ") + "\n"


def module_of(body):
    return f"{MODULE}\n\n{function_of(body)}"
