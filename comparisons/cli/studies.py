"""`entropy-ocp compare`, `reproduce` and `sweep`: many solves at once."""

from argparse import Namespace

import numpy as np

from comparisons import comparing, sweeping
from comparisons.cli.console import CONVERGED, FAILED, INTERRUPTED, tell
from comparisons.cli.inputs import form_options, read_source, run_keywords
from comparisons.cli.outputs import Output, folder_for
from comparisons.comparing.comparison import writers
from comparisons.methods import COMPARED, effort_for, solver_for
from comparisons.sweeping.course import MOST_POINTS
from comparisons.sweeping.table import FILES
from ocp.errors import Mistakes, refuse
from ocp.running.run import SolveFailed
from ocp.running.signals import stop_requests


def compare(args: Namespace) -> int:
    source = read_source(args.problem)
    methods = " ".join(args.methods or COMPARED).replace(",", " ").split()
    for method in methods:
        solver_for(method)
    output = Output(folder_for(args, f"{source.name}-compare"), comparing.file_names(methods), args)
    try:
        comparison = comparing.compare(source.problem, methods, **run_keywords(args, source))
        statuses = {row.status for row in comparison.rows} - {"unsupported"}
        code = CONVERGED if statuses == {"converged"} else FAILED
    except comparing.ComparisonInterrupted as stop:
        comparison, code = stop.comparison, INTERRUPTED
    with stop_requests():
        output.write(writers(comparison))
    output.report(comparison)
    return code


def reproduce(args: Namespace) -> int:
    from comparisons import paper
    from comparisons.paper.report import file_names

    output = Output(folder_for(args, "paper"), file_names(), args)
    output.make_room()
    try:
        report = paper.reproduce(output.folder, progress=not args.quiet, overwrite=args.overwrite)
    except SolveFailed as failure:
        tell(f"failed: {failure.result.message}")
        return FAILED
    output.report(report, "the table, the figures and the results")
    return CONVERGED


def sweep(args: Namespace) -> int:
    source, vary, method = read_source(args.problem), _grid(args.vary), args.method or "auto"
    keywords = run_keywords(args, source) | form_options(method, args.form)
    keywords |= effort_for(method, args.effort)
    output = Output(folder_for(args, f"{source.name}-sweep"), FILES, args)
    # A problem file's own keys, such as its Pauli words, are the ones that its author knows.
    problem = source.path if source.result is None else source.problem
    try:
        found = sweeping.sweep(
            problem, vary, method=method, folder=output.folder, overwrite=args.overwrite, **keywords
        )
        code = CONVERGED if found.converged else FAILED
    except sweeping.SweepInterrupted as stop:
        found, code = stop.sweep, INTERRUPTED
        tell("interrupted; the same command solves the points that are missing")
    output.report(found)
    return code


def _grid(texts: list[str]) -> dict[str, list[float]]:
    mistakes, grid = Mistakes(), {}
    for text in texts:
        key, _, values = (part.strip() for part in text.rpartition("="))
        if mistakes.require(key, "--vary", "KEY=VALUES, such as 'cost[0].target=0.2:1:5'", text):
            mistakes.require(key not in grid, "--vary", "given once for each key", text)
            with mistakes.under(key):
                grid[key] = _values(values)
    mistakes.raise_any()
    return grid


def _values(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, count = text.removesuffix(":log").split(":")
        low, high, logarithmic = float(first), float(last), text.endswith(":log")
        spans = np.isfinite(high - low) and (not logarithmic or np.sign(low) * np.sign(high) > 0)
        if spans and 2 <= int(count) <= MOST_POINTS:
            values = (np.geomspace if logarithmic else np.linspace)(low, high, int(count))
            # Rounded, so that a finer grid meets the points of a coarser one exactly.
            noise = 0.0 if logarithmic else 1e-14 * abs(high - low)
            return [float(f"{value:.13g}") if abs(value) > noise else 0.0 for value in values]
    except ValueError:
        pass
    rule = (
        f"a list A,B,C, a range FIRST:LAST:COUNT of 2 to {MOST_POINTS} values, or "
        "FIRST:LAST:COUNT:log with ends of one sign"
    )
    raise refuse("", rule, text)
