"""The controls' own costs and limits as parts of the program."""

from collections.abc import Hashable

import casadi as ca
import numpy as np

from ocp import formulas
from ocp.evaluation.assembly import Assembly, Sum, gauss_points
from ocp.model import scales
from ocp.model.unknowns.control_basis import Series
from ocp.model.unknowns.layout import Layout, is_nodal, uniform_knots
from ocp.numerics.arrays import Real, interval_of, midpoints, subdivide
from ocp.numerics.pointwise import Pointwise

# A pulse is projected onto its limits, which must move it by no more than this share of a unit.
_TOLERANCE = 1e-7
# The total variation is rounded off for steps below this share of a control's swing.
_SMALL_STEP = 3e-3
# A swing counts as at least so many units, which keeps the penalty out of a result's optimality.
_LEAST_SWING = 30


def add_controls(assembly: Assembly) -> None:
    layout, problem = assembly.layout, assembly.problem
    units = scales.control_units(problem, assembly.final_time)
    if any(control.quadratic_cost or control.linear_cost for control in layout.controls):
        _add_integrals(assembly)
    for j, (control, basis) in enumerate(zip(layout.controls, layout.bases, strict=True)):
        places, unit = basis.places, float(units[j])
        if isinstance(basis, Series):
            places = assembly.sampled(j, places)
            _add_series_limits(assembly, j, places, unit)
        if control.max_slew is not None and (len(places) > 1):
            _add_slew(assembly, j, places, unit)
            if layout.closing_span(j) == 0:
                ends, tolerance = _steps(layout, j, places[-1:], places[:1]), _TOLERANCE * unit
                assembly.require((j, "closed"), places[-1:], ends, (0, 0), unit, tolerance)
        if control.peak_cost:
            _add_extreme(assembly, (j, "peak"), places, [_values(layout, j, places)], unit, 0.0)
        if control.step_cost:
            knots = uniform_knots(control, problem.grid.intervals or 1, layout.linear)
            at = knots if layout.linear else midpoints(knots)
            steps = _steps(layout, j, at[:-1], at[1:])
            _add_extreme(assembly, (j, "step"), at[1:], steps, unit, control.step_allowance)
        if assembly.resolution.variation and is_nodal(control):
            _add_variation(assembly, j, unit)


def series_extremes(layout: Layout, vector: Real) -> dict[Hashable, Real]:
    """By control, the times of a pulse at which a series or its slope has an extreme."""
    times, found = layout.times, dict[Hashable, Real]()
    for j, (basis, part) in enumerate(zip(layout.bases, layout.slices, strict=True)):
        if isinstance(basis, Series):
            slopes = np.diff(basis.values(vector[part], times, times)) / np.diff(times)
            extremes = (
                np.flatnonzero(np.diff(np.sign(rise))) + 1 for rise in (slopes, np.diff(slopes))
            )
            found[j] = times[np.concatenate(list(extremes))]
    return found


def variation(layout: Layout, z: Real) -> float:
    """The total variation of the controls, each in swings between its extremes."""
    units = scales.control_units(layout.problem, z[layout.size])
    parts = zip(layout.controls, layout.slices, units, strict=True)
    return sum(
        np.abs(np.diff(z[p])).sum() / _swing(z[p], unit) for c, p, unit in parts if is_nodal(c)
    )


def _swing(values: Real, unit: float) -> float:
    return max(float(np.ptp(values)), _LEAST_SWING * unit)


def _values(layout: Layout, j: int, fractions: Real) -> Sum:
    indices, weights = layout.stencil(j, fractions, fractions)
    return Sum(~indices, weights)


def _steps(layout: Layout, j: int, before: Real, after: Real) -> list[Sum]:
    return [_values(layout, j, after), _values(layout, j, before).times(-1)]


def _add_integrals(assembly: Assembly) -> None:
    controls, nodes = assembly.layout.controls, assembly.layout.nodes

    def integrand() -> Pointwise:
        c, final_time = ca.SX.sym("c", len(controls)), ca.SX.sym("T")
        parts = (
            k.quadratic_cost * c[j] ** 2 + k.linear_cost * c[j] for j, k in enumerate(controls)
        )
        return Pointwise(ca.vertcat(c, final_time), final_time * sum(parts))

    # The rule is exact for nodal controls.
    finer = 4 if any(control.basis for control in controls) else 1
    times, weights = gauss_points(subdivide(nodes, np.full(len(nodes) - 1, finer)))
    function = assembly.formulation.cached("own costs", integrand)
    assembly.minimise(Sum(assembly.apply(function, assembly.controls_at(times))[:, 0], weights))


def _add_series_limits(assembly: Assembly, j: int, places: Real, unit: float) -> None:
    layout, control = assembly.layout, assembly.layout.controls[j]
    if not any(map(formulas.varies, control.bounds)):
        values, (low, high) = _values(layout, j, places), scales.widest_bounds(assembly.problem)[j]
        assembly.require((j, "bounds"), places, [values], (low, high), unit, _TOLERANCE * unit)
    for at, held in ((np.zeros(1), control.start), (np.ones(1), control.end)):
        if held is not None:
            key, values = (j, "end", at[0]), _values(layout, j, at)
            assembly.require(key, at, [values], (held, held), unit, _TOLERANCE * unit)


def _add_slew(assembly: Assembly, j: int, places: Real, unit: float) -> None:
    """±(a step of the control)/span ≤ max_slew · T."""
    layout = assembly.layout
    slew = layout.controls[j].max_slew or np.inf
    if isinstance(layout.bases[j], Series):
        first = np.unique(interval_of(layout.times, places))
        before, after = layout.times[first], layout.times[first + 1]
        spans: Real = after - before
    else:
        before, after, spans = places[:-1], places[1:], layout.spans(j)
        if 0 < (closing := layout.closing_span(j)) < np.inf:
            before, after, spans = places, np.roll(places, -1), np.append(spans, closing)
    reach = Sum(np.full((len(spans), 1), ~layout.size), -slew)
    units, tolerances = slew * assembly.final_time / np.sqrt(spans), _TOLERANCE * unit / spans
    for sign in (1, -1):
        slopes = [part.times(sign / spans[:, None]) for part in _steps(layout, j, before, after)]
        limits = -np.inf, 0
        assembly.require((j, "slew", sign), before, [*slopes, reach], limits, units, tolerances)


def _add_extreme(
    assembly: Assembly,
    key: tuple[int, str],
    places: Real,
    parts: list[Sum],
    unit: float,
    less: float,
) -> None:
    """The price of the largest magnitude of some rows, as far as that exceeds `less`."""
    if len(places):
        largest, control = assembly.auxiliary(unit, lower=0.0), assembly.layout.controls[key[0]]
        for sign in (1, -1):
            assembly.require_epigraph(
                largest, (*key, sign), places, [p.times(sign) for p in parts], less
            )
        assembly.minimise(Sum(np.array([~largest]), getattr(control, f"{key[1]}_cost")))


def _add_variation(assembly: Assembly, j: int, unit: float) -> None:
    """Of two pulses that are as good, this penalty picks the one that does not ring."""

    def magnitude() -> Pointwise:
        step = ca.SX.sym("step")
        return Pointwise(step, ca.sqrt(step**2 + _SMALL_STEP**2) - _SMALL_STEP)

    part = assembly.layout.slices[j]
    swing, after = _swing(assembly.z[part], unit), np.arange(part.start + 1, part.stop)
    if len(after):
        indices = np.column_stack([after, after - 1])
        steps = indices, np.tile([1 / swing, -1 / swing], (len(after), 1)), np.zeros(2, int)
        columns = assembly.apply(assembly.formulation.cached("variation", magnitude), steps)
        price = assembly.resolution.variation * assembly.formulation.objective_unit
        assembly.minimise(Sum(columns[:, 0], price), penalty=True)
