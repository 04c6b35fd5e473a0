"""How the command speaks and listens: any locale, notices as plain lines, SIGTERM as Ctrl-C."""

import codecs
import gc
import io
import logging
import signal
import sys
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ocp.errors import InputNotice

CONVERGED, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

# New objects between two collections of garbage; Python's own 700 suits a small heap.
_YOUNG_OBJECTS = 50_000
_SPELLED = "entropy-ocp-spelled"
_SIGNS = {"≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "x", "·": "*", "²": "^2", "†": "^+"}


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def exit_code(status: str) -> int:
    return {"converged": CONVERGED, "interrupted": INTERRUPTED}.get(status, FAILED)


@contextmanager
def console() -> Iterator[None]:
    """All of this is undone at the end, for a program that calls `main` itself."""
    with ExitStack() as stack:
        codecs.register_error(_SPELLED, _spell)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(stream.reconfigure, errors=stream.errors)
                stream.reconfigure(errors=_SPELLED)
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", InputNotice)
        warnings.showwarning = _Notices()
        # The command's figures ignore any matplotlibrc, so what is wrong in one is no news.
        drawing = logging.getLogger("matplotlib")
        stack.callback(drawing.setLevel, drawing.level)
        drawing.setLevel(logging.ERROR)
        in_main = threading.current_thread() is threading.main_thread()
        if in_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
        yield


@contextmanager
def whole_process() -> Iterator[None]:
    """For a process that ends with the block: spare it the collector's walks over the libraries.

    They leave some 200 000 lasting objects, and walking them is a large part of a short command.
    """
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        yield
    finally:
        gc.freeze()


@contextmanager
def logged(verbose: bool) -> Iterator[None]:
    """Show what the solvers log, if `verbose`."""
    logger, handler = logging.getLogger("ocp"), logging.StreamHandler()
    with ExitStack() as stack:
        if verbose:
            stack.callback(logger.setLevel, logger.level)
            stack.callback(logger.removeHandler, handler)
            logger.setLevel(logging.DEBUG)
            logger.addHandler(handler)
        yield


class _Notices:
    """Shows each warning once, without the source line, which means nothing to a user."""

    def __init__(self) -> None:
        self.shown: set[str] = set()

    def __call__(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        text = f"{'notice' if issubclass(category, InputNotice) else 'warning'}: {message}"
        if text not in self.shown:
            self.shown.add(text)
            tell(text)


def _spell(error: UnicodeError) -> tuple[str, int]:
    """What stands for a character that the terminal's encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    greek = name.split()[-1].lower() if name.startswith("GREEK SMALL LETTER") else None
    return _SIGNS.get(character) or greek or ascii(character)[1:-1], error.start + 1
