"""The costs with their derivatives, which CasADi takes of the model's own arithmetic."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from comparisons.gpm.buffers import Buffered
from ocp.model import effort
from ocp.model.layout import Layout
from ocp.model.quantities import Moments
from ocp.model.scenario import Scenario
from ocp.model.terms import INITIAL, Cost, level_at, levels, penalty
from ocp.numerics.arrays import Real

# Coordinates of states whose derivatives are held in memory at a time.
_BATCH = 100_000


class Slopes(NamedTuple):
    """y^power at several points, and its derivatives in the state and in the amplitudes."""

    value: Real
    state: Real
    amplitudes: Real


class Penalty:
    """One cost of one member, without its weight."""

    def __init__(self, cost: Cost, scenario: Scenario, final_time: float) -> None:
        self._feature = cost.quantity._feature(scenario.system)
        self._final_time = final_time
        self._level = next(iter(levels(cost).values()), 0.0)
        self._initial = scenario.initial(cost.quantity) if self._level == INITIAL else 0.0
        self._one_sided = cost.ceiling is not None or cost.floor is not None
        feature = ca.SX.sym("feature", self._feature.size)
        factors = ca.SX.sym("amplitudes", len(scenario.system.generators))
        time, level = ca.SX.sym("time"), ca.SX.sym("level")
        quantity = cost.quantity._combine(feature, Moments(time, final_time, factors))
        value = penalty(cost, quantity - level)
        outputs = ca.vertcat(value, ca.gradient(value, ca.vertcat(feature, factors)))
        inputs = ca.vertcat(feature, factors, time, level)
        self._function = ca.Function("penalty", [inputs], [ca.densify(outputs)])

    def __call__(self, states: Real, amplitudes: Real, times: Real) -> Slopes:
        level = level_at(self._level, times, self._final_time, self._initial)
        others = np.column_stack([amplitudes, times, level])
        slopes = Slopes(np.zeros(len(states)), np.zeros(states.shape), np.zeros(amplitudes.shape))
        points = np.arange(len(states))
        if self._one_sided:
            # On the right side of a level there is no slope, and values alone are much cheaper.
            points = np.flatnonzero(self._outputs(self._feature.value(states), others)[:, 0])
        size, batch = self._feature.size, max(1, _BATCH // states.shape[1])
        for first in range(0, len(points), batch):
            part = points[first : first + batch]
            jet = self._feature.jet(states[part])
            outputs = self._outputs(jet.value, others[part])
            slopes.value[part], slopes.amplitudes[part] = outputs[:, 0], outputs[:, 1 + size :]
            slopes.state[part] = np.einsum("pf,pfa->pa", outputs[:, 1 : 1 + size], jet.jacobian())
        return slopes

    def _outputs(self, features: Real, others: Real) -> Real:
        at_all_points = Buffered(self._function.map(len(others)))
        return at_all_points(np.hstack([features, others]).ravel())[0].reshape(len(others), -1)


def regularisation(layout: Layout, final_time: float) -> Buffered:
    """The function from the vector to the controls' integral costs and their gradient."""
    vector, total = ca.MX.sym("vector", layout.size), ca.MX(0)
    for control, part, knots in zip(layout.controls, layout.slices, layout.knots, strict=True):
        if control.quadratic_cost or control.linear_cost:
            values = vector[part]
            ends = (values[:-1], values[1:]) if layout.linear else (values, values)
            total += effort.integral_cost(control, *ends, ca.DM(np.diff(knots) * final_time))
    outputs = [ca.densify(total), ca.densify(ca.gradient(total, vector))]
    return Buffered(ca.Function("regularisation", [vector], outputs))
