"""A line on standard error that shows how a long run is going."""

import shutil
import sys
import time


class ProgressLine:
    """On a terminal the line is rewritten in place; elsewhere one is added every few seconds."""

    def __init__(self, enabled: bool) -> None:
        self.enabled = enabled
        self._terminal = enabled and sys.stderr.isatty()
        self._period = 0.2 if self._terminal else 5.0
        self._due = time.monotonic() + self._period
        self._width = 0

    def show(self, text: str) -> None:
        if not self.enabled or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + self._period
        if self._terminal:
            text = text[: shutil.get_terminal_size().columns - 1].ljust(self._width)
            self._width = len(text)
            print("\r" + text, end="", file=sys.stderr, flush=True)
        else:
            print(text, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)
            self._width = 0
