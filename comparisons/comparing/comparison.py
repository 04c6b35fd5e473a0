"""The outcome of a comparison: its table and its files."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from comparisons.claims import claim
from comparisons.columns import aligned, cell
from comparisons.comparing.timeline import Sample
from ocp.files.atomic import write_text
from ocp.files.json_text import format_json
from ocp.files.table import csv_text
from ocp.model.problem import Problem
from ocp.results.result import Result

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
_COLUMNS = ("method", "status", *_MEASURES, "seconds_to_common", "message")


@dataclass(frozen=True, eq=False)
class Row:
    """How one method did. If it has no `result`, `message` says why.

    status: the result's, or "unsupported" for a method that cannot take the problem.
    seconds_to_common: when its controls first reached the common objective, if they did.
    timeline: the (seconds, objective, feasible) of the iterates that were re-simulated.
    """

    method: str
    status: str
    message: str
    result: Result | None = None
    seconds_to_common: float | None = None
    timeline: tuple[Sample, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A row for each method. Printed, it is the table.

    common_objective: `stop_at`, or else the worst feasible result that is not just the guess.
    """

    problem: Problem
    rows: tuple[Row, ...]
    common_objective: float | None

    def plot(self) -> "Figure":
        """The true objective against time, with each method's controls below it."""
        from comparisons.comparing.figure import plot_comparison

        return plot_comparison(self)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write the table as CSV and JSON, each method's result, and the figure."""
        from ocp.results.figure import save_figure

        results = {row.method: row.result for row in self.rows if row.result is not None}
        paths = [Path(folder) / name for name in file_names(results)]
        claim(paths, overwrite)
        table, document, figure, *result_paths = paths
        for result, path in zip(results.values(), result_paths, strict=True):
            result.save(path, overwrite=overwrite)
        records = [_record(row) for row in self.rows]
        write_text(table, csv_text(_COLUMNS, map(dict.values, records)), overwrite=overwrite)
        rows = [r | {"timeline": row.timeline} for r, row in zip(records, self.rows, strict=True)]
        data = {"format": 1, "common_objective": self.common_objective, "rows": rows}
        write_text(document, format_json(data), overwrite=overwrite)
        save_figure(self.plot(), figure, overwrite=overwrite)
        return paths

    def __repr__(self) -> str:
        lines = [["method", "status", *_MEASURES.values(), "to common"]]
        for record in map(_record, self.rows):
            digits = {"objective": 7}
            lines.append([cell(record[key], digits.get(key, 3)) for key in _COLUMNS[:-1]])
        explained = [row for row in self.rows if row.status != "converged" or not moved(row)]
        notes = [f"{row.method}: {line}" for row in explained for line in row.message.splitlines()]
        if self.common_objective is not None:
            goal = f"{self.common_objective:.7g}"
            meaning = f"to common: seconds to a re-simulated objective of at most {goal}"
            notes = [meaning, *_ranking(self.rows), *notes]
        return "\n".join([aligned(lines), "", *notes]).rstrip()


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
    times = sorted((row.seconds_to_common, row.method) for row in rows if row.seconds_to_common)
    if len(times) < 2:
        return []
    (least, winner), *others = times
    factors = [f"{method} took {seconds / least:.1f} times as long" for seconds, method in others]
    return [f"{winner} was first there; {', '.join(factors)}"]


def _record(row: Row) -> dict[str, Any]:
    return {key: getattr(row.result if key in _MEASURES else row, key, None) for key in _COLUMNS}
