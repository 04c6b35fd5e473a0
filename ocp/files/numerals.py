"""Numbers as people spell them: with i or j, decimal commas and marks between thousands."""

import re
from collections.abc import Iterable

from ocp.errors import InputError

_SPACERS = "'’\u00a0\u2009\u202f"
_GROUPED = (
    rf"[1-9]\d{{0,2}}(?:(?:,\d{{3}})+(?:\.\d+)?|(?:\.\d{{3}})+(?:,\d+)?"
    rf"|(?:[{_SPACERS}]\d{{3}})+(?:[.,]\d+)?)"
)
_REAL = rf"(?:\d+(?:[.,]\d+|\.)?|\.\d+|{_GROUPED})(?:[ed][-+−]?\d+)?"
_SIGN = "[-+−–]"
_NUMERAL = re.compile(
    rf"\(?{_SIGN}?(?:{_REAL}(?:{_SIGN}{{1,2}}(?:{_REAL})?[ij])?|(?:{_REAL})?[ij])\)?",
    re.IGNORECASE | re.ASCII,
)
_EITHER = re.compile(rf"{_SIGN}?[1-9]\d{{0,2}}[.,]\d{{3}}")
_THOUSANDS = re.compile(rf"{_SIGN}?{_GROUPED}")
_PLAIN = str.maketrans("−–iIdD", "--jjee", _SPACERS)


def is_numeral(text: str) -> bool:
    return _NUMERAL.fullmatch(text) is not None


def to_number(text: str, mark: str = ".") -> complex | None:
    """The value of a numeral whose decimal mark is `mark`, or None if it is no numeral."""
    if not is_numeral(text):
        return None
    plain = text.replace("," if mark == "." else ".", "").replace(mark, ".").translate(_PLAIN)
    try:
        return complex(plain.replace("+-", "-"))
    except ValueError:
        return None


def decimal_mark(cells: Iterable[tuple[int, str]], comma_is_usual: bool) -> str:
    """Whether the (line, text) cells of one file have a decimal point or a decimal comma."""
    sure: dict[str, tuple[int, str]] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    grouped = False
    for line, text in cells:
        marks = [mark for mark in ".," if mark in text]
        if not marks or (len(marks) == 1 and marks[0] in sure) or not is_numeral(text):
            continue
        last = max(marks, key=text.rfind)
        if _EITHER.fullmatch(text):
            doubtful.setdefault(last, (line, text))
        elif _THOUSANDS.fullmatch(text) and (len(marks) == 2 or text.count(last) > 1):
            grouped = True
            sure.setdefault(last if len(marks) == 2 else ".,".replace(last, ""), (line, text))
        else:
            sure.update({mark: (line, text) for mark in marks if mark not in sure})
    seen = sure if grouped else doubtful | sure
    if len(seen) == 2:
        point, comma = (f"{seen[mark][1]!r} on line {seen[mark][0]}" for mark in ".,")
        raise InputError(
            "",
            f"the decimal mark is ambiguous: there is {point} but {comma}. "
            "Use one mark throughout, and none between thousands",
        )
    if "," in seen and not sure and not comma_is_usual:
        line, text = seen[","]
        raise InputError(
            "",
            f"line {line}: {text!r} is ambiguous. Write {text.replace(',', '.')} or "
            f"{text.replace(',', '')}, and likewise elsewhere",
        )
    return next(iter(seen), ".")
