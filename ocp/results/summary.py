"""A result in a few rows, as text for a terminal and as a table for a notebook."""

import html
import math
from collections.abc import Sequence

from ocp.model.problem import Problem, scenarios
from ocp.model.pulse import Pulse
from ocp.results.record import Phase, Record, Start

# A heading, a number and a remark. A row without a number is all remark.
Row = tuple[str, str, str]


def as_text(rows: Sequence[Row]) -> str:
    return "\n".join(
        f"{heading:<11}{f'{number:<13} ' if number else ''}{remark}".rstrip()
        for heading, number, remark in rows
    )


def as_html(rows: Sequence[Row]) -> str:
    def cells(heading: str, number: str, remark: str) -> str:
        rest = _cell("td", number) + _cell("td", remark) if number else _cell("td", remark, 2)
        return _cell("th", heading) + rest

    return _table([cells(*row) for row in rows])


def html_table(rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> str:
    """The first row is the header."""
    lines = ["".join(_cell("td" if i else "th", c) for c in row) for i, row in enumerate(rows)]
    return _table(lines) + "".join(f"<div>{html.escape(note)}</div>" for note in notes)


def _cell(tag: str, text: str, columns: int = 1) -> str:
    span = f' colspan="{columns}"' if columns > 1 else ""
    return f'<{tag}{span} style="text-align: left">{html.escape(text)}</{tag}>'


def _table(lines: Sequence[str]) -> str:
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def rows_of(result: Record) -> list[Row]:
    rows = [
        ("status", "", f"{result.status}: {result.message}"),
        (
            "objective",
            "",
            f"{result.objective:.9g}  (the solver saw {result.solver_objective:.9g})",
        ),
    ]
    if len(result.terms) > 1:
        rows += [("", f"{value:.6g}", name) for name, value in result.terms.items()]
    if result.checks:
        rows.append(("violation", f"{result.constraint_violation:.3g}", ""))
        for check in result.checks:
            verdict = "met" if check.met else "MISSED"
            rows.append(("", f"{check.violation:.3g}", f"{check.name} ({verdict})"))
    if not math.isnan(result.optimality):
        rows.append(("optimality", f"{result.optimality:.2g}", ""))
    for i, value in enumerate(result.members):
        rows.append(("" if i else "members", f"{value:.6g}", scenarios(result.problem)[i].name))
    if result.starts:
        rows.append(("starts", "", _spread(result.starts)))
    pulse = result.controls
    shape = f"{pulse.interpolation} on {len(pulse.times) - 1} intervals"
    rows.append(("controls", "", f"{', '.join(pulse.values)}: {shape}, T = {pulse.final_time:.8g}"))
    if constants := constants_of(result.problem, pulse):
        rows.append(("", "", constants))
    if result.coefficients:
        counts = (f"{len(values)} for {name}" for name, values in result.coefficients.items())
        rows.append(("", "", f"basis coefficients: {', '.join(counts)}"))
    work = f"{result.iterations} iterations, {result.evaluations} evaluations"
    rows.append(("solver", "", f"{result.method}: {work}, {result.seconds:.3g} s"))
    rows += [("" if i else "phases", "", text) for i, text in enumerate(_phases(result.phases))]
    return rows


def constants_of(problem: Problem, pulse: Pulse) -> str:
    """The values of the constant controls."""
    held = {c.name: pulse.values[c.name] for c in problem.system.controls if c.constant}
    return ", ".join(
        f"{name} = {values[0]:.8g}" if (values == values[0]).all() else f"{name} is not constant"
        for name, values in held.items()
    )


def _phases(phases: tuple[Phase, ...]) -> list[str]:
    """A line for each kind of phase, however often it ran."""
    kinds: dict[tuple[str, str], list[Phase]] = {}
    for phase in phases:
        kinds.setdefault((phase.name, phase.optimiser), []).append(phase)
    return [
        f"{name} ({optimiser}){f' × {len(runs)}' if runs[1:] else ''}: "
        f"{sum(run.iterations for run in runs)} iterations, "
        f"{sum(run.seconds for run in runs):.2g} s"
        for (name, optimiser), runs in kinds.items()
    ]


def _spread(starts: tuple[Start, ...]) -> str:
    converged = sum(start.status == "converged" for start in starts)
    values = sorted(start.objective for start in starts if start.objective == start.objective)
    text = f"{converged} of {len(starts)} converged"
    if values:
        text += f"; objectives from {values[0]:.6g} to {values[-1]:.6g}"
        text += f", median {(values[len(values) // 2] + values[~(len(values) // 2)]) / 2:.6g}"
    return text
