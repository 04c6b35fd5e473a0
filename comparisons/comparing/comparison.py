"""The outcome of a comparison: its table and its files."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from comparisons.columns import aligned, cell
from comparisons.comparing.row import Row
from comparisons.writers import claim, figure_writer, text_writer
from ocp.files.json_text import format_json
from ocp.files.table import csv_text
from ocp.model.problem import Problem
from ocp.results.style import load_matplotlib
from ocp.results.summary import html_table
from ocp.running.folders import Writer, write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The columns that come from a result, with their titles in the terminal.
_MEASURES = {
    "objective": "objective",
    "constraint_violation": "violation",
    "iterations": "iterations",
    "evaluations": "evaluations",
    "seconds": "seconds",
}
_COLUMNS = ("method", "status", *_MEASURES, "seconds_to_common", "message", "produced_by")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A row for each method. Printed, it is the table.

    common_objective: `stop_at`, or else the worst feasible result that is not just the guess.
    """

    problem: Problem
    rows: tuple[Row, ...]
    common_objective: float | None

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The true objective against time, with each method's controls below it."""
        load_matplotlib()
        from comparisons.comparing.figure import plot_comparison

        return plot_comparison(self.problem, self.rows, self.common_objective, path)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write the table as CSV and JSON, each method's result, and the figure."""
        names = file_names(row.method for row in self.rows if row.result is not None)
        claim([Path(folder) / name for name in names], overwrite)
        files = writers(self)
        written = dict(zip(files, write_files(Path(folder), files, overwrite), strict=True))
        return [written[name] for name in names]

    def __repr__(self) -> str:
        return "\n".join([aligned(self._cells()), "", *self._notes()]).rstrip()

    def _repr_html_(self) -> str:
        return html_table(self._cells(), self._notes())

    def _cells(self) -> list[list[str]]:
        lines = [["method", "status", *_MEASURES.values(), "to common"]]
        for row in self.rows:
            record, digits = _record(row) | {"method": row.label}, {"objective": 7}
            lines.append([cell(record[key], digits.get(key, 3)) for key in _COLUMNS[:-2]])
        return lines

    def _notes(self) -> list[str]:
        explained = [row for row in self.rows if row.status != "converged" or not moved(row)]
        notes = [f"{row.method}: {line}" for row in explained for line in row.message.splitlines()]
        if self.common_objective is None:
            return notes
        goal = f"{self.common_objective:.7g}"
        meaning = f"to common: seconds to a re-simulated objective of at most {goal}"
        return [meaning, *_ranking(self.rows), *notes]


def writers(comparison: Comparison) -> dict[str, Writer]:
    """The files of a comparison by name, the most precious first."""
    rows, records = comparison.rows, [_record(row) for row in comparison.rows]
    timed = [r | {"timeline": row.timeline} for r, row in zip(records, rows, strict=True)]
    data = {"format": 1, "common_objective": comparison.common_objective, "rows": timed}
    table, document, figure = file_names([])
    return {
        **{f"{row.method}.json": row.result.save for row in rows if row.result is not None},
        table: text_writer(csv_text(_COLUMNS, map(dict.values, records))),
        document: text_writer(format_json(data)),
        figure: figure_writer(comparison.plot),
    }


def file_names(methods: Iterable[str]) -> list[str]:
    """The files that `Comparison.save` writes if all of `methods` give a result."""
    return [
        *(f"comparison.{kind}" for kind in ("csv", "json", "png")),
        *map("{}.json".format, methods),
    ]


def moved(row: Row) -> bool:
    """Whether a method took any step from the guess."""
    return row.result is not None and row.result.iterations > 0


def _ranking(rows: Iterable[Row]) -> list[str]:
    """Which method won the race to the common objective and by how much, if there was a race."""
    times = sorted((row.seconds_to_common, row.label) for row in rows if row.seconds_to_common)
    if len(times) < 2:
        return []
    (least, winner), *others = times
    factors = [f"{method} took {seconds / least:.1f} times as long" for seconds, method in others]
    return [f"{winner} was first there; {', '.join(factors)}"]


def _record(row: Row) -> dict[str, Any]:
    found = {key: getattr(row.result if key in _MEASURES else row, key, None) for key in _COLUMNS}
    return found | {"produced_by": row.result and row.result.method}
