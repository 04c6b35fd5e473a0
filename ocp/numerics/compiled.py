"""Numba kernels: compiled once, kept on disk, and loaded before the clock of a run starts."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import update_wrapper
from typing import Any

import numba

_NOTICE = "entropy-ocp: compiling the kernels. This takes some seconds, and is done only once."
# Sums may be reordered, so that loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}

# Long work calls this between two kernels. It may raise to end that work.
poll: ContextVar[Callable[[], object]] = ContextVar("poll", default=lambda: None)

_declared: list["Kernel"] = []
_lock = threading.RLock()
_noticed = False


class Kernel:
    """A function with one signature, which is compiled or read from the cache on first use."""

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self._function, self._signature = function, signature
        self._compiled: Callable[..., Any] | None = None
        update_wrapper(self, function)
        _declared.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.load())(*arguments)

    def load(self) -> Callable[..., Any]:
        with _lock:
            if self._compiled is None:
                self._compiled = self._compile()
        return self._compiled

    def _compile(self) -> Callable[..., Any]:
        # Numba keeps its cache beside the source, or else in the user's cache folder.
        for cache, afresh in ((True, False), (True, True), (False, False)):
            try:
                compiled = numba.jit(cache=cache, **_OPTIONS)(self._function)
                if afresh:
                    # This empties the function's cache.
                    compiled.recompile()
                with numba.core.event.install_listener("numba:compile", _Notice()):
                    compiled.compile(self._signature)
                break
            except Exception:
                # No folder can be written, or the cache is damaged. Neither must stop a solve.
                if not cache:
                    raise
        compiled.disable_compile()
        return compiled


class _Notice(numba.core.event.Listener):
    def on_start(self, event: Any) -> None:
        global _noticed
        if not _noticed:
            print(_NOTICE, file=sys.stderr, flush=True)
        _noticed = True

    def on_end(self, event: Any) -> None:
        pass


def kernel(signature: str) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a kernel. It releases the interpreter's lock while it runs."""
    return lambda function: Kernel(function, signature)


def subroutine(function: Callable[..., Any]) -> Any:
    """Declare a function that kernels of the same file call. The cache watches that file alone."""
    return numba.jit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `subroutine` for inner loops. It counts no references, so it cannot make an array."""
    return numba.jit(**_OPTIONS, forceinline=True, _nrt=False)(function)


@contextmanager
def polling(function: Callable[[], object]) -> Iterator[None]:
    """Make a function the `poll` of this thread."""
    token = poll.set(function)
    try:
        yield
    finally:
        poll.reset(token)


def load_kernels() -> None:
    """Make every kernel that has been declared ready to run."""
    for declared in _declared:
        declared.load()
