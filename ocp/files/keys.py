"""Reading the tables of a file so that one mistake never hides another.

A value that was refused is replaced by BROKEN, and reading goes on without it.
"""

import difflib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, fields
from typing import Any

from ocp.errors import InputError, Mistakes, refuse, suggest

BROKEN: Any = object()
# The most keys of a table. Only one of Pauli words comes near it.
_KEYS = 4096
# Keys that are often put in the wrong table, such as after a missing heading.
_HOMES = {
    "dims": "[system]",
    "initial_state": "[problem]",
    "final_time": "[problem]",
    "intervals": "[grid]",
    "interpolation": "[grid]",
    "negative_rates": "[system]",
    "bounds": "[controls.NAME]",
    "target": "[[cost]]",
    "ceiling": "[[cost]]",
    "floor": "[[cost]]",
    "at_most": "[[constraint]]",
    "at_least": "[[constraint]]",
    "equals": "[[constraint]]",
    "tolerance": "[[constraint]]",
}


@dataclass(frozen=True)
class Place:
    """A key of a file, such as controls.u, and the mistakes of the whole file."""

    key: str
    mistakes: Mistakes

    def __truediv__(self, key: str | int) -> "Place":
        if isinstance(key, int):
            return Place(f"{self.key}[{key}]", self.mistakes)
        shown = key if key.isprintable() and 0 < len(key) <= 80 else repr(key[:80])
        return Place(f"{self.key}.{shown}" if self.key else shown, self.mistakes)

    def read(self, convert: Callable[..., Any], value: Any, *more: Any) -> Any:
        """`convert(value, *more)`, or BROKEN with the mistake noted here."""
        if value is not BROKEN:
            with self.mistakes.under(self.key):
                return convert(value, *more)
        return BROKEN

    def table(self, value: Any, known: Collection[str], needed: Collection[str] = ()) -> Any:
        """The entries of a table by its known keys; those misspelt or missing are BROKEN."""
        given = self.read(as_table, value)
        if given is BROKEN:
            return dict.fromkeys(known, BROKEN)
        entries = {key: item for key, item in given.items() if key in known}
        for key in (key for key in given if key not in known):
            near = difflib.get_close_matches(key[:80].lower(), known, n=1)
            if key in _HOMES:
                hint = f"it belongs in {_HOMES[key]}"
            else:
                hint = suggest(key[:80], near or known)
                entries |= {meant: BROKEN for meant in near if meant not in entries}
            self.mistakes.add((self / key).key, f"is not a known key here; {hint}")
        for key in needed:
            if key not in entries:
                self.mistakes.add((self / key).key, "must be given, but is missing")
                entries[key] = BROKEN
        return entries

    def tables(self, value: Any, read: Callable[["Place", Any], Any], most: int) -> Any:
        """`read` of each table in a list. One table alone counts as a list of it."""
        items = self.read(_as_list, value, most)
        return items if items is BROKEN else [read(self / i, item) for i, item in enumerate(items)]

    def build(self, kind: Any, entries: dict[str, Any], spare: Mapping[str, Any] = {}) -> Any:
        """The dataclass `kind` of the entries, or BROKEN. Refused entries become BROKEN.

        If only keys of `spare` are broken, its values stand in, so that the rest can be checked
        against other tables.
        """
        broken = {key for key, value in entries.items() if value is BROKEN}
        try:
            built = kind(**entries)
            return BROKEN if broken else built
        except InputError as error:
            for key, message in error.mistakes:
                field = key.split(".")[0].split("[")[0]
                # A rule about several keys may fail only because one of them is broken.
                if field not in broken and (key or not broken):
                    self.mistakes.add(f"{self.key}.{key}".strip("."), message)
                if field in entries:
                    entries[field] = BROKEN
        completed = {k: spare.get(k, v) if v is BROKEN else v for k, v in entries.items()}
        with suppress(InputError):
            return kind(**completed) if is_intact(*completed.values()) else BROKEN
        return BROKEN


def keys_of(kind: Any) -> list[str]:
    return [field.name for field in fields(kind) if field.init]


def needed_by(kind: Any) -> list[str]:
    return [
        field.name
        for field in fields(kind)
        if field.init and field.default is MISSING and field.default_factory is MISSING
    ]


def is_intact(*values: Any) -> bool:
    return not any(value is BROKEN for value in values)


def as_table(value: Any) -> Mapping[str, Any]:
    if not (isinstance(value, Mapping) and all(isinstance(key, str) for key in value)):
        raise refuse("", "a table of keys and values", value)
    if len(value) > _KEYS:
        raise refuse("", f"a table of at most {_KEYS} keys", len(value))
    return value


def _as_list(value: Any, most: int) -> list[Any]:
    items = [value] if isinstance(value, Mapping) else value
    if not isinstance(items, list | tuple):
        raise refuse("", "a list of tables", value)
    if len(items) > most:
        raise refuse("", f"at most {most} in number", len(items))
    return list(items)
