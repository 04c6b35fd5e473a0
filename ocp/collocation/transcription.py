"""A problem's costs and constraints on a mesh: the one transcription that both forms share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.collocation.additions import TOLERANCE, Addition
from ocp.collocation.mesh import Mesh
from ocp.collocation.program import Block, Priced, Program, joined
from ocp.errors import Mistakes, Unsupported
from ocp.model import effort, scales
from ocp.model.features import Affine
from ocp.model.problem import Problem, has_free_time, scenarios
from ocp.model.quantities import Distance, Moments
from ocp.model.system import amplitudes
from ocp.model.terms import (
    INITIAL,
    Constraint,
    Cost,
    as_limit,
    keyed,
    level_at,
    levels,
    penalty,
    power_of,
    signs_of,
)
from ocp.numerics.arrays import Index, Real, Value


class _Reading(NamedTuple):
    """A term's feature, its quantity and its gap to each level, as rows over the sampled slots."""

    feature: Value
    quantity: Value
    gaps: dict[str, Value]


def terms_of(problem: Problem) -> dict[str, Cost | Constraint]:
    """The terms that the NLP holds, by key.

    Bounds that vary in time are a box if the final time is fixed, and else constraints.
    """
    terms = keyed(problem.costs, [as_limit(limit) for limit in problem.constraints])
    terms = {key: t for key, t in terms.items() if isinstance(t, Constraint) or t.weight}
    return terms | dict(scales.bound_constraints(problem) if has_free_time(problem) else ())


def require_derivatives(problem: Problem) -> None:
    mistakes = Mistakes()
    for key, term in terms_of(problem).items():
        if not getattr(term.quantity, "_differentiable", True):
            cause = "has no derivative, as its function cannot be traced"
            mistakes.add(f"{key}.quantity", f"{cause}; the genetic algorithm (ga) can take it")
    mistakes.raise_any(Unsupported)


def pulls(cost: Cost) -> bool:
    """Whether a cost pulls towards a level or a state, where it is zero."""
    return cost.weight > 0 and (bool(levels(cost)) or isinstance(cost.quantity, Distance))


def has_kink(cost: Cost) -> bool:
    """Whether a cost that pulls is not smooth where it gets there."""
    return pulls(cost) and (cost.when == "max" or power_of(cost) < 2)


class Transcription(Program):
    """With `approach`, the NLP only approaches the problem: it minimises the mean squares of the
    constraints' misses or, if there is no constraint, those of the costs that pull."""

    def __init__(
        self, mesh: Mesh, additions: Sequence[Addition] = (), approach: bool = False
    ) -> None:
        super().__init__()
        self.problem, self.mesh, self.layout = mesh.layout.problem, mesh, mesh.layout
        self.approach = approach
        self._squared_gaps: list[Value] = []
        self._squared_misses: list[Value] = []
        self.unknowns = ca.MX.sym("unknowns", self.layout.size + 1)
        self.final_time = self.unknowns[-1]
        self._add_unknowns()
        own_rows = len(self.rows)
        costs = [self._members_cost(), *map(self._own_cost, range(len(self.layout.controls)))]
        costs += [self._add(addition) for addition in additions]
        self.objective = _sum(costs)
        if approach:
            del self.variables[1:], self.rows[own_rows:], self.tight[:]
            squares = [ca.sum2(s) / s.size2() for s in self._squared_misses or self._squared_gaps]
            self.objective = Priced(ca.sum1(joined(squares)), self.objective.plain)

    @cached_property
    def symbols(self) -> list[Value]:
        """The variables, the probes and the parameters, each as one column."""
        variables = joined([block.expression for block in self.variables])
        return [variables, joined([p.symbol for p in self.probes]), joined(self.parameters)]

    @cached_property
    def function(self) -> ca.Function:
        """From `symbols` to the objective, the rows, the plain objective, the largest miss and
        excess, and the tight auxiliaries."""
        rows = joined([block.expression for block in self.rows])
        worst = [ca.mmax(joined([ca.MX(0.0), *some])) for some in (self.misses, self.excesses)]
        outputs = [self.objective.smooth, rows, self.objective.plain, *worst, joined(self.tight)]
        return ca.Function("outer", self.symbols, [ca.densify(output) for output in outputs])

    def controls_at(self, slots: Index, unknowns: Value, row: Callable[[Real], Value]) -> Value:
        """The controls (controls, points) at the slots; `row` makes an expression of weights."""
        indices, weights = self.mesh.interpolation
        steps, within = np.divmod(slots, weights.shape[1])
        rows = [
            sum(
                unknowns[indices[steps, j, end].tolist()].T
                * ca.vec(row(weights[steps, within, j, end])).T
                for end in (0, 1)
            )
            for j in range(indices.shape[1])
        ]
        return ca.vertcat(*rows)

    def _add_unknowns(self) -> None:
        shortest, longest = self.problem.time_range
        lower, upper = self.layout.bounds(None if has_free_time(self.problem) else longest)
        sizes = np.append(np.empty(self.layout.size), longest)
        units = scales.control_units(self.problem, longest)
        for j, (control, part) in enumerate(
            zip(self.layout.controls, self.layout.slices, strict=True)
        ):
            # In these sizes the sum of squares is the mean square of the pulse, on any grid.
            shares = np.gradient(self.layout.knots[j]) if self.layout.linear else self._widths(j)
            sizes[part] = np.minimum(
                units[j] / np.sqrt(shares), np.maximum(upper - lower, units[j])[part]
            )
            if control.max_slew is not None and part.stop - part.start > 1:
                reach = control.max_slew * self.layout.spans(j)
                steps = ca.diff(self.unknowns[part]).T / self.parameter(reach) / self.final_time
                self.rows.append(Block(steps, -1.0, 1.0, 1.0))
                self.excesses.append((ca.fabs(steps) - 1) / TOLERANCE)
        self.variables.append(
            Block(self.unknowns, np.append(lower, shortest), np.append(upper, longest), sizes)
        )

    def _widths(self, j: int) -> Any:
        return np.diff(self.layout.knots[j])

    def _members_cost(self) -> Priced:
        cases, totals = scenarios(self.problem), []
        for member in range(len(cases)):
            costs = []
            for key, term in terms_of(self.problem).items():
                if isinstance(term, Cost):
                    costs.append(self._cost(member, key, term))
                elif member == 0 or key.startswith("constraint"):
                    self._constrain(member, key, term)
            totals.append(_sum(costs))
        if self.problem.combine == "worst" and len(cases) > 1:
            return self.above(totals, np.inf, 1.0)
        return _sum(
            [_times(self.parameter(c.share), t) for c, t in zip(cases, totals, strict=True)]
        )

    def _read(self, member: int, key: str, term: Cost | Constraint) -> _Reading:
        case, quantity, slots = (
            scenarios(self.problem)[member],
            term.quantity,
            self._slots(member, key, term),
        )
        times = self.parameter(self.mesh.slots.ravel()[slots]) * self.final_time
        factors = None
        if quantity.reads_controls:
            controls = self.controls_at(slots, self.unknowns, self.parameter)
            factors = amplitudes(case.system, controls, times, self.final_time)
        own: Any = quantity._feature(case.system)
        feature = self.probe(member, own.offsets if isinstance(quantity, Distance) else own, slots)
        read = ca.sum1(feature**2) if isinstance(quantity, Distance) else feature
        values = quantity._combine(read, Moments(times, self.final_time, factors))
        gaps = {}
        for name, level in levels(term).items():
            if isinstance(level, str) and level != INITIAL:
                gaps[name] = values - level_at(level, times, self.final_time, None)
            else:
                number = case.initial(quantity) if level == INITIAL else level
                gaps[name] = values - self.parameter(number)
        return _Reading(feature, values, gaps)

    def _slots(self, member: int, key: str, term: Cost | Constraint) -> Index:
        if term.when == "integral":
            return self.mesh.stage_slots
        if term.when == "final":
            return self.mesh.edge_slots(np.ones(1))
        sided = term.quantity.reads_controls and not self.layout.linear
        slots = np.unique(self.mesh.edge_slots(self.mesh.plan.samples[member, key], sided))
        fixed_at_start = isinstance(term, Constraint) and not term.quantity.reads_controls
        return slots[slots > 0] if fixed_at_start else slots

    def _cost(self, member: int, key: str, cost: Cost) -> Priced:
        reading, power = self._read(member, key, cost), power_of(cost)
        unit = scales.unit_of(cost.quantity, self.problem)
        price = scales.cost_unit(cost, self.problem) / unit
        gap = next(iter(reading.gaps.values()), reading.quantity)
        sides = [Priced(s * gap, s * gap) for name in reading.gaps for s in signs_of(name)]
        value = Priced(*[penalty(cost, gap)] * 2)
        if pulls(cost):
            self._squared_gaps.append(penalty(replace(cost, power=2), gap / self.parameter(unit)))
        if cost.weight < 0:
            # A maximised kink is never an optimum, so it needs no auxiliary.
            value = Priced(*[ca.mmax(value.plain)] * 2) if cost.when == "max" else value
        elif sides and (cost.when == "max" or power == 1):
            sides += [Priced(0.0, 0.0)] if len(sides) == 1 else []
            bound = self.above(sides, unit, price, each=cost.when != "max")
            value = Priced(bound.smooth**power, bound.plain**power)
        elif cost.when == "max":
            value = self.above([value], unit**power, abs(cost.weight))
        if cost.when == "integral":
            weights = self.parameter(self.mesh.quadrature)
            value = Priced(*(ca.dot(weights, part) * self.final_time for part in value))
        return _times(self.parameter(cost.weight), value)

    def _constrain(self, member: int, key: str, limit: Constraint) -> None:
        reading, quantity = self._read(member, key, limit), limit.quantity
        unit, tolerance = (
            scales.unit_of(quantity, self.problem),
            scales.tolerance(limit, self.problem),
        )
        least, most = quantity._range(self.problem.system, self.problem.time_range[1])
        for name, gap in reading.gaps.items():
            signs, level = signs_of(name), levels(limit)[name]
            self._note_miss(gap if len(signs) == 2 else ca.fmax(signs[0] * gap, 0), unit, tolerance)
            if isinstance(quantity, Distance) and level == 0 and 1 in signs:
                # The distance has no gradient at its own zero; the coordinates do.
                band = 0.0 if limit.when == "final" else tolerance / (2 * len(quantity.state))
                self.rows.append(Block(reading.feature, -band, band, 1.0))
                continue
            # At the end of its range a quantity has no usable gradient, and a limit along a path
            # may leave no interior, so these two get part of their tolerance as room.
            extreme = isinstance(level, float) and not least + tolerance < level < most - tolerance
            room = 0.5 if extreme or (name, limit.when) == ("equals", "always") else 0.0
            room = tolerance * (room or 0.05 * (limit.when == "always"))
            if extreme and name == "equals":
                signs = (1,) if level < (least + most) / 2 else (-1,)
            lower, upper = -room if -1 in signs else -np.inf, room if 1 in signs else np.inf
            self.rows.append(Block(gap, lower, upper, unit))

    def _own_cost(self, j: int) -> Priced:
        control, values = self.layout.controls[j], self.unknowns[self.layout.slices[j]]
        size = float(np.ptp(scales.widest_bounds(self.problem)[j])) or 1.0
        smooth, peak, step = 0.0, Priced(0.0, 0.0), Priced(0.0, 0.0)
        if not scales.has_own_cost(control):
            return peak
        weights = effort.Weights(
            *(self.parameter(getattr(control, w)) for w in effort.Weights._fields)
        )
        first, last = (values[:-1], values[1:]) if self.layout.linear else (values, values)
        durations = self.parameter(self._widths(j)).T * self.final_time
        smooth = effort.integral_cost(weights, first, last, durations)
        if control.peak_cost:
            sides = [Priced(sign * values.T, sign * values.T) for sign in (1, -1)]
            peak = self.above(sides, size, control.peak_cost)
        if control.step_cost and values.numel() > 1:
            allowance = self.parameter(control.step_allowance)
            sides = [Priced(*[sign * ca.diff(values).T - allowance] * 2) for sign in (1, -1)]
            step = self.above([*sides, Priced(0.0, 0.0)], size, control.step_cost)
        return Priced(
            *(smooth + effort.extreme_cost(weights, *pair) for pair in zip(peak, step, strict=True))
        )

    def _add(self, addition: Addition) -> Priced:
        identity = Affine(np.eye(self.problem.system.dimension**2))
        states = [
            self.probe(member, identity, self.mesh.edge_slots(times))
            for member, times in enumerate(addition.times)
            if len(times)
        ]
        value = addition.function(self.unknowns, joined(states))
        if addition.bounds is None:
            return Priced(value, value)
        lower, upper = addition.bounds
        self.rows.append(Block(value, lower, upper, 1.0))
        miss = value - ca.fmin(ca.fmax(value, ca.DM(lower)), ca.DM(upper))
        self._note_miss(miss.T, 1.0, TOLERANCE)
        return Priced(0.0, 0.0)

    def _note_miss(self, miss: Value, unit: float, tolerance: float) -> None:
        self.misses.append(ca.fabs(miss))
        self.excesses.append(self.misses[-1] / self.parameter(tolerance))
        self._squared_misses.append((miss / self.parameter(unit)) ** 2)


def _sum(costs: list[Priced]) -> Priced:
    return Priced(*(sum((cost[i] for cost in costs), ca.MX(0.0)) for i in (0, 1)))


def _times(factor: Value, cost: Priced) -> Priced:
    return Priced(factor * cost.smooth, factor * cost.plain)
