"""The built-in problems. Each is a problem file in this folder, to solve or to copy and edit.

>>> summary("steer")
'J3: steer the entropy from ln 2 to 0.4 (paper, section 6.3, case 1).'
"""

from pathlib import Path
from typing import TYPE_CHECKING

from ocp.errors import InputError, show, suggest

if TYPE_CHECKING:
    from ocp.model.problem import Problem

__all__ = ["load", "names", "path", "summary", "text"]

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The names of the built-in problems, in alphabetical order."""
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def path(name: str) -> Path:
    """Where the problem file of a case is."""
    if name not in names():
        raise InputError("", f"{show(name)} is no built-in case; {suggest(str(name), names())}")
    return _FOLDER / f"{name}.toml"


def text(name: str) -> str:
    """The problem file of a case."""
    return path(name).read_text(encoding="utf-8")


def summary(name: str) -> str:
    """What a case is about, in one line."""
    return text(name).splitlines()[0].removeprefix("# ")


def load(name: str) -> "Problem":
    """A case as a problem that any solver takes."""
    from ocp.files.problem_file import load_problem

    return load_problem(path(name))
