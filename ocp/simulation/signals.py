"""Controls and formulas along a pulse: their values, and the edges that resolve them."""

import numpy as np

from ocp import formulas
from ocp.errors import InputError, keyed_call
from ocp.formulas.resolution import pieces
from ocp.formulas.tree import Tree, substitute
from ocp.model.pulse import Pulse
from ocp.model.quantities import Moments
from ocp.model.system import System, amplitudes
from ocp.numerics.arrays import Real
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
    signal: formulas.Signal,
    key: str,
    pulse: Pulse,
    tolerance: float = TOLERANCE,
    degree: int = DEGREE,
) -> Real:
    """Edges that resolve a formula in t and the controls along a pulse."""
    trees = {name: _tree_of(pulse, name) for name in formulas.names_in(signal)}
    if not trees:
        return keyed_call(key, formulas.resolve, signal, pulse.final_time, tolerance, degree)
    with formulas.naming(signal, key):
        tree = substitute(formulas.tree_of(signal), trees)
        return pieces(tree, pulse.final_time, tolerance, degree)


def _tree_of(pulse: Pulse, name: str) -> Tree:
    if name in formulas_of(pulse):
        return formulas_of(pulse)[name]
    values, linear = pulse.values[name], pulse.interpolation == "linear"
    if values.min() == values.max():
        return float(values[0])
    corners = corners_of(pulse)
    return formulas.Table(corners, pulse.at(name, corners), int(linear))
