"""Pulses as CSV tables: a column of times, or two for constant pieces, and one for each control."""

import re
import unicodedata
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from ocp.errors import InputError, Mistakes, notice, refuse, show, suggest
from ocp.files.atomic import write_text
from ocp.files.sheet import Sheet, read_sheet
from ocp.files.table import csv_text, unguarded
from ocp.files.text import decode, note_guess, read_bytes, spellings
from ocp.inputs.frozen import as_name, instance_of, tuple_of
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real

_TIME_HEADINGS = {"t": "t", "time": "t", "times": "t", "t_start": "t_start", "t_end": "t_end"}
_WITH_UNIT = re.compile(r"(.+?) ?(?:\(.*\)|\[.*\]|/.+)")


def save_controls(pulse: Pulse, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a pulse as a CSV table that `load_controls` reads back exactly.

    A linear pulse has a row for each time `t`, a constant one a row for each interval from
    `t_start` to `t_end`. An existing file raises FileExistsError unless `overwrite` is set.
    """
    mistakes = Mistakes()
    with mistakes.under("pulse"):
        tuple_of(as_name)(list(instance_of(Pulse)(pulse).values))
    mistakes.raise_any()
    if pulse.interpolation == "linear":
        times = {"t": pulse.times}
    else:
        times = {"t_start": pulse.times[:-1], "t_end": pulse.times[1:]}
    rows = np.column_stack([*times.values(), *pulse.values.values()]).tolist()
    return write_text(path, csv_text([*times, *pulse.values], rows), overwrite=overwrite)


def load_controls(path: str | PathLike[str], problem: Problem | None = None) -> Pulse:
    """Read a pulse from a table with commas, semicolons, tabs or spaces between its cells.

    With a `problem`, the columns are matched to its controls in any order and letter case.
    """
    if not isinstance(problem, Problem | None):
        raise refuse("problem", "an ocp.Problem", problem)
    names = [control.name for control in problem.system.controls] if problem else None
    mistakes = Mistakes()
    with mistakes.under(str(path)):
        table = _ControlSheet(path, read_bytes(path), names or [], wide=True)
        pulse = table.pulse(table.all_columns() if names is None else table.columns_of(names))
    mistakes.raise_any()
    if problem and problem.grid.interpolation == "constant" and pulse.interpolation == "linear":
        notice(f"{path} was read as linear; constant pieces need the columns t_start and t_end")
    return pulse


def read_guess(
    path: Path, data: bytes, name: str, names: Sequence[str], exact: bool
) -> Pulse | Real:
    """The column `name` as a pulse, or as samples if the table has no times.

    Unless `exact`, the only column will do, if it is not headed by another of the `names`.
    """
    table = _ControlSheet(path, data, [name, *names], wide=False)
    taken = {table.find(other) for other in names if other != name}
    alone = len(table.free) == 1 and table.free[0] not in taken and not exact
    index = table.free[0] if alone else table.column_of(name)
    return table.pulse({name: index}) if table.clock else table.real(index)


class _ControlSheet:
    """A sheet whose columns are told apart: the `clock` by role, and the `free` ones."""

    def __init__(
        self, path: str | PathLike[str], data: bytes, names: list[str], wide: bool
    ) -> None:
        self.path, self.names, text = path, names, decode(data)
        known = {_folded(name) for name in names}

        def is_heading(cell: str) -> bool:
            return bool(_role(cell)) or _folded(unguarded(cell)) in known

        self.sheet: Sheet = read_sheet(text.content, is_heading, wide=wide)
        self.guessed = text.guessed
        self.header = [unguarded(cell) for cell in self.sheet.header]
        self.free = [i for i in range(self.sheet.width) if not self._is_row_number(i)]
        self.clock = self._find_clock()
        self.free = [i for i in self.free if i not in self.clock.values()]
        if any(self.sheet.units):
            notice(f"{path}: the row {show(self.sheet.units)} was skipped; no unit is converted")

    def real(self, index: int, count: int | None = None) -> Real:
        values = self.sheet.column(index, count)
        if values.imag.any():
            line, cells = self.sheet.rows[int(np.flatnonzero(values.imag)[0])]
            raise InputError("", f"line {line}: must hold real numbers, but had {cells[index]!r}")
        return values.real

    def find(self, name: str) -> int | None:
        """The column headed `name`: exactly, or else in another letter case or with a unit."""
        headed = {i: self.header[i] for i in self.free if self.header}
        loose = {i: cell for i, cell in headed.items() if cell not in self.names}
        if self.guessed:
            respelt = [i for i, cell in loose.items() if name in spellings(cell)]
            headed |= dict.fromkeys(respelt, name)
        for found in (
            [i for i, cell in headed.items() if cell == name],
            [i for i, cell in loose.items() if _folded(cell) == _folded(name)],
            [i for i, cell in loose.items() if _folded(_without_unit(cell)) == _folded(name)],
        ):
            if len(found) > 1:
                cells = [self.header[i] for i in found]
                raise InputError("", f"the columns {show(cells)} could each be {name!r}; keep one")
            if found:
                return found[0]
        return None

    def column_of(self, name: str) -> int:
        if not self.header:
            example = ",".join(["t", *dict.fromkeys(self.names)])
            raise InputError(
                "", f"needs a header that says which column is which, such as {example}"
            )
        index = self.find(name)
        if index is None:
            spare = [self.header[i] for i in self.free if self.header[i] not in self.names]
            hint = suggest(name, spare) if spare else f"its header is {show(self.header)}"
            raise InputError("", f"has no column for the control {name!r}; {hint}")
        self._note_unit(index, name)
        return index

    def columns_of(self, names: list[str]) -> dict[str, int]:
        if not self.header and len(names) == len(self.free) == 1:
            return {names[0]: self.free[0]}
        mistakes = Mistakes()
        columns: dict[str, int] = {}
        for name in names:
            with mistakes.under(""):
                index = self.column_of(name)
                if index in columns.values():
                    raise InputError("", f"the column {self.header[index]!r} fits two controls")
                columns[name] = index
        mistakes.raise_any()
        if spare := [self.header[i] for i in self.free if i not in columns.values()]:
            notice(f"{self.path}: the columns {show(spare)} are no controls and were left out")
        return columns

    def all_columns(self) -> dict[str, int]:
        names = [self.header[i] for i in self.free] if self.header else []
        if not (names and all(names) and len(set(names)) == len(names)):
            rule = "a header with t and a different name for each control"
            raise InputError("", f"must have {rule}, but had {show(self.header or None)}")
        if self.guessed:
            note_guess(self.path, names)
        return dict(zip(names, self.free, strict=True))

    def pulse(self, columns: dict[str, int]) -> Pulse:
        if not self.clock:
            rule = "a column t, or the columns t_start and t_end"
            raise InputError("", f"must have {rule}, but its header was {show(self.header)}")
        last, count = self.sheet.rows[-1], len(self.sheet.rows)
        open_ended = "t" in self.clock and not any(last.cells[i] for i in columns.values())
        mistakes, values = Mistakes(), {}
        with mistakes.under(""):
            times = self._times()
        for name, index in columns.items():
            with mistakes.under(""):
                values[name] = self.real(index, count - open_ended)
        mistakes.raise_any()
        if open_ended:
            notice(f"{self.path}: line {last.line} has a time alone, so the pieces are constant")
        return Pulse(times, values, "constant" if open_ended or "t" not in self.clock else "linear")

    def _times(self) -> Real:
        lines = [row.line for row in self.sheet.rows]
        if "t" in self.clock:
            times = self.real(self.clock["t"])
        else:
            starts, ends = self.real(self.clock["t_start"]), self.real(self.clock["t_end"])
            for i in np.flatnonzero(np.abs(starts[1:] - ends[:-1]) > 1e-12 * abs(ends[-1]))[:1]:
                rule = f"{ends[i]:.15g}, the t_end above it, but was {starts[i + 1]:.15g}"
                raise InputError("", f"line {lines[i + 1]}: t_start must be {rule}")
            times, lines = np.append(starts[0], ends), [lines[0], *lines]
        if times[0] != 0:
            raise InputError("", f"line {lines[0]}: the first time must be 0, but was {times[0]:g}")
        if len(times) < 2:
            raise InputError("", "must have rows for at least two times, but had one")
        for i in np.flatnonzero(times[1:] <= times[:-1])[:1]:
            order = f"{times[i + 1]:.15g} follows {times[i]:.15g}"
            hint = "; for steps use the columns t_start and t_end" * int(times[i + 1] == times[i])
            raise InputError("", f"line {lines[i + 1]}: the times must rise, but {order}{hint}")
        return times

    def _is_row_number(self, index: int) -> bool:
        """Whether a column is the unnamed count of rows that pandas and R put first."""
        if index or not self.header or self.header[0]:
            return False
        cells = [row.cells[0] for row in self.sheet.rows]
        return any(cells == [str(n + i) for i in range(len(cells))] for n in (0, 1))

    def _find_clock(self) -> dict[str, int]:
        if not self.header:
            return {"t": 0} if self.sheet.width > 1 else {}
        timed = [i for i in self.free if _role(self.header[i])]
        # A control may itself be called t or T.
        timed.sort(key=lambda i: self.header[i] in self.names)
        roles = {_role(self.header[i]): i for i in reversed(timed)}
        if not timed:
            return self._unnamed_clock()
        wanted = ["t"] if _role(self.header[timed[0]]) == "t" else ["t_start", "t_end"]
        if not set(wanted) <= set(roles):
            raise InputError("", "must have both the columns t_start and t_end, but had one")
        rivals = [self.header[i] for i in timed if self.header[i] not in self.names]
        if self.names and len(rivals) > len(wanted):
            raise InputError("", f"the columns {show(rivals)} could each be the time; keep one")
        for role in wanted:
            self._note_unit(roles[role], role)
        return {role: roles[role] for role in wanted}

    def _unnamed_clock(self) -> dict[str, int]:
        """The first column, if it is not a control's: a heading in another language, say."""
        first = self.free[0]
        if not self.names or len(self.free) < 2 or first in map(self.find, self.names):
            return {}
        notice(f"{self.path}: there is no column t, so {self.header[first]!r} was taken for it")
        return {"t": first}

    def _note_unit(self, index: int, name: str) -> None:
        cell = self.header[index]
        if _without_unit(cell) != cell and _folded(cell) != _folded(name):
            notice(f"{self.path}: the column {cell!r} is taken as it is; no unit is converted")


def _folded(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).casefold()


def _without_unit(cell: str) -> str:
    match = _WITH_UNIT.fullmatch(cell[:200])
    return match[1] if match else cell


def _role(cell: str) -> str | None:
    return _TIME_HEADINGS.get(re.sub("[ -]", "_", _folded(_without_unit(cell))))
