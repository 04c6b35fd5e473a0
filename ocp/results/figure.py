"""The figure of a result: its controls, the quantities that it is about, and its convergence.

Figures are made without pyplot, so they need no screen and leave no state behind.
"""

import io
import warnings
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ocp.errors import refuse
from ocp.files.atomic import write_bytes
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.results.panels import legend, plain, time_panels
from ocp.results.result import Result

FORMATS = ("png", "pdf", "svg")


def plot_result(result: Result, path: str | PathLike[str] | None = None) -> Figure:
    """Draw a result, and save the figure if a `path` is given."""
    title = f"{result.method}, {result.status}: verified objective {result.objective:.6g}"
    if result.checks:
        title += f", violation {result.constraint_violation:.2g}"
    panels = time_panels(result.problem, result.controls)
    panels.append(partial(_convergence, result))
    return _figure(result.problem, title, panels, path)


def plot_pulse(problem: Problem, pulse: Pulse, path: str | PathLike[str] | None = None) -> Figure:
    """Draw any pulse with the quantities that it leads to."""
    return _figure(problem, "simulation", time_panels(problem, pulse), path)


def save_figure(figure: Figure, path: str | PathLike[str], *, overwrite: bool = True) -> Path:
    """Write a figure atomically, in the format that the file's ending names."""
    kind, image = Path(path).suffix.lower().removeprefix(".") or "png", io.BytesIO()
    if kind not in FORMATS:
        raise refuse("path", "a name that ends in ." + " or .".join(FORMATS), str(path))
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says it all.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format=kind, dpi=130)
    return write_bytes(path, image.getvalue(), overwrite=overwrite)


def _figure(
    problem: Problem,
    title: str,
    panels: list[Callable[[Axes], None]],
    path: str | PathLike[str] | None,
) -> Figure:
    columns = len(panels) if len(panels) < 4 else 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(max(4.6 * columns, 6), 3.2 * rows + 0.4), layout="constrained")
    figure.suptitle(f"{plain(problem.name)}\n{title}" if problem.name else title)
    for i, draw in enumerate(panels):
        axes = figure.add_subplot(rows, columns, i + 1)
        axes.grid(alpha=0.25)
        draw(axes)
    if path is not None:
        save_figure(figure, path)
    return figure


def _convergence(result: Result, axes: Axes) -> None:
    steps = [iterate.iteration for iterate in result.history]
    objectives = np.array([iterate.solver_objective for iterate in result.history])
    violations = np.array([iterate.solver_violation for iterate in result.history])
    marker = "." if len(steps) < 40 else ""
    axes.plot(steps, objectives, marker=marker, label="solver's objective")
    # The controls that are returned need not be the last ones.
    kept = np.flatnonzero(objectives == result.solver_objective)
    step = steps[kept[-1]] if len(kept) else result.iterations
    axes.plot(step, result.objective, "k*", markersize=11, label="verified objective", zorder=3)
    shown = np.append(objectives, result.objective)
    shown = shown[np.isfinite(shown)]
    if (shown > 0).any() and shown.min() >= 0 and shown.max() > 10 * shown.min():
        if shown.min() > 0:
            axes.set_yscale("log")
        else:
            axes.set_yscale("symlog", linthresh=max(shown[shown > 0].min(), 1e-16 * shown.max()))
            axes.set_ylim(0, 2 * shown.max())
            axes.lines[-1].set_clip_on(False)
    axes.set(title="convergence", xlabel="iteration", ylabel="objective")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    lines = list(axes.lines)
    if (violations > 0).any():
        axes = axes.twinx()
        # A legend avoids only the lines of its own axes, and by the number of points it covers.
        for line in lines:
            points = np.resize(line.get_xydata(), (max(len(steps), 1), 2)).T
            axes.add_artist(Line2D(*points, transform=line.get_transform(), visible=False))
        missed = np.where(violations > 0, violations, np.nan)
        label = "solver's violation"
        lines += axes.semilogy(steps, missed, "C1", marker=marker, linewidth=0.9, label=label)
        axes.set_ylabel("violation", color="C1")
    legend(axes, lines)
