"""TOML text to data and back, with the likely cause of each syntax error."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from ocp import limits
from ocp.errors import InputError, show
from ocp.files.text import Text

_WIDTH = 100
# What a line that does not parse may hold, and what to write in its place.
_HINTS = {
    "[“”„‘’«»]": 'use straight quotes (")',
    "[\u00a0\u202f\u200b\u3000]": "it holds a special space; type a plain one",
    "[−–]": "use a plain minus sign (-)",
    r'"[^"]*\\': "write / between folders, or put the path in single quotes",
    r"[\[,=]\s*[-+\d.eE ]*[ij]\s*[\],}]": 'put a complex number in quotes, as in "0.5-1j"',
    r"=\s*[-+]?\d+,\d": "use a decimal point, as in 0.5",
    r"(?<![\w.])\.\d|\d\.(?![\w.])": "write a digit on both sides of the point, as in 0.5 or 1.0",
    r"\{[^}]*$": "a table in { } must stay on one line",
    r"=\s*[-+\d. ]*[A-Za-z*/^(]": 'put text and formulas in quotes, as in "sin(t)"',
    r"^[^=]*$(?<![\],])": "write key = value, or begin a comment with #",
}
_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
# The parser takes quadratic time in the number of parts of a dotted key.
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{limits.NESTING}}}")


def parse_toml(source: Text) -> dict[str, Any]:
    text = source.content
    _check_size(text)
    deep = InputError("", f"tables and lists may be nested {limits.NESTING} deep, but go deeper")
    if _DEEP_KEY.search(text):
        raise deep
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise deep from None
    except ValueError as error:
        raise InputError("", f"is not valid TOML: {_explained(str(error), source)}") from None
    if is_too_deep(data):
        raise deep
    return data


def is_too_deep(data: Any) -> bool:
    level = [data]
    for _ in range(limits.NESTING):
        groups = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for group in groups for item in group if isinstance(item, dict | list)]
    return bool(level)


def format_toml(data: Mapping[str, Any]) -> str:
    """Tables as a person would type them. General writers give each matrix entry its own line."""
    text = "\n".join(_sections(data))
    _check_size(text)
    return text


def _check_size(text: str) -> None:
    most = limits.FILE_BYTES // 64
    if max(text.count(","), text.count("\n")) > most:
        raise InputError(
            "", f"a problem file may have {most} lines and as many list entries, but has more"
        )


def _explained(message: str, source: Text) -> str:
    text, place = source.content, re.search(r"at line (\d+)", message)
    if text.lstrip().startswith("{"):
        return "it looks like JSON, such as a result file"
    if place is None:
        return message.split(";")[0]
    line = text.split("\n")[int(place[1]) - 1].strip()
    code = line[:1000].split("#")[0].strip()
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, code)]
    if message.startswith(("Cannot", "Duplicate")):
        hints = ["a key or a table may be given once, but [[cost]] and its like may repeat"]
    elif source.guessed and "\\" in code and not code.isascii():
        # In East Asian code pages, the second byte of a letter can be that of a backslash.
        hints = ["save the file as UTF-8, and write / between folders"]
    return "; ".join([f"{message} in {show(line)}", *hints[:1]])


def _sections(data: Mapping[str, Any]) -> Iterator[str]:
    for name, value in data.items():
        if isinstance(value, list):
            yield from (_section(f"[[{name}]]", table) for table in value)
        elif name in ("controls", "baths"):
            yield from (_section(f"[{name}.{_key(key)}]", table) for key, table in value.items())
        else:
            yield _section(f"[{name}]", value)


def _section(head: str, table: Mapping[str, Any]) -> str:
    return "".join([head, "\n", *(f"{_key(k)} = {_value(v)}\n" for k, v in table.items())])


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any, indent: str = "") -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key(key)} = {_value(item, indent)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    if not isinstance(value, list):
        # TOML and JSON spell finite numbers, booleans and strings alike, but for this character.
        return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")
    items = [_value(item, indent + "  ") for item in value]
    line = f"[{', '.join(items)}]"
    if not any(isinstance(item, Mapping | list) for item in value) or len(line) < _WIDTH - 30:
        return line
    return "".join(["[\n", *(f"{indent}  {item},\n" for item in items), indent, "]"])
