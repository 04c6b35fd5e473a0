"""The steps of the integrator, and the polynomial that each generator's factor is on each.

Steps restart at every node of the pulse and at every edge that resolves a drive, so that nothing
is stepped over.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp import limits
from ocp.errors import InputError
from ocp.model import formula
from ocp.model.consistency import check_stiffness
from ocp.model.formula_pieces import pieces
from ocp.model.formula_tree import Tree, substitute
from ocp.model.pulse import Pulse
from ocp.model.system import System
from ocp.numerics import chebyshev
from ocp.numerics.arrays import Real, merge, midpoints, subdivide

# Radians per step. More needs fewer terms in all, but they grow as e^turn before they cancel.
TURN = 6.0
# At this degree a carrier is a polynomial to 1e-12 over more than a radian.
DEGREE = 11
_TOLERANCE = 1e-12
# Searches along the path get pieces of at most so many radians, and at least so many pieces.
_SEARCH_TURN = 2.0
_SEARCH_PIECES = 32


@dataclass(frozen=True, eq=False)
class Steps:
    """`factors` (steps, generators, orders) and `turns` (steps, orders), as in `taylor`."""

    edges: Real
    factors: Real
    turns: Real

    @cached_property
    def widths(self) -> Real:
        return np.diff(self.edges)

    @cached_property
    def search_edges(self) -> Real:
        """Edges between which any smooth function of the state has few turning points."""
        share = self.widths * (_SEARCH_PIECES / self.edges[-1])
        parts = np.ceil(np.maximum(self.turns.sum(axis=1) / _SEARCH_TURN, share) - 1e-9)
        return subdivide(self.edges, np.maximum(parts, 1).astype(int))


def plan(edges: Real, factors_on: Callable[[Real], Real], speeds: Real) -> Steps:
    """Cut the intervals of `edges` into steps that turn the state by at most TURN."""

    def steps_on(edges: Real) -> Steps:
        factors = factors_on(edges) * np.diff(edges)[:, None, None]
        return Steps(edges, factors, speeds @ np.abs(factors))

    steps = steps_on(edges)
    # A polynomial's coefficients add up to more than its size, and the limit is on the size.
    sizes = np.abs(steps.factors @ (1 / np.arange(1, steps.factors.shape[2] + 1)))
    check_stiffness(max(float((sizes @ speeds).sum()), float(steps.turns.sum()) / 4), "controls")
    parts = np.ceil(steps.turns.sum(axis=1) / TURN)
    if parts.max() <= 1:
        return steps
    edges = subdivide(edges, np.maximum(parts, 1).astype(int))
    require_room(len(edges) * steps.factors[0].size, f"{len(edges) - 1} steps")
    return steps_on(edges)


def require_room(numbers: float, what: str) -> None:
    if numbers > limits.SIMULATION_ENTRIES:
        raise InputError(
            "controls",
            f"simulating {what} would take {numbers / 2**27:.3g} GiB, and may take "
            f"{limits.SIMULATION_ENTRIES / 2**27:g}. Use fewer intervals, times or levels, a "
            "shorter final time, or a rotating frame",
        )


def factors_of(system: System, pulse: Pulse, edges: Real) -> Real:
    """The polynomials aⱼ(s) of the system, its controls and its drives: (steps, terms, orders)."""
    linear, count = pulse.interpolation == "linear", len(system.controls)
    shape = len(edges) - 1, 1 + count + len(system.drives), DEGREE + 1 if system.drives else 2
    require_room(np.prod(shape, dtype=float), f"{shape[0]} steps")
    factors = np.zeros(shape)
    factors[:, 0, 0] = 1
    for j, control in enumerate(system.controls, start=1):
        if linear:
            values = pulse.at(control.name, edges)
            factors[:, j, 0], factors[:, j, 1] = values[:-1], values[1:] - values[:-1]
        else:
            factors[:, j, 0] = pulse.at(control.name, midpoints(edges))
    if system.drives:
        times = points_of(edges[:-1], edges[1:])
        for j, drive in enumerate(system.drives, start=1 + count):
            values = along(drive.amplitude, pulse, times)
            if not np.isfinite(values).all():
                where = times[~np.isfinite(values)][0]
                raise InputError(
                    f"drive[{j - 1 - count}].amplitude", f"is not finite at t = {where:g}"
                )
            factors[:, j] = polynomials(values)
    return factors


def points_of(start: Real, end: Real, degree: int = DEGREE) -> Real:
    """The Chebyshev points of each step, (steps, degree + 1)."""
    return start[:, None] + (end - start)[:, None] * chebyshev.points(degree)


def polynomials(values: Real) -> Real:
    """The coefficients of 1, s, s², … from the values at `points_of`, along the last axis."""
    series = chebyshev.series(values)
    # Coefficients that are only rounding would grow a millionfold, and lengthen the series.
    series[np.abs(series) < 1e-15 * np.abs(values).max(axis=-1, keepdims=True)] = 0
    return chebyshev.powers(series)


def along(signal: formula.Signal, pulse: Pulse, times: Real, **more: Real) -> Real:
    """A formula in t and the controls, at the given times of a pulse."""
    controls = {
        name: pulse.at(name, times) for name in formula.names_in(signal) if name not in more
    }
    return formula.evaluate(signal, times, pulse.final_time, controls | more)


def control_trees(pulse: Pulse, names: tuple[str, ...]) -> dict[str, Tree]:
    """Those controls of the pulse that are among `names`, as functions of t."""
    found: dict[str, Tree] = {}
    for name in pulse.values.keys() & names:
        values, linear = pulse.values[name], pulse.interpolation == "linear"
        if values.min() == values.max():
            found[name] = float(values[0])
        else:
            samples = values if linear else np.append(values, values[-1])
            found[name] = formula.Table(pulse.times, samples, int(linear))
    return found


def formula_edges(
    signal: formula.Signal,
    key: str,
    pulse: Pulse,
    tolerance: float = _TOLERANCE,
    degree: int = DEGREE,
) -> Real:
    """Edges that resolve a formula in t and the controls along a pulse."""
    trees = control_trees(pulse, formula.names_in(signal))
    return _resolved(signal, key, pulse.final_time, trees, tolerance, degree)


def drive_edges(
    system: System,
    final_time: float,
    controls: Mapping[str, Tree],
    tolerance: float = _TOLERANCE,
    degree: int = DEGREE,
) -> Real:
    edges = np.array([0.0, final_time])
    for i, drive in enumerate(system.drives):
        key = f"drive[{i}].amplitude"
        edges = merge(
            edges, _resolved(drive.amplitude, key, final_time, controls, tolerance, degree)
        )
    return edges


def _resolved(
    signal: formula.Signal,
    key: str,
    final_time: float,
    controls: Mapping[str, Tree],
    tolerance: float,
    degree: int,
) -> Real:
    if formula.names_in(signal):
        with formula.naming(signal, key):
            tree = substitute(formula.tree_of(signal), controls)
            return pieces(tree, final_time, tolerance, degree)
    try:
        return formula.resolve(signal, final_time, tolerance, degree)
    except InputError as error:
        raise InputError(key, str(error)) from None
