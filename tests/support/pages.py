"""The pages of the manual: their fenced blocks, their links and their headings."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]

_FENCED = re.compile(r"^( *)```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    line: int
    code: str


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    text = text_of(page)
    return [
        Block(
            found[2],
            text.count("\n", 0, found.start(3)) + 1,
            re.sub(f"(?m)^{found[1]}", "", found[3]),
        )
        for found in _FENCED.finditer(text)
    ]


def links(page):
    """The file and the anchor of each link or image that points into the repository."""
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", _prose(page)))
    parts = [target.partition("#") for target in targets if "://" not in target]
    here = ROOT / page
    return [((here.parent / name).resolve() if name else here, anchor) for name, _, anchor in parts]


def anchors(page):
    """The anchors that GitHub gives to the page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)$", _prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def _prose(page):
    return _FENCED.sub("", text_of(page))
