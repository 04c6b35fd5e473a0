"""`entropy-ocp simulate` and `entropy-ocp plot`: controls that are already there."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

from comparisons.cli.inputs import RESULT, read_pulse, read_source, result_path
from comparisons.cli.outputs import Output, folder_for
from comparisons.columns import aligned
from comparisons.writers import figure_writer, text_writer
from ocp.errors import refuse
from ocp.files.json_text import format_json
from ocp.files.table import csv_text
from ocp.model.problem import Problem, scenarios
from ocp.model.quantities.thermodynamics import Energy, Heat, Work
from ocp.model.scenario import Scenario
from ocp.numerics.arrays import Real
from ocp.results.result import load_result
from ocp.results.style import load_matplotlib
from ocp.results.summary import ledger_rows
from ocp.simulation.given import as_pulse
from ocp.simulation.trajectory import Trajectory
from ocp.simulation.verify import Verification, verify

FILES = ("simulation.json", "trajectory.csv", "simulation.png")


def simulate(args: Namespace) -> int:
    load_matplotlib()
    from ocp.results.figure import plot_pulse

    source = read_source(args.problem)
    problem, given = source.problem, source.result.controls if source.result else None
    output = Output(folder_for(args, source.name), FILES, args)
    pulse = as_pulse(problem, read_pulse(args.controls, problem) if args.controls else given)
    verified = verify(problem, pulse)
    data = {
        "format": 1,
        "objective": verified.objective,
        "constraint_violation": verified.violation,
        "feasible": verified.feasible,
        "final_time": pulse.final_time,
        "final_entropy": [_final_entropy(trajectory) for trajectory in verified.trajectories],
        "terms": verified.terms,
        "checks": verified.checks,
        "members": verified.members,
        "ledgers": verified.ledgers if any(verified.ledgers) else (),
    }
    writers = (
        text_writer(format_json(data)),
        text_writer(_trajectory_table(problem, verified)),
        figure_writer(partial(plot_pulse, problem, pulse)),
    )
    output.write(dict(zip(FILES, writers, strict=True)))
    output.report(_summary(problem, verified))
    return 0


def plot(args: Namespace) -> int:
    load_matplotlib()
    from ocp.results.canvas import FORMATS

    path = result_path(Path(args.result))
    result, name = load_result(path), "figure.png" if path.name == RESULT else f"{path.stem}.png"
    target = path.parent if args.out is None else Path(args.out).expanduser()
    if target.is_dir() or not target.suffix:
        target /= name
    if target.suffix[1:].lower() not in FORMATS:
        raise refuse("--out", "a folder, or end in ." + " or .".join(FORMATS), args.out)
    output = Output(target.parent, [target.name], args)
    output.write({target.name: figure_writer(result.plot)})
    output.report()
    return 0


def _final_entropy(trajectory: Trajectory) -> float | None:
    end = trajectory.at(trajectory.pulse.final_time)
    return float(end.entropy()[0]) if trajectory.has_state else None


def _summary(problem: Problem, verified: Verification) -> str:
    rows = []
    if verified.terms:
        rows.append(["objective", f"{verified.objective:.9g}", ""])
        rows += [["", f"{value:.9g}", name] for name, value in verified.terms.items()]
    for i, check in enumerate(verified.checks):
        remark = f"{check.name} ({'met' if check.met else 'MISSED'})"
        rows.append(["" if i else "violation", f"{check.violation:.3g}", remark])
    for case, trajectory in zip(scenarios(problem), verified.trajectories, strict=True):
        remark = f"at T = {trajectory.pulse.final_time:.8g}"
        remark += f", {case.name}" if problem.members else ""
        if trajectory.has_state:
            rows.append(["entropy", f"{_final_entropy(trajectory):.9g}", remark])
    return aligned([*rows, *ledger_rows(problem, verified.ledgers)])


def _trajectory_table(problem: Problem, verified: Verification) -> str:
    """The members' rows follow one another. A column that a member lacks is empty in its rows."""
    cases, rows = scenarios(problem), []
    tables = list(map(_columns, cases, verified.trajectories))
    header = list(dict.fromkeys(key for table in tables for key in table))
    for case, table in zip(cases, tables, strict=True):
        count, member = len(table["t", 0]), [case.name] if problem.members else []
        columns = [table[key].tolist() if key in table else [None] * count for key in header]
        rows += [[*member, *row] for row in zip(*columns, strict=True)]
    return csv_text(["member"] * bool(problem.members) + [name for name, _ in header], rows)


def _columns(case: Scenario, trajectory: Trajectory) -> dict[tuple[str, int], Real]:
    """By name, and by how often that name came before: a control may be called "entropy"."""
    times, pulse = trajectory.times, trajectory.pulse
    columns = [("t", times), *((name, pulse.at(name, times)) for name in pulse.values)]
    columns += _state_columns(trajectory) if trajectory.has_state else []
    for term in case.terms.values():
        if term.quantity.choi_subspace(case.system) is not None:
            columns.append((term.quantity.name, trajectory.quantity(term.quantity)))
    names = [name for name, _ in columns]
    return {(name, names[:i].count(name)): values for i, (name, values) in enumerate(columns)}


def _state_columns(trajectory: Trajectory) -> list[tuple[str, Real]]:
    dims, baths = trajectory.system.dims, trajectory.system.baths
    columns = [("entropy", trajectory.entropy()), ("purity", trajectory.purity())]
    for site, size in enumerate(dims):
        if len(dims) > 1:
            columns.append((f"entropy_{site}", trajectory.entropy(site)))
        if size == 2:
            names = (f"bloch_{axis}_{site}" for axis in "xyz")
            columns += zip(names, trajectory.bloch(site).T, strict=True)
    populations = np.einsum("tii->it", trajectory.states).real
    columns += [(f"population_{level}", row) for level, row in enumerate(populations)]
    if baths:
        heats = [(f"heat_{bath.name}", Heat(bath.name)) for bath in baths]
        named = [("energy", Energy()), ("work", Work()), *heats]
        columns += [(name, trajectory.quantity(quantity)) for name, quantity in named]
    return columns
