"""A table of numbers in a text file, whatever separates its cells and stands above it."""

import cmath
import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ocp import limits
from ocp.errors import InputError, show
from ocp.files.numerals import is_numeral, thousands_mark, to_number
from ocp.numerics.arrays import Complex

# In the order of preference where several read a file equally well.
_DELIMITERS = ("\t", ";", "|", " ", ",")
# The lines in which the header and the delimiter are looked for.
_TOP = 500
_COLUMNS = 16 * limits.CONTROLS
# What programs put where they have no number, such as #DIV/0! or nan.
_FAILED = re.compile(r"#[A-ZÀ-Ý/0]+[!?]|#N/?[AVD]\b|#{3,}(?=[,;\t]\S)|(?i:-?(nan|inf|n/a)$)")


class SheetRow(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """Rows of one width. `header` is empty if there is none; `units` is a row of text below it."""

    header: list[str]
    units: list[str]
    rows: list[SheetRow]
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def column(self, index: int, count: int | None = None) -> Complex:
        """The numbers of a column, or its first `count`."""
        label = repr(self.header[index]) if self.header else index + 1
        values = []
        for line, cells in self.rows[:count]:
            value = to_number(cells[index], self._thousands)
            if value is None or not cmath.isfinite(value):
                was = show(cells[index]) if cells[index] else "empty"
                raise InputError(
                    "", f"line {line}, column {label}: must be a finite number, but was {was}"
                )
            values.append(value)
        return np.array(values, dtype=complex)

    @cached_property
    def _thousands(self) -> str:
        cells = ((line, cell) for line, cells in self.rows for cell in cells)
        return thousands_mark(cells, comma_is_usual=self.delimiter == ";")


def read_sheet(
    text: str, is_heading: Callable[[str], bool] = lambda cell: False, *, wide: bool = False
) -> Sheet:
    """Split a text into cells. The header is known by a cell that `is_heading`.

    Set `wide` if the table must have several columns, so that 1,5 is two numbers.
    """
    lines = _lines(text)
    delimiter = _delimiter(lines[:_TOP], is_heading, wide)
    header, start = _header(lines[:_TOP], delimiter, is_heading)
    body = (
        SheetRow(n, _split(line, delimiter)) for n, line in lines[start:] if not _is_comment(line)
    )
    rows = [row for row in body if any(row.cells)]
    if header:
        # Files that were joined repeat their header.
        rows = [row for row in rows if row.cells != header or row.line < lines[start][0]]
    wordy = header and rows and not any(map(_is_meant_as_number, rows[0].cells))
    units = rows.pop(0).cells if wordy else []
    if not rows:
        raise InputError("", "holds no rows of numbers")
    width = len(header) or max(len(row.cells) for row in rows)
    for line, cells in rows:
        if len(cells) > width:
            hint = ". Decimal commas need ; or tabs between the cells" if delimiter == "," else ""
            raise InputError(
                "", f"line {line} has {len(cells)} cells, but the header has {width}{hint}"
            )
        cells += [""] * (width - len(cells))
    used = [i for i in range(width) if (header and header[i]) or any(r.cells[i] for r in rows)]
    if len(used) < width:
        header = [header[i] for i in used] if header else []
        rows = [SheetRow(line, [cells[i] for i in used]) for line, cells in rows]
    return Sheet(header, units, rows, delimiter)


def _lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold more than delimiters, with their numbers."""
    long = InputError("", f"a table may have {limits.SAMPLES} rows, but this one has more")
    if text.count("\n") > 4 * limits.SAMPLES:
        raise long
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"')]
    if len(lines) > limits.SAMPLES + _TOP:
        raise long
    for number, line in lines:
        if len(line) > 64 * _COLUMNS or (len(line) > _COLUMNS and _most_cells(line) > _COLUMNS):
            raise InputError("", f"line {number} is too long: a table may have {_COLUMNS} columns")
    return lines


def _most_cells(line: str) -> int:
    return max(len(line.split()), *map(line.count, ",;|"))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not _FAILED.match(line.lstrip())


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"[ \t]+", " ", line.strip())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_meant_as_number(cell: str) -> bool:
    """Whether a cell begins like a number, as the unit 1/s does not, or stands for a lost one."""
    return bool(re.match(r"(?!1/[^\d])[-+−(]*[.,]?\d", cell) or _FAILED.match(cell))


def _numeric_share(cells: list[str]) -> float:
    return sum(map(is_numeral, cells)) / max(sum(map(bool, cells)), 1)


def _delimiter(lines: list[tuple[int, str]], is_heading: Callable[[str], bool], wide: bool) -> str:
    """The delimiter that leaves the most cells as numbers."""
    data = [line for _, line in lines if not _is_comment(line)]
    scores = {d: sum(_numeric_share(_split(line, d)) for line in data) for d in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    numeric = [(n, line) for n, line in lines if _numeric_share(_split(line, best)) == 1]
    single = all(len(_split(line, best)) == 1 for _, line in numeric)
    pairs = [_split(line, ",") for _, line in numeric]
    if not (single and all(_numeric_share(pair) == 1 for pair in pairs)):
        return best
    if not any(len(pair) > 1 for pair in pairs):
        return best
    # Lines such as 0,5 are one number or two, and only a header can tell which.
    above = [_uncommented(line) for n, line in lines if n < numeric[0][0]]
    if wide or any(len(c := _split(line, ",")) > 1 and any(map(is_heading, c)) for line in above):
        return ","
    if any(len(pair) != 2 for pair in pairs) or (above and is_heading(above[-1].strip(' "'))):
        return best
    line, text = numeric[0]
    raise InputError(
        "",
        f"line {line}: {text.strip()!r} is ambiguous, as it may be one number or two. "
        "Add a header such as 't,u' for two columns, or write decimal points",
    )


def _uncommented(line: str) -> str:
    return line.strip(" ").lstrip("#% ") if _is_comment(line) else line


def _header(
    lines: list[tuple[int, str]], delimiter: str, is_heading: Callable[[str], bool]
) -> tuple[list[str], int]:
    """The header's cells, and the index of the first line after it."""
    rows = [_split(line, delimiter) for _, line in lines]
    numeric = [i for i, cells in enumerate(rows) if _numeric_share(cells) == 1]
    width = max((len(rows[i]) for i in numeric), default=0)
    # A title may be a bare number, such as a year.
    first = next((i for i in numeric if len(rows[i]) > 1 or width == 1), len(rows))
    found: list[tuple[bool, bool, int, list[str]]] = []
    for i, (_, line) in enumerate(lines[:first]):
        # NumPy's savetxt writes a header as it was typed, whatever the delimiter.
        for candidate in (delimiter, *_DELIMITERS):
            cells = _split(_uncommented(line), candidate)
            fits = len(cells) == width
            if any(map(is_heading, cells)) and (fits or (candidate == delimiter and cells[1:])):
                found.append((fits, candidate == delimiter, i, cells))
    if found:
        *_, index, cells = max(found)
        return cells, index + 1
    start = numeric[0] if numeric else len(rows)
    if 0 < start < len(rows) and not _is_comment(lines[start - 1][1]):
        above = rows[start - 1]
        meant = sum(map(_is_meant_as_number, above))
        # A first row with a mistake in it must not pass for a header or a title.
        if 2 * meant >= max(len(above), 1):
            return [], start - 1
        if len(above) == width:
            return above, start
    return [], start
