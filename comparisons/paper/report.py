"""Running all of the paper's experiments, and writing the table, the figures and the results."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path

from comparisons.columns import aligned, cell, markdown
from comparisons.paper.experiments import experiments
from comparisons.paper.findings import Finding, findings
from comparisons.writers import claim, figure_writer, text_writer
from ocp.files.json_text import format_json
from ocp.files.table import csv_text
from ocp.results.result import Result
from ocp.running.folders import write_files
from ocp.running.run import Interrupted, SolveFailed

_TABLES = ("table.csv", "table.json", "table.md")
_FIGURES = tuple(f"figure-{number}.png" for number in range(1, 6))


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The `findings`, which print as the table, and the `results` behind them by file name."""

    findings: tuple[Finding, ...]
    results: Mapping[str, Result]

    def __repr__(self) -> str:
        return aligned(_cells(self.findings))


def reproduce(
    folder: str | PathLike[str], *, progress: bool = False, overwrite: bool = False
) -> Report:
    """Run every experiment of the paper's section 6, and both routes on the same problems.

    The folder gets the table as CSV, JSON and Markdown, `figure-1.png` to `figure-5.png`, and
    under `results/` each result as soon as it is there. It is checked before anything runs.
    """
    folder, planned = Path(folder), experiments()
    claim([folder / name for name in file_names()], overwrite)
    results = {}
    for i, (name, solve) in enumerate(planned.items(), start=1):
        try:
            result = results[name] = solve(progress=progress)
        except (Interrupted, SolveFailed) as stop:
            stop.result.save(folder / _result_file(name), overwrite=overwrite)
            raise
        result.save(folder / _result_file(name), overwrite=overwrite)
        if progress:
            work = f"{result.iterations} iterations, {result.seconds:.1f} s"
            print(f"[{i}/{len(planned)}] {name}: {result.status}, {work}", file=sys.stderr)
    rows = findings(results)
    tables = (
        csv_text(Finding._fields, rows),
        format_json({"format": 1, "rows": rows}),
        markdown(_cells(rows)),
    )
    writers = dict(zip(_TABLES, map(text_writer, tables), strict=True))
    writers |= {name: figure_writer(partial(_draw, name, results)) for name in _FIGURES}
    write_files(folder, writers, overwrite)
    return Report(rows, results)


def file_names() -> list[str]:
    """The files that `reproduce` writes, relative to its folder."""
    return [*_TABLES, *_FIGURES, *map(_result_file, experiments())]


def _draw(name: str, results: Mapping[str, Result], path: Path) -> None:
    from comparisons.paper.figures import FIGURES
    from ocp.results.canvas import save_figure

    save_figure(FIGURES[name](results), path)


def _result_file(experiment: str) -> str:
    return f"results/{experiment}.json"


def _cells(rows: tuple[Finding, ...]) -> list[list[str]]:
    names = sorted(Finding._fields, key=lambda name: name == "verdict")
    return [names, *([cell(getattr(row, name)) for name in names] for row in rows)]
