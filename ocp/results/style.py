"""Matplotlib, whatever the environment says about it."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path
from types import ModuleType


def load_matplotlib() -> ModuleType:
    """Import Matplotlib, with those of the user's settings that it can follow.

    A plain import fails on a `matplotlibrc` that is not UTF-8, and on an MPLBACKEND that is not
    installed here, such as a notebook leaves to its subprocesses. Our figures need neither.
    """
    first = "matplotlib" not in sys.modules
    with ExitStack() as stack:
        if first:
            stack.enter_context(_variable("MPLBACKEND", ""))
            stack.enter_context(_variable("MATPLOTLIBRC", os.devnull))
            # A file in the working directory comes before that variable.
            if not _is_readable(Path("matplotlibrc")):
                stack.enter_context(chdir(Path(__file__).parent))
        import matplotlib
    if first:
        with suppress(OSError, ValueError):
            name = matplotlib.matplotlib_fname()
            own = matplotlib.rc_params_from_file(name, use_default_template=False)
            matplotlib.rcParams.update(own)
        if backend := os.environ.get("MPLBACKEND"):
            with suppress(ValueError):
                matplotlib.rcParams["backend"] = backend
    return matplotlib


@contextmanager
def standard_figures() -> Iterator[None]:
    """Matplotlib's own defaults, so that a file is the same wherever it is drawn."""
    matplotlib = load_matplotlib()
    defaults = matplotlib.rcParamsDefault
    with matplotlib.rc_context({key: defaults[key] for key in defaults if key != "backend"}):
        yield


@contextmanager
def _variable(name: str, value: str) -> Iterator[None]:
    before, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        if before is None:
            del os.environ[name]
        else:
            os.environ[name] = before


def _is_readable(path: Path) -> bool:
    try:
        path.read_text(encoding="utf-8")
    except (FileNotFoundError, IsADirectoryError):
        pass
    except (OSError, ValueError):
        return False
    return True
