"""Strict JSON, which any language can read: no NaN, no Infinity, no key twice."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from ocp import limits
from ocp.errors import InputError, show
from ocp.files.toml_text import is_too_deep


def format_json(data: Any) -> str:
    """ASCII text. Numbers that are not finite become null, and unknown objects their `str`."""
    return _layout(_plain(data), "") + "\n"


def parse_json(text: str) -> Any:
    deep = InputError("", f"objects and lists may be nested {limits.NESTING} deep, but go deeper")
    if not text.lstrip().startswith(("{", "[")):
        raise InputError("", "is not JSON" if text.strip() else "is empty")
    try:
        data = json.loads(text, parse_constant=_refuse_constant, object_pairs_hook=_object)
    except RecursionError:
        raise deep from None
    except json.JSONDecodeError as error:
        cut = text.lstrip().startswith("{") and text.count("{") > text.count("}")
        place = f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
        raise InputError("", f"is {'cut short' if cut else 'not valid JSON'}: {place}") from None
    except ValueError as error:
        raise InputError("", f"is not valid JSON: {str(error).split(';')[0]}") from None
    if is_too_deep(data):
        raise deep
    return data


def _refuse_constant(word: str) -> None:
    raise ValueError(f"it holds {word}, for which JSON has null")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"an object has the key {show(key)} twice")
    return found


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int | None):
        return value
    if is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else str(value)


def _layout(value: Any, indent: str) -> str:
    """Indented, but with a list of numbers or a record in a list on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        return "[\n" + ",\n".join(inner + json.dumps(item) for item in value) + f"\n{indent}]"
    return json.dumps(value)
