"""The figure of a comparison: the true objective against time, and the controls side by side."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from comparisons.comparing.row import Row
from comparisons.methods import METHODS
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.scales import control_units, widest_bounds
from ocp.numerics.arrays import Real
from ocp.results.canvas import legend, logarithmic_if_wide, new_figure, plain, save_figure, tidy

_MOST_CONTROL_ROWS = 6


def plot_comparison(
    problem: Problem, rows: Sequence[Row], goal: float | None, path: str | PathLike[str] | None
) -> Figure:
    ran = [(row, row.result.controls) for row in rows if row.result is not None]
    names = [control.name for control in problem.system.controls]
    # Controls differ in size and units, so each has its own row of panels while there is room.
    groups = [[name] for name in names] if len(names) <= _MOST_CONTROL_ROWS else [names]
    heights, width = [3.4, *[1.6] * len(groups) * bool(ran)], max(3.3 * len(ran), 7)
    figure = new_figure(width, sum(heights) + 1.2, [problem.name])
    grid = figure.add_gridspec(len(heights), max(len(ran), 1), height_ratios=heights)
    _race(race := figure.add_subplot(grid[0, :]), [row for row, _ in ran], goal)
    legend(race, race.lines, width)
    first: dict[int, Axes] = {}
    for column, (row, pulse) in enumerate(ran):
        for line, group in enumerate(groups, start=1):
            axes = figure.add_subplot(grid[line, column], sharey=first.get(line))
            first.setdefault(line, axes)
            for name in group:
                _control(axes, pulse, name, _colour(row) if len(group) == 1 else None)
            tidy(axes)
            axes.set_title(f"{row.label}: {row.status}" if line == 1 else "")
            axes.set_xlabel("time" if line == len(groups) else "")
            axes.set_ylabel(
                "" if column else plain(group[0], 12) if len(group) == 1 else "controls"
            )
    if len(groups) == len(names):
        for axes, least in zip(first.values(), _least_spans(problem), strict=False):
            low, high = axes.get_ylim()
            lacking = max(least - (high - low), 0.0)
            axes.set_ylim(low - lacking / 2, high + lacking / 2)
    if path is not None:
        save_figure(figure, path)
    return figure


def _least_spans(problem: Problem) -> Real:
    """For each control, a range wide enough that what is left of a zero does not fill a panel."""
    units = control_units(problem, problem.time_range[1])
    return np.minimum(units, np.ptp(widest_bounds(problem), axis=1)) / 5


def _race(axes: Axes, rows: list[Row], goal: float | None) -> None:
    for row in rows:
        seconds, objectives, feasible = np.reshape(row.timeline, (-1, 3)).T
        axes.plot(seconds, objectives, _colour(row), label=row.label)
        for kept, marker in ((feasible == 1, "."), (feasible == 0, "x")):
            axes.plot(seconds[kept], objectives[kept], _colour(row) + marker)
    drawn = [sample for row in rows for sample in row.timeline]
    if not all(sample.feasible for sample in drawn):
        axes.plot([], [], "kx", label="misses a constraint")
    if goal is not None:
        axes.axhline(goal, color="0.4", linestyle="--", linewidth=0.9, label="common objective")
    logarithmic_if_wide(axes, np.array([sample.objective for sample in drawn]))
    times = [sample.seconds for sample in drawn]
    if times and max(times) > 10 * min(times):
        axes.set_xscale("log")
    axes.set(xlabel="seconds", ylabel="re-simulated objective")
    tidy(axes)


def _colour(row: Row) -> str:
    return f"C{METHODS.index(row.method)}"


def _control(axes: Axes, pulse: Pulse, name: str, colour: str | None) -> None:
    times = np.column_stack([pulse.times[:-1], pulse.times[1:]]).ravel()
    axes.plot(times, np.column_stack(pulse.ends(name)).ravel(), color=colour, linewidth=1.1)
