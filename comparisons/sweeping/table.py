"""What a sweep gives: its points, as a table and as files."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.columns import aligned, cell
from comparisons.writers import figure_writer, text_writer
from ocp.errors import notice, refuse
from ocp.files.json_text import format_json
from ocp.files.table import csv_text
from ocp.model import scales
from ocp.numerics.arrays import Real
from ocp.results.result import Result
from ocp.results.style import load_matplotlib
from ocp.results.summary import html_table
from ocp.running.folders import set_aside, write_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("sweep.csv", "sweep.json", "sweep.png")
MEASURES = ("objective", "constraint_violation", "final_time", "iterations", "seconds")
# The further columns of a sweep with baths.
LEDGER = ("work", "entropy_production", "power", "performance", "carnot")
MISSING, REFUSED = "missing", "refused"


@dataclass(frozen=True, eq=False)
class Point:
    """One solve of a sweep.

    values: the number of each varied key.
    status: the result's. Without a result it is "refused" if these numbers make no valid problem,
        "failed" after an error, or "missing" if the sweep was interrupted first.
    file: the result file, relative to the sweep's folder.
    reused: whether the result is that of an earlier run.
    """

    values: Mapping[str, float]
    status: str
    message: str
    result: Result | None = None
    file: str | None = None
    reused: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The `points` of the grid `axes`, with the last key running fastest. It prints as a table."""

    axes: Mapping[str, tuple[float, ...]]
    points: tuple[Point, ...]

    @property
    def converged(self) -> bool:
        """Whether every point did."""
        return all(point.status == "converged" for point in self.points)

    def array(self, measure: str = "objective") -> Real:
        """A column of the table with an axis for each key, and NaN where there is no result."""
        if measure not in (known := _measures(self)):
            raise refuse("measure", "one of " + ", ".join(known), measure)
        values = [_value(point, measure) for point in self.points]
        return np.array(values, dtype=float).reshape([len(axis) for axis in self.axes.values()])

    def plot(self, path: str | PathLike[str] | None = None, measure: str = "objective") -> "Figure":
        """The map of a column over the grid, saved to `path` if one is given."""
        load_matplotlib()
        from comparisons.sweeping.figure import plot_sweep

        values = self.array(measure)
        doubtful = np.reshape([point.status != "converged" for point in self.points], values.shape)
        first = next((point.result.problem for point in self.points if point.result), None)
        # Objectives below this differ only by where each solve happened to stop.
        noise = scales.agreement(first, 0.0) if first and measure == "objective" else 0.0
        return plot_sweep(self.axes, values, doubtful, measure, noise, path)

    def __repr__(self) -> str:
        return f"{aligned(self._cells())}\n{self._tally()}"

    def _repr_html_(self) -> str:
        return html_table(self._cells(), [self._tally()])

    def _cells(self) -> list[list[str]]:
        lines = [[*self.axes, "status", "objective", "violation", "T", "iterations", "seconds", ""]]
        for point in self.points:
            figures = (cell(getattr(point.result, key, None)) for key in MEASURES)
            remark = "" if point.status == "converged" else point.message
            lines.append(
                [*(f"{v:.10g}" for v in point.values.values()), point.status, *figures, remark]
            )
        return lines

    def _tally(self) -> str:
        counts = Counter(point.status for point in self.points)
        tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
        reused = sum(point.reused for point in self.points)
        return tally + (f"; {reused} from an earlier run" if reused else "")


def save_tables(sweep: Sweep, folder: Path, overwrite: bool) -> None:
    """Write FILES. Earlier ones are set aside, unless all their points are in the new ones."""
    table, document, figure = FILES
    measures = _measures(sweep)
    records = [_record(point, measures) for point in sweep.points]
    replaces = overwrite or _is_contained(folder / document, records)
    if not replaces and (moved := set_aside(folder, FILES)):
        notice(f"earlier files in {folder} were kept as {', '.join(path.name for path in moved)}")
    data = {"format": 1, "axes": sweep.axes, "points": records}
    rows = [[*r["values"].values(), *list(r.values())[1:]] for r in records]
    writers = {
        document: text_writer(format_json(data)),
        table: text_writer(csv_text([*sweep.axes, *list(records[0])[1:]], rows)),
        figure: figure_writer(sweep.plot),
    }
    write_files(folder, writers, replaces)


def _measures(sweep: Sweep) -> tuple[str, ...]:
    return MEASURES + LEDGER * any(point.result and point.result.ledger for point in sweep.points)


def _value(point: Point, measure: str) -> float | None:
    """`performance` is the efficiency, or else the coefficient of performance."""
    if measure in MEASURES:
        return getattr(point.result, measure, None)
    ledger = point.result and point.result.ledger
    if ledger and measure == "performance":
        return ledger.efficiency or ledger.coefficient_of_performance
    return getattr(ledger, measure, None)


def _record(point: Point, measures: tuple[str, ...]) -> dict[str, Any]:
    figures = {key: _value(point, key) for key in measures}
    head = {"values": dict(point.values), "status": point.status}
    return head | figures | {"file": point.file, "message": point.message}


def _is_contained(document: Path, records: list[dict[str, Any]]) -> bool:
    def identities(points: Any) -> set[Any]:
        return {(point["file"], *point["values"].items()) for point in points if point["file"]}

    try:
        return identities(json.loads(document.read_bytes())["points"]) <= identities(records)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False
