"""Turns measurements into the tables and the chart of docs/performance.md."""

import importlib.metadata
import platform
import re
from pathlib import Path

from scipy.stats import gmean

import gpude
from gpude.backends.cpu import compiler

DOCS = Path(__file__).parents[1] / "docs"
OURS = ("native", "numpy")


def publish(page, marker, text):
    """Replaces what stands between <!-- marker --> and <!-- end --> on a page."""
    path = DOCS / page
    pattern = re.compile(rf"(<!-- {marker} -->\n).*?(<!-- end -->)", re.DOTALL)
    content, count = pattern.subn(lambda found: f"{found[1]}{text}{found[2]}", path.read_text())
    assert count == 1, f"{page} has no place for {marker}"
    path.write_text(content)


def hardware():
    libraries = ("numpy", "scipy", "genoxide", "pygmo", "minionpy", "evosax", "jax")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in libraries)
    processor, built_by = compiler.processor_name(), compiler.description()
    return f"{processor}; {built_by}; Python {platform.python_version()}, {versions}.\n"


def three_digits(value):
    return None if value is None else float(f"{value:.3g}")


def table(name, measured):
    """`measured[row][column]`, with the ratios that the columns allow."""
    columns = list(dict.fromkeys(column for cells in measured.values() for column in cells))
    peers = [column for column in columns if column not in (*OURS, "value")]
    ratios = {}
    if "native" in columns and peers:
        ratios["native / fastest peer"] = lambda c: c["native"] / max(c.get(p, 0) for p in peers)
    if {"numpy", "SciPy"} <= set(columns):
        ratios["numpy / SciPy"] = lambda c: c["numpy"] / c["SciPy"] if "numpy" in c else None
    rows = [
        [
            label,
            *(cells.get(column) for column in columns),
            *(ratio(cells) for ratio in ratios.values()),
        ]
        for label, cells in measured.items()
    ]
    if name in ("classic", "lshade", "jso", "cec2011") and ratios:
        means = [gmean([row[k] for row in rows]) for k in range(-len(ratios), 0)]
        rows.append(["geometric mean", *[None] * len(columns), *means])
    if name == "fits":
        rows.append(["geometric mean", *[None] * (len(columns) - 1), gmean([r[-1] for r in rows])])
    rows = [[label, *map(three_digits, cells)] for label, *cells in rows]
    return gpude.Table(name, ["", *columns, *ratios], rows)


def chart(measured):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    for ax, (workload, rates) in zip(figure.subplots(2, 2).flat, measured.items()):
        names = sorted(rates, key=rates.get)
        labels = [f"gpude {name}" if name in OURS else name for name in names]
        colours = ["tab:blue" if name in OURS else "0.65" for name in names]
        ax.bar_label(
            ax.barh(labels, [rates[name] for name in names], color=colours), fmt="%.3g", padding=3
        )
        ax.set_title(workload, fontsize="medium")
        ax.margins(x=0.12)
    figure.supxlabel("millions of evaluations a second, on one CPU core")
    figure.savefig(DOCS / "figures" / "performance.png", dpi=100)
