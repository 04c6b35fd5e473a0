import io
import itertools
from types import SimpleNamespace

import pytest
from support import toy

from ocp.running import progress


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_rewritten_on_a_terminal_and_appended_elsewhere(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(
        progress, "time", SimpleNamespace(monotonic=itertools.count(0, 10).__next__)
    )
    toy.solve(toy.walk(0.1, 1.0), progress=True)
    text = stream.getvalue()
    assert "toy: iteration 1, objective 0.135335" in text
    assert (text.count("\n"), text.endswith(" \r")) == ((0, True) if terminal else (2, False))
