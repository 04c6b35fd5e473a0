"""The peer's best settings, kept in a file because finding them takes many compilations."""

import hashlib
import json
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ocp.files.atomic import write_text
from ocp.files.json_text import format_json
from ocp.files.problem_file import problem_to_data
from ocp.model.problem import Problem

FILE = "peer-tuning.json"


def digest(problem: Problem, goal: float) -> str:
    """Of all that a tuning depends on. Digits that may differ between machines are left out."""
    text = format_json([problem_to_data(problem), goal, version("dynamiqs")])
    rounded = json.loads(text, parse_float=lambda digits: f"{float(digits):.9g}")
    return hashlib.sha256(json.dumps(rounded).encode()).hexdigest()[:20]


def recall(path: Path, key: str, of: str, search: Callable[[], list[Any]]) -> list[Any]:
    """The settings saved under `key` for the digest `of`; else those of `search`, saved at once."""
    saved = _read(path)
    if key not in saved or saved[key]["digest"] != of:
        saved[key] = {"digest": of, "settings": search()}
        write_text(path, format_json(saved), overwrite=True)
    return list(saved[key]["settings"])


def _read(path: Path) -> dict[str, Any]:
    """A missing or damaged file holds nothing."""
    try:
        return {
            key: {"digest": entry["digest"], "settings": list(entry["settings"])}
            for key, entry in json.loads(path.read_bytes()).items()
        }
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}
