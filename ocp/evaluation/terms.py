"""The members' costs and constraints as parts of the program.

An integral is a Gauss rule on panels. A term over all times is enforced at samples. A maximum, or a
kink at the final time, is minimised as an auxiliary unknown that rows bound from below (its
epigraph). A kink under an integral is rounded off.
"""

from typing import Any

import casadi as ca
import numpy as np

from ocp import formulas
from ocp.evaluation.assembly import Assembly, Sum, Times, gauss_points
from ocp.evaluation.formulation import Symbolic
from ocp.model import scales
from ocp.model.features import Affine, Feature, reduction
from ocp.model.problem import has_free_time
from ocp.model.quantities import ControlValue, Distance, Quantity, State
from ocp.model.system import System
from ocp.model.terms import (
    INITIAL,
    Constraint,
    Cost,
    levels,
    penalty,
    power_of,
    signs_of,
)
from ocp.model.unknowns.control_basis import Series
from ocp.numerics import coordinates
from ocp.numerics.arrays import midpoints, subdivide
from ocp.numerics.pointwise import Pointwise


def add_terms(assembly: Assembly) -> None:
    problem, cases = assembly.problem, assembly.formulation.cases
    totals: list[list[Sum]] = [[] for _ in cases]
    for member, case in enumerate(cases):
        for key, term in case.terms.items():
            if isinstance(term, Constraint):
                _constrain(assembly, member, key, term)
            elif term.weight:
                assembly.costs[member, key] = _cost(assembly, member, key, term)
                totals[member].append(assembly.costs[member, key])
    for key, limit in scales.bound_constraints(problem):
        assert isinstance(limit.quantity, ControlValue)
        basis = assembly.layout.bases[limit.quantity.index]
        # Otherwise the box of the unknowns keeps these bounds.
        if has_free_time(problem) or isinstance(basis, Series):
            _constrain(assembly, 0, key, limit)
    if problem.combine == "worst" and len(cases) > 1:
        worst = assembly.auxiliary(assembly.formulation.objective_unit)
        for member, total in enumerate(totals):
            assembly.require_epigraph(worst, (member, "total"), np.ones(1), total)
        assembly.minimise(Sum(np.array([~worst])))
    else:
        for case, total in zip(cases, totals, strict=True):
            assembly.minimise(*(part.times(case.share) for part in total))


def _cost(assembly: Assembly, member: int, key: str, cost: Cost) -> Sum:
    case, power = assembly.formulation.cases[member], power_of(cost)
    times, weights = _times(assembly, (member, key), cost)
    kink = bool(levels(cost)) and (cost.when == "max" or (cost.when == "final" and power == 1))
    if cost.weight > 0 and kink:
        return _greatest_gap(assembly, member, key, cost, times)

    def outputs(q: Symbolic) -> Any:
        gap = case.gaps(cost)(q.value if power < 2 else q.plain, q.time, q.final_time)[0]
        rounded = levels(cost) and power < 2 and cost.weight > 0
        return (_rounded(cost, gap, q.smoothing) if rounded else penalty(cost, gap)) * _span(
            cost, q
        )

    columns = _read(assembly, member, key, cost.quantity, times, outputs)
    if cost.when != "max" or cost.weight < 0:
        return Sum(columns[:, 0], cost.weight * weights, greatest=cost.when == "max")
    highest = assembly.auxiliary(scales.cost_unit(cost, assembly.problem) / cost.weight)
    assembly.require_epigraph(highest, (member, key), times.fractions, [Sum(columns)])
    return Sum(np.array([~highest]), cost.weight)


def _greatest_gap(assembly: Assembly, member: int, key: str, cost: Cost, times: Times) -> Sum:
    """weight · y^power, for an auxiliary y above the gaps on the wrong side of the level."""
    case, (level,) = assembly.formulation.cases[member], levels(cost)

    def outputs(q: Symbolic) -> Any:
        return case.gaps(cost)(q.value, q.time, q.final_time)[0]

    def price() -> Pointwise:
        y, final_time = ca.SX.sym("y"), ca.SX.sym("T")
        # The offset keeps the second derivative of a power below 2 finite at zero.
        value = (y + 1e-14 * unit) ** power_of(cost) / final_time**cost.per_time
        return Pointwise(ca.vertcat(y, final_time), value)

    columns = _read(assembly, member, key, cost.quantity, times, outputs)
    unit = scales.unit_of(cost.quantity, assembly.problem)
    gap = assembly.auxiliary(unit, lower=0.0)
    for sign in signs_of(level):
        assembly.require_epigraph(gap, (member, key, sign), times.fractions, [Sum(columns, sign)])
    arguments = np.array([[gap, assembly.layout.size]]), np.ones((1, 2)), np.arange(2)
    function = assembly.formulation.cached((member, key, "price"), price)
    return Sum(assembly.apply(function, arguments)[0], cost.weight)


def _constrain(assembly: Assembly, member: int, key: str, limit: Constraint) -> None:
    problem, case = assembly.problem, assembly.formulation.cases[member]
    unit, tolerance = scales.constraint_unit(limit, problem), scales.tolerance(limit, problem)
    if limit.quantity.reads_state:
        unit *= assembly.formulation.constraint_scales.get((member, key), 1.0)
    times, weights = _times(assembly, (member, key), limit)
    quantity = limit.quantity
    if isinstance(quantity, State):
        quantity = _Offsets(limit.equals, quantity.subsystem)
    elif isinstance(quantity, Distance) and limit.when != "integral" and _is_zero(limit):
        quantity = _Offsets(quantity.state, quantity.subsystem)
    if isinstance(quantity, _Offsets):
        norms = ca.DM(np.sqrt(coordinates.metric(len(quantity.state))))
        columns = _read(assembly, member, key, quantity, times, lambda q: norms * q.feature)
        for i, own in enumerate(
            [columns.reshape(-1, 1)] if len(columns) == 1 else columns.T[..., None]
        ):
            places = times.fractions if len(columns) > 1 else np.arange(len(own), dtype=float)
            each = tolerance / np.sqrt(columns.shape[1])
            assembly.require((member, key, i), places, [Sum(own)], (0, 0), unit, each)
        return

    def outputs(q: Symbolic) -> Any:
        # The levels of an integral are those at the final time.
        time = q.final_time if limit.when == "integral" else q.time
        return ca.vertcat(*case.gaps(limit)(q.plain * _span(limit, q), time, q.final_time))

    columns = _read(assembly, member, key, quantity, times, outputs)
    for level, own in zip(levels(limit), columns.T, strict=True):
        limits = (0 if -1 in signs_of(level) else -np.inf, 0 if 1 in signs_of(level) else np.inf)
        integrated = limit.when == "integral"
        places, part = (
            (np.ones(1), Sum(own, weights)) if integrated else (times.fractions, Sum(own[:, None]))
        )
        # Rows on the controls alone are independent of one another, so the sum of their squares
        # must be a mean over time. Else a penalty on them would stiffen with every node.
        size = unit if quantity.reads_state else unit * np.sqrt(len(places))
        assembly.require((member, key, level), places, [part], limits, size, tolerance)


class _Offsets(Distance):
    """The coordinates of ρ − σ. As equalities they are smooth where the distance is not."""

    def feature(self, system: System) -> Feature:
        return Affine(
            reduction(system.dims, self.subsystem), coordinates.to_coordinates(self.state)
        )


def _is_zero(limit: Constraint) -> bool:
    return 0.0 in (limit.at_most, limit.equals)


def _read(
    assembly: Assembly, member: int, key: str, quantity: Quantity, times: Times, outputs: Any
) -> Any:
    function = assembly.formulation.function(key, member, quantity, outputs)
    unit = scales.unit_of(quantity, assembly.problem) * assembly.formulation.objective_scale
    periodic = assembly.formulation.cases[member].periodic
    return assembly.read(function, times, assembly.resolution.smoothing * unit, periodic)


def _times(assembly: Assembly, key: tuple[int, str], term: Cost | Constraint) -> tuple[Times, Any]:
    """Where a term is read, and with what weights."""
    if term.when == "final":
        return Times(np.ones(1), np.ones(1)), 1.0
    moves = term.quantity.reads_state
    panels = assembly.pieces.panels(assembly.resolution.panel) if moves else assembly.pieces.edges
    if term.when == "integral":
        return gauss_points(panels)
    fractions = assembly.sampled(key, subdivide(panels, np.full(len(panels) - 1, 2)))
    varies = any(formulas.varies(level) and level != INITIAL for level in levels(term).values())
    if not (varies or term.quantity.reads_controls):
        return Times(fractions, fractions), 1.0
    # Controls and formulas may jump at the edge of a piece, so that is read from both sides.
    middles, ends = midpoints(fractions), np.isin(fractions[1:], assembly.pieces.edges)
    both = np.append(fractions[:-1], fractions[1:][ends]), np.append(middles, middles[ends])
    order = np.lexsort(both[::-1])
    return Times(both[0][order], both[1][order]), 1.0


def _span(term: Cost | Constraint, q: Symbolic) -> Any:
    """The factor for an integral over the fraction of T, and for a value per time."""
    return q.final_time ** ((term.when == "integral") - term.per_time)


def _rounded(cost: Cost, gap: Any, width: Any) -> Any:
    """The penalty with √(gap² + width²) in place of |gap|."""
    size = ca.sqrt(gap**2 + width**2)
    if cost.target is not None:
        return size ** power_of(cost) - width ** power_of(cost)
    return ((size + (gap if cost.floor is None else -gap)) / 2) ** power_of(cost)
