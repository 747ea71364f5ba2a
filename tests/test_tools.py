"""The comparison of generated kernels sees a change, and needs no compiler."""

import itertools

from gpude.algorithms import jde
from tools import kernel_digests, kernel_sources


def test_kernel_digests_differ_only_after_a_change(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CXX", "no-such-compiler")
    chosen = [call for call in itertools.islice(kernel_sources.calls(), 50) if "DE j" in call[0]]
    first, second, changed = (tmp_path / name for name in ("first", "second", "changed"))
    kernel_sources.write(first, chosen)
    kernel_sources.write(second, chosen)
    assert kernel_digests.compare(first, second)
    assert "All 6 kernel sources are the same, 6 distinct" in capsys.readouterr().out

    monkeypatch.setattr(jde, "_REDRAW_THRESHOLD", 5)
    kernel_sources.write(changed, chosen)
    assert not kernel_digests.compare(first, changed)
    printed = capsys.readouterr().out
    assert "2 of 6 kernel sources differ" in printed
    assert "+constexpr int REDRAW_THRESHOLD = 5;" in printed
