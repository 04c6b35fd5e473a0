"""Problem files: TOML on disk, and the same tables as plain data."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from ocp.errors import InputError, Mistakes, refuse
from ocp.files.atomic import write_text
from ocp.files.matrices import names_a_file
from ocp.files.problem_reader import read_problem
from ocp.files.problem_writer import write_problem
from ocp.files.text import decode, note_guess, read_bytes
from ocp.files.toml_text import format_toml, parse_toml
from ocp.model.problem import Problem, all_terms


def load_problem(path: str | PathLike[str]) -> Problem:
    """Read a problem file. Files that it names are looked for beside it.

    Raises one InputError with all of the file's mistakes, each under its key.
    """
    return problem_from_data(read_problem_data(path), Path(path).parent)


def save_problem(problem: Problem, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a problem file that names no other file, and that `load_problem` reads back exactly.

    An existing file raises FileExistsError unless `overwrite` is set.
    """
    data = problem_to_data(problem)
    for key, term in all_terms(problem).items():
        if not term.quantity.differentiable:
            label = term.quantity.describe()
            cause = f"the function of {label!r} cannot be traced, so no file holds it"
            raise InputError(f"{key}.quantity", cause)
    return write_text(path, format_toml(data), overwrite=overwrite)


def read_problem_data(path: str | PathLike[str]) -> dict[str, Any]:
    """The tables of a problem file as they were written, not yet checked."""
    mistakes = Mistakes()
    with mistakes.under(str(path)):
        text = decode(read_bytes(path))
        data = parse_toml(text)
    mistakes.raise_any()
    if text.guessed:
        note_guess(path, list(_words(data)))
    return data


def problem_from_data(
    data: Mapping[str, Any], folder: str | PathLike[str] | None = None
) -> Problem:
    """The problem that the tables describe. They may name files only if `folder` is given."""
    return read_problem(data, None if folder is None else Path(folder))


def problem_to_data(problem: Problem) -> dict[str, Any]:
    """The tables of a problem's file, of types that strict JSON and TOML both hold."""
    if not isinstance(problem, Problem):
        raise refuse("problem", "an ocp.Problem", problem)
    return write_problem(problem)


def _words(value: Any) -> Iterator[str]:
    """The keys and texts in the data, but for names of files, which are settled by finding them."""
    if isinstance(value, dict):
        value = [*value, *(item for key, item in value.items() if key != "file")]
    if isinstance(value, list):
        for item in value:
            yield from _words(item)
    elif isinstance(value, str) and not names_a_file(value):
        yield value
