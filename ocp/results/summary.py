"""A result in a few rows, as text for a terminal and as a table for a notebook."""

import html
import math
import re
from collections.abc import Sequence

from ocp.model.problem import Problem, scenarios
from ocp.model.pulse import Pulse
from ocp.results.record import Phase, Record, Start
from ocp.simulation.ledger import Ledger

# A heading, a number and a remark. A row without a number is all remark.
Row = tuple[str, str, str]

_MOST_LEDGERS = 4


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
    rows += ledger_rows(result.problem, result.ledgers)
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
    work = (
        f"{_counted(result.iterations, 'iteration')}, {_counted(result.evaluations, 'evaluation')}"
    )
    rows.append(("solver", "", f"{result.method}: {work}, {result.seconds:.3g} s"))
    rows += [("" if i else "phases", "", text) for i, text in enumerate(_phases(result.phases))]
    return rows


def ledger_rows(problem: Problem, ledgers: Sequence[Ledger | None]) -> list[Row]:
    """Of each member that has a ledger, as far as there is room."""
    named = [
        (case.name, own) for case, own in zip(scenarios(problem), ledgers, strict=False) if own
    ]
    rows = []
    for name, ledger in named[:_MOST_LEDGERS]:
        carnot = "" if ledger.carnot is None else f" (Carnot's is {ledger.carnot:.6g})"
        entries = [
            *((heat, f"heat from {bath}") for bath, heat in ledger.heat.items()),
            (ledger.other_heat, "heat from other jumps"),
            (ledger.work, "work done on the system"),
            (ledger.entropy_production, "entropy production"),
            (ledger.power, "power given out"),
            (ledger.efficiency, "efficiency" + carnot),
            (ledger.coefficient_of_performance, "coefficient of performance" + carnot),
        ]
        found = [("", f"{value:.6g}", label) for value, label in entries if value is not None]
        found = [("", "", f"of {name}"), *found] if problem.members else found
        rows += [("ledger", *found[0][1:]), *found[1:]]
    if rest := len(named[_MOST_LEDGERS:]):
        rows.append(("ledger", "", f"of {rest} more members: see ledgers"))
    return rows


def constants_of(problem: Problem, pulse: Pulse) -> str:
    """The values of the constant controls."""
    held = {c.name: pulse.values[c.name] for c in problem.system.controls if c.constant}
    return ", ".join(
        f"{name} = {values[0]:.8g}" if (values == values[0]).all() else f"{name} is not constant"
        for name, values in held.items()
    )


def _phases(phases: tuple[Phase, ...]) -> list[str]:
    """One line for all phases whose names differ only in a number, such as the starts."""
    kinds: dict[str, list[Phase]] = {}
    for phase in phases:
        kinds.setdefault(re.sub(r"\d+", "#", phase.name, count=1), []).append(phase)
    lines = []
    for kind, runs in kinds.items():
        numbers = sorted({int(found[0]) for run in runs if (found := re.search(r"\d+", run.name))})
        name = kind.replace("#", " to ".join(map(str, numbers[:1] + numbers[1:][-1:])))
        optimisers = ", ".join(dict.fromkeys(run.optimiser for run in runs))
        iterations, seconds = sum(r.iterations for r in runs), sum(r.seconds for r in runs)
        lines.append(f"{name} ({optimisers}): {_counted(iterations, 'iteration')}, {seconds:.2g} s")
    return lines


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def _spread(starts: tuple[Start, ...]) -> str:
    converged = sum(start.status == "converged" for start in starts)
    values = sorted(start.objective for start in starts if start.objective == start.objective)
    text = f"{converged} of {len(starts)} converged"
    if values:
        text += f"; objectives from {values[0]:.6g} to {values[-1]:.6g}"
        text += f", median {(values[len(values) // 2] + values[~(len(values) // 2)]) / 2:.6g}"
    return text
