"""How bad input is reported: every mistake at once, each with its key."""

import difflib
import importlib
import warnings
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any, NamedTuple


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

    def take(self, prefix: str, error: InputError) -> None:
        """Note the faults of an error, with `prefix` before their keys."""
        for key, message in error.mistakes:
            dot = "." if prefix and key and not key.startswith("[") else ""
            self.add(prefix + dot + key, message)

    def under(self, prefix: str) -> "_Under":
        """A block whose InputError is taken under `prefix`."""
        return _Under(self, prefix)

    def raise_any(self, kind: type[InputError] = InputError) -> None:
        if self.found:
            raise kind(*self.found[0], *self.found[1:])


class _Under(NamedTuple):
    # A problem enters hundreds of these, and contextlib's would take a sixth of its time.
    mistakes: Mistakes
    prefix: str

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> Any:
        if isinstance(error, InputError):
            self.mistakes.take(self.prefix, error)
        return isinstance(error, InputError)


def keyed_call(key: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, with `key` before the keys of its InputError."""
    mistakes = Mistakes()
    with mistakes.under(key):
        return function(*arguments)
    mistakes.raise_any()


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
