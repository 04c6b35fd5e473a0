"""The figure of a result: its controls, the quantities that it is about, and its convergence."""

from collections.abc import Sequence
from functools import partial
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real
from ocp.results.canvas import (
    PANEL,
    Panel,
    legend,
    logarithmic_if_wide,
    new_figure,
    plain_powers,
    save_figure,
    tidy,
)
from ocp.results.panels import pulse_panels
from ocp.results.record import Record
from ocp.results.summary import constants_of


def plot_result(result: Record, path: str | PathLike[str] | None = None) -> Figure:
    """Draw a result, and save the figure if a `path` is given."""
    title = f"{result.method}, {result.status}: verified objective {result.objective:.6g}"
    if result.checks:
        title += f", violation {result.constraint_violation:.2g}"
    panels = pulse_panels(result.problem, result.controls)
    panels.append(partial(_convergence, result))
    return _figure(result.problem, result.controls, title, panels, path)


def plot_pulse(problem: Problem, pulse: Pulse, path: str | PathLike[str] | None = None) -> Figure:
    """Draw any pulse with the quantities that it leads to."""
    return _figure(problem, pulse, "simulation", pulse_panels(problem, pulse), path)


def _figure(
    problem: Problem,
    pulse: Pulse,
    title: str,
    panels: list[Panel],
    path: str | PathLike[str] | None,
) -> Figure:
    columns = max(len(panels), 1) if len(panels) < 4 else 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // columns)
    figure = new_figure(
        max(PANEL * columns, 6),
        3.7 * max(rows, 1),
        [problem.name, title, constants_of(problem, pulse)],
    )
    for i, draw in enumerate(panels):
        draw(axes := figure.add_subplot(rows, columns, i + 1))
        tidy(axes)
    if path is not None:
        save_figure(figure, path)
    return figure


def _convergence(result: Record, axes: Axes) -> None:
    steps = [iterate.iteration for iterate in result.history]
    objectives = np.array([iterate.solver_objective for iterate in result.history])
    violations = np.array([iterate.solver_violation for iterate in result.history])
    marker = "." if len(steps) < 40 else ""
    # The curves are broken where the solver turns to another start.
    firsts = 1 + np.cumsum([phase.iterations for phase in result.phases], dtype=int)
    breaks = [i for i in firsts if 1 < i < len(steps) and objectives[i] > objectives[i - 1]]

    def broken(values: Sequence[float] | Real) -> Real:
        return np.insert(np.array(values, float), np.array(breaks, int), np.nan)

    axes.plot(broken(steps), broken(objectives), marker=marker, label="solver's objective")
    # The controls that are returned need not be the last ones.
    kept = np.flatnonzero(objectives == result.solver_objective)
    step = steps[kept[-1]] if len(kept) else result.iterations
    axes.plot(
        step,
        result.objective,
        "k*",
        markersize=11,
        label="verified objective",
        zorder=3,
        clip_on=False,
    )
    logarithmic_if_wide(axes, np.append(objectives, result.objective))
    axes.set(title="convergence", xlabel="iteration", ylabel="objective")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    lines = list(axes.lines)
    if (violations > 0).any():
        right, missed = axes.twinx(), np.where(violations > 0, violations, np.nan)
        label = "solver's violation"
        lines += right.semilogy(
            broken(steps), broken(missed), "C1.-", markersize=2, linewidth=0.9, label=label
        )
        right.set_ylabel("violation", color="C1")
        plain_powers(right.yaxis)
    legend(axes, lines)
