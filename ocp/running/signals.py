"""Ctrl-C and SIGTERM as a request to stop, which a solver answers at its next iteration.

An exception raised inside IPOPT would be swallowed, and one raised elsewhere could land in the
middle of a write. For the same reason, what a program's own handlers raise is kept, and raised
again when the run has ended.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SIGNALS = tuple(signal.valid_signals())
# `timeout` and some launchers pass one signal on twice, which is no second Ctrl-C.
_ECHO_SECONDS = 0.3


class StopRequest:
    """Whether a stop was asked for: by a signal, by `set`, or by one of `others`."""

    def __init__(self, *others: Callable[[], bool]) -> None:
        self._others = others
        self._since: float | None = None
        self.replaced: dict[int, Any] = {}
        self.raised: BaseException | None = None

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

    def relay(self, number: int, frame: FrameType | None) -> None:
        """Run the program's own handler. CasADi may be the caller, and drops what it raises."""
        try:
            self.replaced[number](number, frame)
        except BaseException as error:
            # A run answers the request with a KeyboardInterrupt of its own, which has the result.
            if type(error) is not KeyboardInterrupt:
                self.raised = self.raised or error
            self.set()
            raise


_ENCLOSING: ContextVar[StopRequest | None] = ContextVar("stop_request", default=None)


@contextmanager
def stop_requests(*others: Callable[[], bool]) -> Iterator[StopRequest]:
    """A request that a signal sets, and that every run inside the block obeys.

    A second Ctrl-C raises KeyboardInterrupt at once. Handlers that the program installed itself
    still run, and an exception of theirs sets the request and leaves the block. Threads other
    than the main one get no signals.
    """
    enclosing = _ENCLOSING.get()
    request = StopRequest(*others, *([enclosing.is_set] if enclosing else []))
    token = _ENCLOSING.set(request)
    try:
        if threading.current_thread() is threading.main_thread():
            _take_signals(request)
        yield request
    finally:
        _ENCLOSING.reset(token)
        for number, handler in request.replaced.items():
            # A handler may have installed another in the meantime.
            if _owner(signal.getsignal(number)) is request:
                signal.signal(number, handler)
        if request.raised is not None:
            raise request.raised


def _take_signals(request: StopRequest) -> None:
    for number in _SIGNALS:
        handler = signal.getsignal(number)
        usual = number in STOP_SIGNALS and handler in (signal.default_int_handler, signal.SIG_DFL)
        if usual or (callable(handler) and not isinstance(_owner(handler), StopRequest)):
            request.replaced[number] = handler
            signal.signal(number, request.on_signal if usual else request.relay)


def _owner(handler: Any) -> object:
    return getattr(handler, "__self__", None)
