import collections
import os

import pytest

from benchmarks import report

MEASURED = collections.defaultdict(lambda: collections.defaultdict(dict))
ALL_CORES = os.sched_getaffinity(0)

# Before any library counts the cores or starts a thread.
os.sched_setaffinity(0, {min(ALL_CORES)})


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "untimed: counts evaluations or successes, and times nothing"
    )


def pytest_addoption(parser):
    parser.addoption("--write-docs", action="store_true", help="update docs/performance.md")


@pytest.fixture
def two_cores():
    if len(ALL_CORES) < 2:
        pytest.skip("there is only one core")
    os.sched_setaffinity(0, sorted(ALL_CORES)[:2])
    yield
    os.sched_setaffinity(0, {min(ALL_CORES)})


@pytest.fixture
def measured():
    """measured[table][row][column] = figure"""
    return MEASURED


@pytest.fixture
def rate(benchmark):
    """Millions of evaluations a second in the best of some warm calls."""

    def measure(call, rounds=3):
        evaluations = benchmark.pedantic(call, rounds=rounds, warmup_rounds=1)
        return evaluations / benchmark.stats.stats.min / 1e6

    return measure


def pytest_terminal_summary(terminalreporter, exitstatus, config):
    writes = config.getoption("--write-docs") and exitstatus == 0
    for name, rows in MEASURED.items():
        table = report.table(name, rows)
        terminalreporter.write_line(f"\n{table}")
        if writes and name != "release":  # The docs compare gpude with its peers, not its past.
            report.publish("performance.md", name, table.to_markdown())
    if writes and "classic" in MEASURED:
        report.publish("performance.md", "hardware", report.hardware())
        report.chart(MEASURED["classic"])
