"""Controls and formulas along a pulse: their values, and the edges that resolve them."""

from collections.abc import Mapping

import numpy as np

from ocp.errors import InputError
from ocp.model import formula
from ocp.model.formula.resolution import pieces
from ocp.model.formula.tree import Tree, substitute
from ocp.model.pulse import Pulse
from ocp.model.quantities import Moments
from ocp.model.system import System, amplitudes
from ocp.numerics.arrays import Real, merge
from ocp.simulation.formula_pulse import DEGREE, TOLERANCE, corners_of, formulas_of


def moments_at(system: System, pulse: Pulse, times: Real) -> Moments:
    """The controls and the generators' factors at the given times (points,)."""
    controls = {control.name: pulse.at(control.name, times) for control in system.controls}
    rows = np.reshape(list(controls.values()), (len(controls), len(times)))
    factors = amplitudes(system, rows, times, pulse.final_time)
    return Moments(times, pulse.final_time, factors, controls)


def require_finite(values: Real, times: Real, key: str) -> None:
    """`values` has a row, or a number, for each time."""
    if not np.isfinite(values).all():
        where = times[np.nonzero(~np.isfinite(values))[0][0]]
        raise InputError(key, f"is not finite at t = {where:g} under these controls")


def formula_edges(
    signal: formula.Signal,
    key: str,
    pulse: Pulse,
    tolerance: float = TOLERANCE,
    degree: int = DEGREE,
) -> Real:
    """Edges that resolve a formula in t and the controls along a pulse."""
    trees = {name: _tree_of(pulse, name) for name in formula.names_in(signal)}
    return _resolved(signal, key, pulse.final_time, trees, tolerance, degree)


def resolve_drives(system: System, final_time: float) -> Real:
    """Edges between which each drive in t is a polynomial of degree 7; they include its jumps."""
    edges = np.array([0.0, final_time])
    for i, drive in enumerate(system.drives):
        key = f"drive[{i}].amplitude"
        edges = merge(edges, _resolved(drive.amplitude, key, final_time, {}, 1e-10, 7))
    return edges


def _tree_of(pulse: Pulse, name: str) -> Tree:
    if name in formulas_of(pulse):
        return formulas_of(pulse)[name]
    values, linear = pulse.values[name], pulse.interpolation == "linear"
    if values.min() == values.max():
        return float(values[0])
    corners = corners_of(pulse)
    return formula.Table(corners, pulse.at(name, corners), int(linear))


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
