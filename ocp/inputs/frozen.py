"""Support for frozen dataclasses that check and normalise their fields."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, refuse
from ocp.numerics.arrays import Real, is_number, is_sequence, plain


def normalise(owner: object, field: str, convert: Callable[[Any], Any], mistakes: Mistakes) -> None:
    """Replace a field by `convert` of it, or note the mistake under the field's name."""
    try:
        vars(owner)[field] = convert(plain(getattr(owner, field)))
    except InputError as error:
        mistakes.take(field, error)


def amended(owner: Any, **changes: Any) -> Any:
    """The object with fields that are already checked; itself if none of them is new."""
    if all(value is getattr(owner, key) for key, value in changes.items()):
        return owner
    other = copy.copy(owner)
    vars(other).update(changes)
    return other


def each_on(items: Sequence[Any], key: str, mistakes: Mistakes, *where: Any) -> Any:
    """`item._on(*where)` of all items, with mistakes under `key`; `items` if none changed."""
    found = list(items)
    for i, item in enumerate(items):
        with mistakes.under(key.format(i=i, item=item)):
            found[i] = item._on(*where)
    return items if all(a is b for a, b in zip(items, found, strict=True)) else tuple(found)


def optional(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else convert(value)


def tuple_of(convert: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    """A converter for lists, which reports the mistakes of all items."""

    def each(values: Any) -> tuple[Any, ...]:
        if not is_sequence(values):
            raise refuse("", "a list", values)
        mistakes, items = Mistakes(), []
        for i, value in enumerate(values):
            try:
                items.append(convert(plain(value)))
            except InputError as error:
                mistakes.take(f"[{i}]", error)
        mistakes.raise_any()
        return tuple(items)

    return each


def instance_of(kind: type) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if not isinstance(value, kind):
            raise refuse("", f"an ocp.{kind.__name__}", value)
        return value

    return check


def one_or_more(kind: type) -> Callable[[Any], tuple[Any, ...]]:
    """A converter for a list of objects. One alone counts as a list, and inner lists are joined."""

    def listed(value: Any) -> tuple[Any, ...]:
        value = [value] if isinstance(value, kind) else value
        if isinstance(value, list | tuple):
            value = [x for item in value for x in (item if isinstance(item, list) else [item])]
        return tuple_of(instance_of(kind))(value)

    return listed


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


def as_flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise refuse("", "true or false", value)
    return value


def as_name(value: Any) -> str:
    if not (isinstance(value, str) and value.isprintable() and value == value.strip() != ""):
        raise refuse("", "printable text with no space at its ends", value)
    return value


def as_samples(values: Any) -> Real:
    try:
        array = np.array(values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind == "c":
        rounding = 10 * np.finfo(array.dtype).eps * np.abs(array).max(initial=0.0)
        array = array.real if (np.abs(array.imag) <= rounding).all() else array
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise refuse("", "a list of finite real numbers", values)
    if len(array) > limits.SAMPLES:
        raise refuse("", f"at most {limits.SAMPLES} numbers", len(array))
    return array.astype(float)
