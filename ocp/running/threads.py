"""One BLAS thread while a solver runs: its matrices are small, and idle threads spin."""

import sys
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


def single_thread() -> AbstractContextManager[Any]:
    loaded = tuple(name in sys.modules for name in ("scipy.linalg", "casadi"))
    return _controller(loaded).limit(limits=1, user_api="blas")


@lru_cache(maxsize=1)
def _controller(loaded: tuple[bool, ...]) -> Any:
    """Finding the libraries takes milliseconds, so it is redone only when another has loaded."""
    return ThreadpoolController()
