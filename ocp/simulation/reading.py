"""The true values of one scenario's costs and constraints, between the nodes too."""

from collections.abc import Callable

import numpy as np

from ocp import formulas
from ocp.model import scales
from ocp.model.problem import Problem
from ocp.model.quantities.controls import ControlFormula
from ocp.model.scenario import Scenario
from ocp.model.terms import INITIAL, Constraint, Cost, levels, penalty, power_of, signs_of
from ocp.numerics import search, spectral
from ocp.numerics.arrays import Real, in_batches, merge
from ocp.simulation.path import ScenarioPath
from ocp.simulation.signals import formula_edges

# The accuracy of an integral: relative, and as a share of its unit.
_RELATIVE, _ABSOLUTE = 1e-7, 1e-13


class Reading:
    """`peaks` holds, by key, the times and heights of each path term's local maxima."""

    def __init__(self, problem: Problem, scenario: Scenario, path: ScenarioPath) -> None:
        self.problem, self.scenario, self.path = problem, scenario, path
        self.peaks: dict[str, tuple[Real, Real]] = {}
        self._final_time = path.motion.pulse.final_time
        self._end = np.array([self._final_time])

    def cost(self, key: str, cost: Cost) -> float:
        gaps = self._gaps(cost, self.path.reader(cost.quantity))

        def gap(times: Real) -> Real:
            return gaps(times)[0]

        if cost.when == "final":
            value = penalty(cost, gap(self._end))[0]
        elif cost.when == "integral":
            value = self._integral(key, cost, gap, _signed_violation(cost, gaps))
        elif levels(cost):
            # The search follows the signed gap, which has peaks where the penalty is still flat.
            times, _ = self._search(key, cost, _signed_violation(cost, gaps))
            value = penalty(cost, gap(times)).max()
        else:
            value = self._search(key, cost, lambda t: penalty(cost, gap(t)))[1].max()
        return float(cost.weight * value / self._final_time**cost.per_time)

    def violation(self, key: str, constraint: Constraint) -> float:
        read = self.path.reader(constraint.quantity)
        divisor = self._final_time**constraint.per_time

        def limited(times: Real) -> Real:
            if constraint.when != "integral":
                return read(times) / divisor
            floor = _ABSOLUTE * scales.constraint_unit(constraint, self.problem) * divisor
            area = search.integral(read, self._edges(key, constraint), 1e-2 * _RELATIVE, floor)
            return np.array([area / divisor])

        signed = _signed_violation(constraint, self._gaps(constraint, limited))
        always = constraint.when == "always"
        violations = self._search(key, constraint, signed)[1] if always else signed(self._end)
        return float(np.maximum(violations.max(), 0.0))

    def negativity(self) -> float:
        """How far an eigenvalue falls below zero: of the state, or of a map's Choi state."""
        system, motion = self.scenario.system, self.path.motion
        subspaces = {term.quantity.choi_subspace(system) for term in self.scenario.terms.values()}
        solutions = [motion.channel(states) for states in subspaces if states is not None]
        depths = [0.0]
        for solution in [*solutions, *([self.path.states] if self.path.has_state else [])]:
            depth = in_batches(
                lambda t, x=solution: -spectral.eigenvalues_at(x(t)).min(axis=1),  # type: ignore[misc]
                solution(self._end).size,
            )
            depths.append(search.peaks(depth, motion.steps.search_edges)[1].max())
        return float(np.max(depths))

    def _integral(
        self, key: str, cost: Cost, gap: search.Function, signed: search.Function
    ) -> float:
        edges, where = self._edges(key, cost), None
        if cost.ceiling is not None or cost.floor is not None:
            edges, where = search.split_at_zeros(signed, edges)
        elif cost.target is not None and power_of(cost) % 2:
            edges, _ = search.split_at_zeros(gap, edges)
        floor = _ABSOLUTE * scales.objective_unit(self.problem) / (abs(cost.weight) or 1.0)
        floor *= self._final_time**cost.per_time
        return search.integral(lambda t: penalty(cost, gap(t)), edges, _RELATIVE, floor, where)

    def _search(self, key: str, term: Cost | Constraint, f: search.Function) -> tuple[Real, Real]:
        self.peaks[key] = search.peaks(f, self._edges(key, term))
        return self.peaks[key]

    def _gaps(self, term: Cost | Constraint, read: search.Function) -> Callable[[Real], list[Real]]:
        """The function of time that gives `read` − level, for each of the term's levels."""
        gaps = self.scenario.gaps(term)
        return lambda times: gaps(read(times), times, self._final_time)

    def _edges(self, key: str, term: Cost | Constraint) -> Real:
        """Edges that resolve the path, and the formulas of the term."""
        edges, pulse = self.path.motion.steps.search_edges, self.path.motion.pulse
        signals = {name: level for name, level in levels(term).items() if level != INITIAL}
        if isinstance(term.quantity, ControlFormula):
            signals["formula"] = term.quantity.formula
        for name, signal in signals.items():
            if formulas.varies(signal):
                edges = merge(edges, formula_edges(signal, f"{key}.{name}", pulse, 1e-8, 7))
        return edges


def _signed_violation(
    term: Cost | Constraint, gaps: Callable[[Real], list[Real]]
) -> search.Function:
    """How far the quantity is on the wrong side of its levels; negative on the right side."""
    signs = [signs_of(key) for key in levels(term)]

    def signed(times: Real) -> Real:
        pairs = zip(signs, gaps(times), strict=True)
        return np.max([sign * gap for own, gap in pairs for sign in own], axis=0)

    return signed
