"""All that knows more than one solver, and the command line.

Names load on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from comparisons import cases, gpm
    from comparisons.comparing import compare
    from comparisons.paper import reproduce
    from comparisons.sweeping import sweep

__all__ = ["cases", "compare", "gpm", "reproduce", "sweep"]

_HOMES = {"compare": "comparing", "reproduce": "paper", "sweep": "sweeping"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'comparisons' has no attribute {name!r}")
    module = import_module(f"comparisons.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return __all__
