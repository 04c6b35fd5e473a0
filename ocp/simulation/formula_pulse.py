"""A pulse in which some controls are formulas, which are simulated as they are."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError
from ocp.formulas.resolution import pieces
from ocp.formulas.tree import Tree, value_of
from ocp.model.pulse import Pulse
from ocp.numerics import search
from ocp.numerics.arrays import Real, merge, midpoints, subdivide

# At this degree a carrier is a polynomial to 1e-12 over more than a radian.
DEGREE = 11
TOLERANCE = 1e-12
# Half the fraction of the final time in which samples that are joined linearly follow a jump.
JUMP = 1e-10
# The samples: at least so many intervals, and so many on each piece that resolves a formula.
_INTERVALS, _PARTS = 1000, 8


@dataclass(frozen=True, eq=False)
class FormulaPulse(Pulse):
    """`at` gives the `formulas` themselves, and `values` holds samples with their extremes.

    Between the `corners` every control is a polynomial of the degree DEGREE.
    """

    formulas: Mapping[str, Tree] = field(default_factory=dict)
    corners: Any = None

    def at(self, name: str, times: Any) -> Real:
        if name not in self.formulas:
            return super().at(name, times)
        return _values(self.formulas[name], self.final_time, times)


def with_formulas(pulse: Pulse, formulas: Mapping[str, Tree]) -> FormulaPulse:
    """The pulse with formulas in t and T in the place of some controls."""
    end, corners = pulse.final_time, pulse.times
    shapes = {name: partial(_values, tree, end) for name, tree in formulas.items()}
    marks: list[Real] = [np.linspace(0, end, _INTERVALS + 1)]
    for name, shape in shapes.items():
        edges = tree_edges(formulas[name], f"controls.{name}", end)
        corners = merge(corners, edges)
        beside = np.clip(np.add.outer([-JUMP * end, JUMP * end], edges), 0, end)
        change = np.abs(shape(beside[1]) - shape(beside[0]))
        marks.append(beside[:, change > 1e-4 * np.abs(shape(midpoints(edges))).max()].ravel())
        for sign in (1, -1):
            places, heights = search.peaks(lambda t, s=sign, f=shape: s * f(t), edges)  # type: ignore[misc]
            marks.append(places[[heights.argmax()]])
    parts = np.clip(limits.INTERVALS // len(corners), 1, _PARTS)
    times = merge(subdivide(corners, np.full(len(corners) - 1, parts)), np.concatenate(marks))
    places = times if pulse.interpolation == "linear" else midpoints(times)
    values = {name: shapes.get(name, partial(pulse.at, name))(places) for name in pulse.values}
    return FormulaPulse(times, values, pulse.interpolation, formulas, corners)


def formulas_of(pulse: Pulse) -> Mapping[str, Tree]:
    return pulse.formulas if isinstance(pulse, FormulaPulse) else {}


def corners_of(pulse: Pulse) -> Real:
    """The times between which every control is a polynomial."""
    return pulse.corners if isinstance(pulse, FormulaPulse) else pulse.times


def tree_edges(tree: Tree, key: str, final_time: float) -> Real:
    try:
        return pieces(tree, final_time, TOLERANCE, DEGREE)
    except InputError as error:
        raise InputError(key, f"its formula {error}") from None


def _values(tree: Tree, final_time: float, times: Any) -> Real:
    times = np.asarray(times, dtype=float)
    with np.errstate(all="ignore"):
        return value_of(tree, {"t": times, "T": np.float64(final_time)}) + 0 * times
