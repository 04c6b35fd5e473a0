"""A program as plain CasADi expressions, with the collocation equations in either form."""

from typing import Any

import casadi as ca
from scipy import sparse

from ocp.collocation.transcription.steps import Steps
from ocp.errors import Unsupported
from ocp.evaluation.probes import Probe
from ocp.evaluation.program import Program
from ocp.numerics.arrays import Value
from ocp.numerics.tracelog import constant


class Symbolic:
    """`variables` begin with z. In the `full` form the variables of all `steps` follow, which the
    `defects` tie to the dynamics. `values` is F in the problem's units.

    `states` holds each equation's state at every edge of the mesh, as columns.
    """

    def __init__(self, program: Program, full: bool) -> None:
        mesh, self.z = program.mesh, ca.MX.sym("unknowns", program.size)
        self.steps = [Steps(program, index) for index in range(len(program.propagators))]
        arguments = ca.reshape(_times(program.arguments.matrix, self.z), -1, len(mesh.fractions))
        self.states: list[Value] = []
        variables, defects, final_time = [self.z], [ca.MX(0, 1)], self.z[program.layout.size]
        for steps in self.steps:
            coefficients, (count, width, size) = steps.equation.coefficients, steps.shape
            if not coefficients.symbolic:
                raise Unsupported(
                    "baths", "a bath whose eigenbasis turns has no NLP; use ocp.solve"
                )
            factors = coefficients.expression(
                arguments[:-1, :], final_time, ca.DM(mesh.fractions).T
            )
            factors = factors * ca.repmat(final_time * ca.DM(mesh.lengths).T, factors.size1(), 1)
            equations = _step_equations(steps)
            if full:
                found = ca.MX.sym("states", size, count * width)
                variables.append(ca.vec(found))
            else:
                found = _solved(equations).mapaccum(count)(steps.start, factors)[1]
            self.states.append(ca.horzcat(steps.start, found[:, width - 1 :: width]))
            if full:
                defects.append(
                    ca.vec(equations.map(count)(self.states[-1][:, :-1], found, factors))
                )
        self.variables, self.defects = ca.vertcat(*variables), ca.vertcat(*defects)
        inputs = ca.vertcat(*(self._outputs(program, probe) for probe in program.probes), self.z)
        values = ca.densify(_times(program.combination.matrix, inputs))
        for row, columns, weight in program.greatest:
            values[row] += weight * ca.mmax(inputs[columns.tolist()])
        self.values = values * program.units

    def viewed(self, equation: int, view: Any) -> Value:
        """A linear view of an equation's state, at every edge."""
        states = self.states[equation]
        return ca.densify(_times(view.matrix[:, : states.size1()], states))

    def _outputs(self, program: Program, probe: Probe) -> Value:
        points, parts = len(probe.constants), []
        for source, rows in zip(probe.sources, probe.rows, strict=True):
            edges = program.propagators[source.equation].read[rows].tolist()
            viewed = self.viewed(source.equation, source.view)[:, edges]
            y = ca.SX.sym("y", viewed.size1())
            feature = ca.Function("feature", [y], [source.feature.expression_at(y)])
            parts.append(feature.map(points)(viewed))
        arguments = ca.reshape(_times(probe.arguments.matrix, self.z), -1, points)
        inputs = ca.vertcat(*parts, arguments, ca.DM(probe.constants).T)
        return ca.vec(probe.function.function.map(points)(inputs))


def _times(matrix: Any, value: Value) -> Value:
    return ca.mtimes(constant(sparse.csr_array(matrix)), value)


def _step_equations(steps: Steps) -> Any:
    """The defects of one step, from its starting state, its variables, and its factors."""
    _, width, size = steps.shape
    x, y = ca.SX.sym("x", size), ca.SX.sym("y", size, width)
    factors = ca.SX.sym("factors", len(steps.generators), width - 1)
    slopes = sum(
        _times(generator, y[:, :-1]) * ca.repmat(factors[j, :], size, 1)
        for j, generator in enumerate(steps.generators)
    )
    defects = y - ca.repmat(x, 1, width) - slopes @ ca.DM(steps.tableau.T)
    return ca.Function("defects", [x, y, factors], [ca.densify(defects)])


def _solved(equations: Any) -> Any:
    """The step with its equations solved: they are linear, so one linear solve does it."""
    x, y, factors = equations.sx_in()
    defects = ca.vec(equations(x, y, factors))
    parts = [ca.jacobian(defects, y), -ca.vec(equations(x, 0 * y, factors))]
    linear = ca.Function("linear", [x, factors], parts)
    x, factors = linear.mx_in()
    found = ca.reshape(ca.solve(*linear(x, factors), "csparse"), y.shape)
    return ca.Function("step", [x, factors], [found[:, -1], found])
