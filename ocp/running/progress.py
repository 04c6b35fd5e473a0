"""How a long run is going: a line on standard error, or a bar in a notebook."""

import html
import shutil
import sys
import time
from typing import Any

# Between updates, in seconds: of what is rewritten in place, and of a log.
_LIVE_PERIOD, _LOG_PERIOD = 0.2, 5.0


class ProgressLine:
    """On a terminal the line is rewritten in place; in a log one is added every few seconds."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self._display: Any = _notebook_display() if enabled else None
        self._terminal = enabled and sys.stderr.isatty()
        self._period = _LIVE_PERIOD if self._terminal or self._display else _LOG_PERIOD
        self._due = time.monotonic() + self._period
        self._width = 0
        self._bar: Any = None

    @property
    def is_due(self) -> bool:
        return self.enabled and time.monotonic() >= self._due

    def show(self, text: str, done: float | None = None) -> None:
        """`done` is the fraction of the work, if that is known."""
        if not self.is_due:
            return
        self._due = time.monotonic() + self._period
        if self._display:
            value = "" if done is None else f' value="{min(done, 1):.3f}"'
            self._draw(f"<progress{value}></progress> {html.escape(text)}", text)
        elif self._terminal:
            text = text[: shutil.get_terminal_size().columns - 1].ljust(self._width)
            self._width = len(text)
            print("\r" + text, end="", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._bar is not None:
            self._draw("", "")
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)
            self._width = 0

    def _draw(self, markup: str, text: str) -> None:
        bundle = {"text/html": markup, "text/plain": text}
        if self._bar is None:
            self._bar = self._display(bundle, raw=True, display_id=True)
        else:
            self._bar.update(bundle, raw=True)


def _notebook_display() -> Any:
    """IPython's `display` if this process is a notebook's kernel, which has imported it."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    module = sys.modules.get("IPython.display")
    return module.display if module and getattr(shell, "kernel", None) is not None else None
