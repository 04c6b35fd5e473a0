"""A transcription as plain CasADi expressions, with the collocation equations in either form."""

from typing import Any

import casadi as ca
import numpy as np

from ocp.collocation.program import joined
from ocp.collocation.scheme import Scheme
from ocp.collocation.transcription import Transcription
from ocp.model.problem import has_free_time, scenarios
from ocp.model.system import System, amplitudes
from ocp.numerics.arrays import Real, Value


class Symbolic:
    """Expressions of `variables` and, if `parametric`, of `parameters`, which stand for `numbers`.

    `states` holds each member's state at every slot, (d², slots). In the full form the variables
    end with the states of each step, which the `defects` tie to the dynamics.
    """

    def __init__(self, transcription: Transcription, full: bool, parametric: bool = True) -> None:
        problem, mesh, function = transcription.problem, transcription.mesh, transcription.function
        cases, (steps, width) = scenarios(problem), mesh.slots.shape
        n, inner = problem.system.dimension**2, width - 1
        own = ca.MX.sym("controls", function.size1_in(0))
        numbers, starts = ca.MX.sym("p", function.size1_in(2)), ca.MX.sym("starts", n, len(cases))
        fixed_time = ca.MX.sym("final_time")
        self.parameters = joined([numbers, starts, fixed_time])
        self.numbers: Real = np.concatenate(
            [*transcription.numbers, *(case.start for case in cases), problem.time_range[1:]]
        )
        if not parametric:
            ends = np.cumsum([0, numbers.numel(), starts.numel(), 1]).tolist()
            numbers, starts, fixed_time = ca.vertsplit(ca.MX(self.numbers), ends)
            starts = ca.reshape(starts, n, len(cases))
        final_time = own[mesh.layout.size] if has_free_time(problem) else fixed_time
        times = ca.DM(mesh.slots[:, 1:-1].ravel()).T * final_time
        controls = transcription.controls_at(mesh.stage_slots, own, ca.DM)
        lengths = ca.DM(np.repeat(mesh.widths, width - 2)).T * final_time
        # Each member's states after the start, (d², steps · (degree + 1)).
        self.found: list[Value] = []
        self.states: list[Value] = []
        defects = []
        for member, case in enumerate(cases):
            factors = amplitudes(case.system, controls, times, final_time)
            factors = factors * ca.repmat(lengths, factors.size1(), 1)
            step = _step_equations(case.system, mesh.scheme)
            if full:
                found = ca.MX.sym("states", n, steps * inner)
            else:
                found = _solved(step).mapaccum(steps)(starts[:, member], factors)[1]
            self.found.append(found)
            known = ca.horzcat(starts[:, member], found)
            if full:
                defects.append(step.map(steps)(known[:, : steps * inner : inner], found, factors))
            columns = inner * np.arange(steps)[:, None] + np.arange(width)
            self.states.append(known[:, columns.ravel().tolist()])
        self.own, self.variables = own, joined([own, *(self.found if full else [])])
        self.defects = joined(defects)
        # The states at each probe's slots.
        self.probed = [self.states[p.member][:, p.slots.tolist()] for p in transcription.probes]
        self._transcription, self._numbers = transcription, numbers
        self._timed = ca.vertcat(
            own[: mesh.layout.size], final_time, ca.vec(own[mesh.layout.size + 1 :])
        )

    def outputs(self) -> list[Value]:
        """Those of the transcription's function, with the features as CasADi expressions."""
        x, values = ca.SX.sym("x", self.states[0].size1()), []
        for probe, states in zip(self._transcription.probes, self.probed, strict=True):
            feature = ca.Function("feature", [x], [probe.feature.expression(x)])
            values.append(feature.map(len(probe.slots))(states))
        inputs = [self._timed, joined(values), self._numbers]
        return list(self._transcription.function.call(inputs, True, False))


def _step_equations(system: System, rule: Scheme) -> Any:
    """The defects of one step, from its starting state, its other states, and the factors."""
    n, count = system.dimension**2, len(rule.points)
    x, states = ca.SX.sym("x", n), ca.SX.sym("states", n, count + 1)
    factors, stages = ca.SX.sym("factors", len(system.generators), count), states[:, :count]
    defects = stages @ ca.DM(rule.slopes.T) - x @ ca.DM(rule.inflow).T
    for j, generator in enumerate(system.generators):
        sparse = ca.sparsify(ca.DM(generator), 1e-15 * np.abs(generator).max())
        defects -= (sparse @ stages) * ca.repmat(factors[j, :], n, 1)
    ending = states[:, count] - rule.carry * x - stages @ ca.DM(rule.outflow)
    return ca.Function("defects", [x, states, factors], [ca.densify(ca.horzcat(defects, ending))])


def _solved(equations: Any) -> Any:
    """The step with its equations solved: they are linear, so one linear solve does it."""
    x, states, factors = equations.sx_in()
    defects = ca.vec(equations(x, states, factors))
    parts = [ca.jacobian(defects, states), -ca.vec(equations(x, 0 * states, factors))]
    linear = ca.Function("linear", [x, factors], parts)
    x, factors = linear.mx_in()
    found = ca.reshape(ca.solve(*linear(x, factors), "csparse"), states.shape)
    return ca.Function("step", [x, factors], [found[:, -1], found])
