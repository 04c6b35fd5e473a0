"""What a pulse's controls cost by themselves, and how far they pass their limits."""

import numpy as np

from ocp.model import effort
from ocp.model.control import Basis, Control
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.unknowns.control_basis import Series
from ocp.model.unknowns.layout import RAMP, uniform_knots
from ocp.numerics import search
from ocp.numerics.arrays import Real, in_batches, midpoints
from ocp.simulation.formula_pulse import corners_of, formulas_of


def own_cost(control: Control, problem: Problem, pulse: Pulse) -> float:
    if control.name in formulas_of(pulse):

        def integrand(times: Real) -> Real:
            values = pulse.at(control.name, times)[None]
            return effort.integral_cost(control, values, values, 1.0)

        smooth = search.integral(integrand, corners_of(pulse), 1e-10, 0.0)
    else:
        smooth = effort.integral_cost(control, *pulse.ends(control.name), np.diff(pulse.times))
    linear = pulse.interpolation == "linear"
    knots = uniform_knots(control, problem.grid.intervals or 1, linear) * pulse.final_time
    steps = np.abs(np.diff(pulse.at(control.name, knots if linear else midpoints(knots))))
    excess = max(steps.max(initial=0.0) - control.step_allowance, 0.0)
    return float(
        smooth + effort.extreme_cost(control, np.abs(pulse.values[control.name]).max(), excess)
    )


def limit_violations(control: Control, pulse: Pulse, repeated: bool) -> dict[str, float]:
    """By key, the amount in the control's units by which a limit is missed; ≤ 0 if it is kept.

    Bounds that vary in time are not among them: they are checked as constraints. A pulse that
    is `repeated` also steps from its last value to its first.
    """
    values, violations = pulse.values[control.name], {}
    low, high = control.bounds
    if not isinstance(low, str) and not isinstance(high, str):
        violations["bounds"] = max(low - values.min(), values.max() - high)
    if control.constant:
        violations["constant"] = np.ptp(values)
    if control.basis is not None:
        violations["basis"] = _distance_from(
            control.basis, _places(pulse) / pulse.final_time, values
        )
    if control.max_slew is not None:
        steps, spans = np.abs(np.diff(values)), np.diff(_places(pulse))
        violations["max_slew"] = (steps - control.max_slew * spans).max(initial=0.0)
        if repeated:
            span = pulse.final_time - np.ptp(_places(pulse))
            closing = abs(values[0] - values[-1]) - control.max_slew * span
            violations["max_slew where the cycle closes"] = closing
    for key, held in (("start", values[0]), ("end", values[-1])):
        if getattr(control, key) is not None:
            violations[key] = abs(held - getattr(control, key))
    if control.fixed is not None or tuple(control.active) != (0, 1):
        idle, active = _idle_and_active(control, pulse)
        violations["active"] = np.abs(idle).max(initial=0.0)
        if control.fixed is not None:
            violations["fixed"] = np.abs(active - control.fixed).max(initial=0.0)
    return violations


def _distance_from(basis: Basis, fractions: Real, values: Real) -> float:
    """How far the samples are from the function of the basis that fits them best."""
    series = Series(basis.kind, basis.count)
    # The first sample after each of the series' places is enough to fix its coefficients.
    chosen = np.unique(np.minimum(np.searchsorted(fractions, series.places), len(values) - 1))
    coefficients = np.linalg.lstsq(series.matrix(fractions[chosen]), values[chosen], rcond=None)[0]
    fitted = in_batches(lambda s: series.matrix(s) @ coefficients, series.size)(fractions)
    return float(np.abs(fitted - values).max())


def _idle_and_active(control: Control, pulse: Pulse) -> tuple[Real, Real]:
    """The values outside and inside the active part: at the nodes, and beside that part's edges."""
    beside = np.add.outer(control.active, [-2 * RAMP, 2 * RAMP]).ravel()
    beside = beside[(beside > 0) & (beside < 1)]
    fractions = np.concatenate([_places(pulse) / pulse.final_time, beside])
    values = np.append(
        pulse.values[control.name], pulse.at(control.name, beside * pulse.final_time)
    )
    outside = np.maximum(control.active[0] - fractions, fractions - control.active[1])
    return values[outside > RAMP / 2], values[outside <= 0]


def _places(pulse: Pulse) -> Real:
    return pulse.times if pulse.interpolation == "linear" else midpoints(pulse.times)
