"""How bad input is reported: every mistake at once, each with its key."""

import difflib
import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """Input that is refused. `mistakes` holds a (key, message) pair for each fault."""

    def __init__(self, key: str, message: str, *more: tuple[str, str]) -> None:
        super().__init__(key, message, *more)
        self.mistakes = ((key, message), *more)

    def __str__(self) -> str:
        return "\n".join(f"{key}: {message}" if key else message for key, message in self.mistakes)


class Unsupported(InputError):
    """A valid problem with a part that the chosen solver cannot honour."""


class InputNotice(UserWarning):
    """Input that was accepted after a small correction, such as a rounded ket."""


class Mistakes:
    """Collects the faults of one input, so that they are raised together."""

    def __init__(self) -> None:
        self.found: list[tuple[str, str]] = []

    def add(self, key: str, message: str) -> None:
        if (key, message) not in self.found:
            self.found.append((key, message))

    def require(self, holds: object, key: str, rule: str, value: Any) -> bool:
        """Note that `key` must be `rule` unless `holds`, and return whether it held."""
        if not holds:
            self.add(key, f"must be {rule}, but was {show(value)}")
        return bool(holds)

    @contextmanager
    def under(self, prefix: str) -> Iterator[None]:
        """Collect an InputError raised in the block, with `prefix` before its keys."""
        try:
            yield
        except InputError as error:
            for key, message in error.mistakes:
                dot = "." if prefix and key and not key.startswith("[") else ""
                self.add(prefix + dot + key, message)

    def raise_any(self, kind: type[InputError] = InputError) -> None:
        if self.found:
            raise kind(*self.found[0], *self.found[1:])


def refuse(key: str, rule: str, value: Any) -> InputError:
    """The error saying that `key` must be `rule` but was `value`."""
    hint = ". If its imaginary part is rounding, give its .real" * isinstance(value, complex)
    return InputError(key, f"must be {rule}, but was {show(value)}{hint}")


def show(value: Any) -> str:
    """A value as a message quotes it: on one line and cut short."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    try:
        text = " ".join(repr(list(value) if isinstance(value, tuple) else value).split())
    except (ValueError, RecursionError):
        return "a value too large to print"
    return text if len(text) <= 80 else text[:77] + "..."


def suggest(word: str, known: Iterable[str]) -> str:
    """The hint for a misspelt `word`: the nearest known one, or else all of them."""
    spelling = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), spelling, n=1)
    if near:
        return f"did you mean {spelling[near[0]]!r}?"
    return "the choices are " + ", ".join(spelling.values())


def notice(message: str) -> None:
    warnings.warn(message, InputNotice, stacklevel=3)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import a module of an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{module} is not installed. It comes with the {extra!r} extra of entropy-ocp: "
            f'run  pip install ".[{extra}]"  in a clone, or  pip install {module.split(".")[0]}',
            name=module,
        ) from error
