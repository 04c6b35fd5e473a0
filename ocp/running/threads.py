"""The threads of a solve: one for BLAS, whose matrices are small and whose idle threads spin, and
up to `cores()` for our own kernels."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any

import threadpoolctl

_IN_WORKER = ContextVar("in_worker", default=False)


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """IPOPT's own OpenBLAS, which threadpoolctl does not know by its name."""

    filename_prefixes = ("libcasadi-tp-openblas",)


threadpoolctl.register(_CasadiBlas)


def cores() -> int:
    """The number of threads that one solve may use."""
    if _IN_WORKER.get():
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # OMP_NUM_THREADS may be a list, with a number for each level of nesting.
    given = (os.environ.get(f"{kind}_NUM_THREADS", "").split(",")[0] for kind in ("OMP", "NUMBA"))
    asked = [int(text) for text in given if text.strip().isdecimal() and int(text) > 0]
    return min([allowed or 1, *asked])


@contextmanager
def as_worker() -> Iterator[None]:
    """Solves in the block keep to one core, as other workers have the rest."""
    token = _IN_WORKER.set(True)
    try:
        yield
    finally:
        _IN_WORKER.reset(token)


def single_thread() -> AbstractContextManager[Any]:
    return find_blas().limit(limits=1, user_api="blas")


def find_blas() -> Any:
    """Finding the libraries takes milliseconds, so it is redone only after an import."""
    return _controller(len(sys.modules))


@lru_cache(maxsize=1)
def _controller(modules: int) -> Any:
    return threadpoolctl.ThreadpoolController()
