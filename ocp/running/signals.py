"""Ctrl-C and SIGTERM as a request to stop, which a solver answers at its next iteration.

An exception raised inside IPOPT would be swallowed, and one raised elsewhere could land in the
middle of a write.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# `timeout` and some launchers pass one signal on twice, which is no second Ctrl-C.
_ECHO_SECONDS = 0.3


class StopRequest:
    """Whether a stop was asked for: by a signal, by `set`, or by one of `others`."""

    def __init__(self, *others: Callable[[], bool]) -> None:
        self._others = others
        self._since: float | None = None

    def set(self) -> None:
        if self._since is None:
            self._since = time.monotonic()

    def is_set(self) -> bool:
        return self._since is not None or any(other() for other in self._others)

    def on_signal(self, number: int, frame: FrameType | None) -> None:
        again = self._since is not None and time.monotonic() > self._since + _ECHO_SECONDS
        if again and number == signal.SIGINT:
            raise KeyboardInterrupt
        self.set()


_ENCLOSING: ContextVar[StopRequest | None] = ContextVar("stop_request", default=None)


@contextmanager
def stop_requests(*others: Callable[[], bool]) -> Iterator[StopRequest]:
    """A request that a signal sets, and that every run inside the block obeys.

    A second Ctrl-C raises KeyboardInterrupt at once. Handlers that the program installed itself,
    and threads other than the main one, are left alone.
    """
    enclosing = _ENCLOSING.get()
    request = StopRequest(*others, *([enclosing.is_set] if enclosing else []))
    in_main = threading.current_thread() is threading.main_thread()
    taken = {
        number: signal.signal(number, request.on_signal)
        for number in STOP_SIGNALS
        if in_main and signal.getsignal(number) in (signal.default_int_handler, signal.SIG_DFL)
    }
    token = _ENCLOSING.set(request)
    try:
        yield request
    finally:
        _ENCLOSING.reset(token)
        for number, handler in taken.items():
            signal.signal(number, handler)
