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
_COMPLEX = rf"{_SIGN}?(?:{_REAL}{_SIGN}{{1,2}})?(?:{_REAL})?[ij]"
# NumPy puts complex numbers in brackets. Around a real one they are an accountant's minus sign.
_NUMERAL = re.compile(rf"{_SIGN}?{_REAL}|{_COMPLEX}|\({_COMPLEX}\)", re.IGNORECASE | re.ASCII)
_EITHER = re.compile(rf"{_SIGN}?[1-9]\d{{0,2}}[.,]\d{{3}}")
_THOUSANDS = re.compile(rf"{_SIGN}?{_GROUPED}")
# Room for the largest float with all its digits written out, twice.
_LONGEST = 700
_OTHER = {".": ",", ",": "."}
_PLAIN = str.maketrans("−–iIdD", "--jjee", _SPACERS)


def is_numeral(text: str) -> bool:
    return len(text) <= _LONGEST and _NUMERAL.fullmatch(text) is not None


def to_number(text: str, thousands: str = "") -> complex | None:
    """The value of a numeral, or None. A point or comma is decimal unless it marks `thousands`."""
    if not is_numeral(text):
        return None
    plain = text.replace(thousands, "").replace(",", ".").translate(_PLAIN)
    try:
        return complex(plain.replace("+-", "-"))
    except ValueError:
        return None


def thousands_mark(cells: Iterable[tuple[int, str]], comma_is_usual: bool) -> str:
    """The point or comma that stands between thousands in a file's (line, text) cells, if any.

    A cell such as 1,250 is settled by the others, and refused if they leave it open.
    """
    decimal: dict[str, str] = {}
    doubtful: dict[str, tuple[int, str]] = {}
    grouping: dict[str, str] = {}
    for line, text in cells:
        marks = [mark for mark in ".," if mark in text]
        if _EITHER.fullmatch(text):
            doubtful.setdefault(marks[0], (line, text))
        elif marks and _THOUSANDS.fullmatch(text) and text.count(".") + text.count(",") > 1:
            grouping.setdefault(min(marks, key=text.find), f"{text!r} on line {line}")
        elif not decimal.keys() >= set(marks) and is_numeral(text):
            decimal = dict.fromkeys(marks, f"{text!r} on line {line}") | decimal
    for mark, witness in grouping.items():
        if rival := decimal.get(mark) or grouping.get(_OTHER[mark]):
            raise InputError("", f"the decimal mark is ambiguous: there is {witness} but {rival}")
        return mark
    for mark, (line, text) in doubtful.items():
        usual = mark in decimal or mark == "." or comma_is_usual
        if not usual or _OTHER[mark] in decimal | doubtful:
            raise InputError(
                "",
                f"line {line}: {text!r} is ambiguous, as {mark!r} may be the decimal mark or stand "
                "between thousands. Use decimal points throughout, and no mark between thousands",
            )
    return ""
