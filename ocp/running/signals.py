"""Ctrl-C and SIGTERM as a request to stop, which a solver answers at its next iteration.

An exception raised inside IPOPT would be swallowed, and one raised elsewhere could land in the
middle of a write.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that a signal sets. A second Ctrl-C raises KeyboardInterrupt at once.

    Handlers that the program installed itself, and threads other than the main one, are left
    alone.
    """
    requested = threading.Event()

    def request(number: int, frame: FrameType | None) -> None:
        if requested.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        requested.set()

    defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    in_main = threading.current_thread() is threading.main_thread()
    taken = [s for s, default in defaults.items() if in_main and signal.getsignal(s) == default]
    for number in taken:
        signal.signal(number, request)
    try:
        yield requested
    finally:
        for number in taken:
            signal.signal(number, defaults[number])  # type: ignore[arg-type]
