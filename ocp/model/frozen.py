"""Support for frozen dataclasses that check and normalise their fields."""

from collections.abc import Callable
from typing import Any

from ocp.errors import Mistakes, refuse
from ocp.numerics.arrays import is_number, is_sequence


def normalise(owner: object, field: str, convert: Callable[[Any], Any], mistakes: Mistakes) -> None:
    """Replace a field by `convert` of it, or note the mistake under the field's name."""
    with mistakes.under(field):
        object.__setattr__(owner, field, convert(getattr(owner, field)))


def optional(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else convert(value)


def tuple_of(convert: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    """A converter for lists, which reports the mistakes of all items."""

    def each(values: Any) -> tuple[Any, ...]:
        if not is_sequence(values):
            raise refuse("", "a list", values)
        mistakes, items = Mistakes(), []
        for i, value in enumerate(values):
            with mistakes.under(f"[{i}]"):
                items.append(convert(value))
        mistakes.raise_any()
        return tuple(items)

    return each


def instance_of(kind: type) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if not isinstance(value, kind):
            raise refuse("", f"an ocp.{kind.__name__}", value)
        return value

    return check


def one_of(*choices: str) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not (isinstance(value, str) and value in choices):
            raise refuse("", " or ".join(map(repr, choices)), value)
        return value

    return check


def as_number(value: Any) -> float:
    if not is_number(value):
        raise refuse("", "a finite number", value)
    return float(value)


def as_positive(value: Any) -> float:
    if not (is_number(value) and value > 0):
        raise refuse("", "a positive number", value)
    return float(value)


def as_non_negative(value: Any) -> float:
    if not (is_number(value) and value >= 0):
        raise refuse("", "a number of at least 0", value)
    return float(value)


def as_name(value: Any) -> str:
    if not (isinstance(value, str) and value.isprintable() and value == value.strip() != ""):
        raise refuse("", "printable text with no space at its ends", value)
    return value
