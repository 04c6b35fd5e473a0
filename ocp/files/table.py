"""The CSV that we write: numbers to the last bit, and text that a spreadsheet will not run."""

import csv
import io
import numbers
from collections.abc import Iterable

# A spreadsheet takes a cell that begins with one of these for a formula, unless an apostrophe
# comes first. The apostrophe is among them so that adding one can be undone.
_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "'")


def csv_text(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """A comma-separated table. Pass numbers as numbers; None is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def unguarded(cell: str) -> str:
    """The text that `csv_text` was given for a cell that it wrote."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_ACTIVE) else cell


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, numbers.Real):
        return str(value) if isinstance(value, numbers.Integral) else repr(float(value))
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return "'" + text if text.startswith(_ACTIVE) else text
