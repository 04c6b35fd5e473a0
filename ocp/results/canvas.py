"""What all our figures share: how they are made, labelled, shown and saved.

Figures are made without pyplot, so they need no screen and leave no state behind.
"""

import io
import textwrap
import warnings
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, ScalarFormatter
from matplotlib.transforms import offset_copy

from ocp.errors import refuse
from ocp.files.atomic import write_bytes
from ocp.numerics.arrays import Real

# A function that draws one panel.
Panel = Callable[[Axes], None]

FORMATS = ("png", "pdf", "svg")
# The width of a panel in inches, and how many wide characters of a title or a legend fit in one.
PANEL = 4.6
_TITLE_CHARACTERS, _LEGEND_CHARACTERS = 8, 11
# The colours repeat after this many curves, so a legend names no more.
MOST_NAMES = 10
# The characters that a legend's line and the gaps about it take up.
_HANDLE = 6
# From a panel's lower edge to its legend, past the ticks and the axis label, in points.
_DROP = 34
# A solver finds a control to about this share of its size.
_NOISE = 1e-5


class Canvas(Figure):
    """A figure that a notebook shows inline, even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return _image(self, "png", dpi=90)


def new_figure(width: float, height: float, title: Sequence[str | None] = ()) -> Figure:
    """`title` is lines of plain text."""
    lines = [wrapped(line, width) for line in title if line]
    height += 0.25 * sum(1 + line.count("\n") for line in lines)
    figure = Canvas(figsize=(width, height), layout="constrained")
    if lines:
        figure.suptitle("\n".join(lines))
    return figure


def save_figure(figure: Figure, path: str | PathLike[str], *, overwrite: bool = True) -> Path:
    """Write a figure atomically, in the format that the file's ending names."""
    kind = Path(path).suffix.lower().removeprefix(".") or "png"
    if kind not in FORMATS:
        raise refuse("path", "a name that ends in ." + " or .".join(FORMATS), str(path))
    return write_bytes(path, _image(figure, kind, dpi=130), overwrite=overwrite)


def _image(figure: Figure, kind: str, dpi: int) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says it all.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format=kind, dpi=dpi)
    return image.getvalue()


def plain(text: str, most: int = 32) -> str:
    """A name that matplotlib shows as it is: not as a formula, nor hidden from a legend.

    One of more than `most` characters loses its middle, as names often differ at their ends.
    """
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"
    text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def wrapped(text: str, inches: float = PANEL - 0.8) -> str:
    """Plain text as a title of at most three lines of this width."""
    lines = textwrap.wrap(text, int(inches * _TITLE_CHARACTERS), max_lines=3, placeholder=" …")
    return "\n".join(plain(line, len(line)) for line in lines)


def legend(axes: Axes, artists: Sequence[Any], inches: float = PANEL) -> None:
    """A legend of the named artists, each name once, below the panel, where it covers nothing."""
    named = {a.get_label(): a for a in artists if not a.get_label().startswith("_")}
    if not named:
        return
    # Commands of mathematical text are longer than what they show.
    longest = max(len(name) // (2 if "\\" in name.replace(r"\$", "") else 1) for name in named)
    figure: Any = axes.figure
    axes.legend(
        list(named.values()),
        list(named),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(axes.transAxes, figure, y=-_DROP, units="points"),
        ncols=max(1, int(inches * _LEGEND_CHARACTERS) // (longest + _HANDLE)),
        fontsize="small",
        frameon=False,
        borderaxespad=0,
        columnspacing=1.2,
    )


def tidy(axes: Axes) -> None:
    """A grid, and ticks that are few and short enough never to meet, in any units."""
    axes.grid(alpha=0.25)
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_powerlimits((-3, 4))
        elif axis.get_scale() != "linear":
            plain_powers(axis)
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=5)
    else:
        axes.tick_params(axis="x", which="minor", labelbottom=False)


def flatten(axes: Axes) -> None:
    """Widen the vertical axis if all that it shows is a solver's noise on a constant."""
    low, high = axes.get_ylim()
    if high - low < _NOISE * abs(high):
        axes.set_ylim(low - abs(high) / 20, high + abs(high) / 20)


def logarithmic_if_wide(axes: Axes, values: Real) -> None:
    """A logarithmic vertical axis, if the values span more than a decade and none is negative."""
    values = values[np.isfinite(values)]
    if not (len(values) and 0 <= 10 * values.min() < values.max()):
        return
    if values.min() > 0:
        axes.set_yscale("log")
    else:
        axes.set_yscale("symlog", linthresh=max(values[values > 0].min(), 1e-16 * values.max()))
        axes.set_ylim(0, 2 * values.max())


def plain_powers(axis: Axis) -> None:
    """Label a logarithmic axis as 1e−04: typesetting powers takes longer than a small solve."""
    axis.set_major_formatter(LogFormatter())
    axis.set_minor_formatter(LogFormatter())
