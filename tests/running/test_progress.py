import io
import itertools
import sys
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


def test_in_a_notebook_progress_is_one_bar_that_is_updated(monkeypatch, capsys):
    shown = []

    def display(bundle, raw, display_id):
        shown.append(("new", bundle["text/html"]))
        return SimpleNamespace(update=lambda bundle, raw: shown.append(("", bundle["text/html"])))

    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(progress, "_LIVE_PERIOD", 0.0)
    toy.solve(toy.stay, starts=2, workers=1, progress=True)
    assert [kind for kind, _ in shown].count("new") == 1
    assert any('<progress value="0.500">' in markup for _, markup in shown)
    assert (shown[-1][1], capsys.readouterr().err) == ("", "")
