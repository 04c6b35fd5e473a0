"""The map of a sweep: a curve over one key, a heat map over two, and several maps over more."""

import itertools
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ocp.numerics.arrays import Real
from ocp.results.canvas import new_figure, plain, plain_powers, save_figure, tidy

_MOST_MAPS = 24
_MOST_TICKS = 8
# The characters that fit side by side under a map.
_TICK_ROOM = 36
_CROSS: dict[str, Any] = {"marker": "x", "color": "C3", "linestyle": "", "label": "not converged"}
_EMPTY = "0.9"


def plot_sweep(
    axes: Mapping[str, Sequence[float]],
    values: Real,
    doubtful: Any,
    measure: str,
    noise: float,
    path: str | PathLike[str] | None,
) -> Figure:
    """`values` and `doubtful` have an axis for each key. Values below `noise` count as equal."""
    order = np.ix_(*map(np.argsort, axes.values()))
    keys = [key for key, axis in axes.items() if len(axis) > 1] or list(axes)[:1]
    grid = {key: np.sort(axes[key]) for key in keys}
    shape = [len(axis) for axis in grid.values()]
    values, doubtful = values[order].reshape(shape), doubtful[order].reshape(shape)
    label = "verified objective" if measure == "objective" else measure.replace("_", " ")
    legend: list[Any] = []
    if len(grid) == 1:
        figure = _curve(grid, values, doubtful, label)
    else:
        doubtful &= np.isfinite(values)
        figure = _maps(grid, values, doubtful, label, noise)
        if not np.isfinite(values).all():
            legend.append(Patch(facecolor=_EMPTY, label="no result"))
    if doubtful.any():
        legend.append(Line2D([], [], **_CROSS))
    if legend:
        figure.legend(handles=legend, loc="outside lower right", ncols=2, frameon=False)
    if path is not None:
        save_figure(figure, path)
    return figure


def _curve(grid: dict[str, Real], values: Real, doubtful: Any, label: str) -> Figure:
    ((key, places),) = grid.items()
    figure = new_figure(6.4, 4.2)
    axes = figure.add_subplot(xlabel=plain(key, 48), ylabel=label)
    if floor := _log_floor(values):
        axes.set_yscale("log")
        values = np.maximum(values, floor)
    if _log_floor(places) and places.min() > 0:
        axes.set_xscale("log")
    axes.plot(places, values, ".-")
    axes.plot(places[doubtful], values[doubtful], markersize=9, **_CROSS)
    # Points without a value are marked on the lower edge.
    empty = places[~np.isfinite(values)]
    axes.plot(empty, 0 * empty, transform=axes.get_xaxis_transform(), clip_on=False, **_CROSS)
    tidy(axes)
    return figure


def _maps(grid: dict[str, Real], values: Real, doubtful: Any, label: str, noise: float) -> Figure:
    across, up, *others = grid
    layers = list(itertools.product(*(grid[key] for key in others)))
    values, doubtful = (a.reshape(*a.shape[:2], -1) for a in (values, doubtful))
    shown = layers[:_MOST_MAPS]
    columns = int(np.ceil(np.sqrt(len(shown))))
    rows = -(-len(shown) // columns)
    figure = new_figure(4.6 * columns + 1.6, (3.8 + 0.2 * len(others)) * rows + 0.8)
    finite = values[np.isfinite(values)]
    all_noise = len(finite) and finite.min() >= 0 and finite.max() < noise
    if floor := noise if all_noise else _log_floor(values):
        floor = max(floor, noise)
        values = np.maximum(values, floor)
        norm: Normalize = LogNorm(floor, max(finite.max(), 100 * floor))
    else:
        norm = Normalize(*((finite.min(), finite.max()) if len(finite) else (0, 1)))
    for i, layer in enumerate(shown):
        axes = figure.add_subplot(rows, columns, i + 1, facecolor=_EMPTY)
        axes.set(xlabel=plain(across), ylabel=plain(up))
        axes.imshow(values[:, :, i].T, norm=norm, origin="lower", aspect="auto")
        axes.plot(*np.nonzero(doubtful[:, :, i]), **_CROSS)
        _ticks(axes, grid[across], grid[up])
        fixed = (f"{plain(key)} = {value:g}" for key, value in zip(others, layer, strict=True))
        axes.set_title("\n".join(fixed), fontsize="medium")
    extend = "min" if floor and finite.min() < floor else "neither"
    bar = figure.colorbar(
        ScalarMappable(norm), ax=figure.axes, label=label, aspect=20 * rows, extend=extend
    )
    if floor:
        plain_powers(bar.ax.yaxis)
        bar.minorticks_off()
    if len(shown) < len(layers):
        figure.suptitle(f"the first {len(shown)} of {len(layers)} maps")
    return figure


def _ticks(axes: Axes, across: Real, up: Real) -> None:
    """Cells are of one size whatever the spacing of the grid, so the ticks name their values."""
    for axis, values in ((axes.xaxis, across), (axes.yaxis, up)):
        places = np.arange(0, len(values), -(-len(values) // _MOST_TICKS))
        labels = [f"{value:.4g}" for value in values[places]]
        crowded = axis is axes.xaxis and len(labels) * (max(map(len, labels)) + 1) > _TICK_ROOM
        axis.set_ticks(places, labels, rotation=90 if crowded else 0)


def _log_floor(values: Real) -> float | None:
    """The low end of a logarithmic scale, if the values span decades and none is negative."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    if not len(positive) or finite.min() < 0 or positive.max() < 100 * positive.min():
        return None
    return float(positive.min())
