"""A program as CasADi expressions.

The chain is z → the factors of the generators → the states at the mesh's edges → q → F. The vector
q holds what the terms read at their times: features of the state, such as its trace-log entropy,
and the controls.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ocp import limits
from ocp.collocation.steps import CollocationSteps
from ocp.dynamics.spaces import Densities
from ocp.errors import Unsupported
from ocp.evaluation.probes import Source
from ocp.evaluation.program import Program
from ocp.evaluation.values import Evaluation
from ocp.model.features import SquaredNorm
from ocp.numerics.arrays import Real, Value
from ocp.numerics.tracelog import constant


class Transcription:
    """Lists have an entry for each equation. `states` are those at all edges, as columns."""

    def __init__(self, program: Program) -> None:
        self.program, self.steps = program, list[CollocationSteps]()
        for equation in program.formulation.equations:
            assert isinstance(equation.space, Densities)
            self.steps.append(CollocationSteps(equation.space, program.mesh.scheme))

    def require_room(self) -> None:
        """Refuse a full form whose Jacobian would not fit into the memory."""
        count, stages = self.program.mesh.shape
        entries = sum(
            (stages * steps.size) ** 2 + count * stages * (stages + 1) * steps.nonzeros
            for steps in self.steps
        )
        if entries > limits.FULL_ENTRIES:
            raise Unsupported(
                "form",
                f"the full form and ocp.NLP take up to {limits.FULL_ENTRIES} matrix entries, but "
                f"this problem needs {entries}; use ocp.solve with the condensed form",
            )

    def factors(self, z: Value) -> list[Value]:
        mesh, final_time = self.program.mesh, z[self.program.layout.size]
        controls = ca.reshape(times(self.program.arguments.matrix, z), -1, len(mesh.fractions))
        plain = (
            equation.coefficients.expression(controls[:-1, :], final_time, mesh.fractions[None])
            for equation in self.program.formulation.equations
        )
        return [final_time * own * np.tile(mesh.lengths.T, (own.size1(), 1)) for own in plain]

    @cached_property
    def step_norm(self) -> Any:
        """From z to the largest h‖G‖ of any step."""
        z = ca.MX.sym("z", self.program.size)
        pairs = zip(self.program.formulation.equations, self.factors(z), strict=True)
        norms = (ca.fabs(f).T @ equation.space.liouvillian.norms for equation, f in pairs)
        return ca.Function("step_norm", [z], [ca.mmax(ca.vertcat(0, *norms))])

    def solved(self, z: Value) -> list[Value]:
        """The variables of all steps that obey the collocation equations."""
        return [steps.solved(f) for steps, f in zip(self.steps, self.factors(z), strict=True)]

    def variables_at(self, z: Real) -> Real:
        """Their numbers, in one vector."""
        return ca.evalf(ca.veccat(ca.MX(0, 1), *self.solved(ca.MX(ca.DM(z))))).full().ravel()

    def symbols(self) -> list[Value]:
        """New symbols for them."""
        count = self.program.mesh.shape[0]
        return [ca.MX.sym("states", s.size * (s.stages + 1), count) for s in self.steps]

    def defects(self, z: Value, variables: Sequence[Value]) -> Value:
        parts = zip(self.steps, variables, self.factors(z), strict=True)
        return ca.veccat(ca.MX(0, 1), *(steps.defects(own, f) for steps, own, f in parts))

    def states(self, variables: Sequence[Value]) -> list[Value]:
        return [steps.edges(own) for steps, own in zip(self.steps, variables, strict=True)]

    def features(self, z: Value, states: Sequence[Value]) -> Value:
        """q. It holds a squared norm's components, in which Gauss–Newton needs the curvature."""
        parts = []
        for probe in self.program.probes:
            for source, rows in zip(probe.sources, probe.rows, strict=True):
                edges = self.program.propagators[source.equation].read[rows].tolist()
                y = viewed(source, states[source.equation][:, edges])
                parts.append(y if isinstance(source.feature, SquaredNorm) else _feature(source, y))
            parts.append(times(probe.arguments.matrix, z))
        return ca.veccat(ca.MX(0, 1), *parts)

    def values(self, z: Value, q: Value) -> Value:
        """F."""
        program, outputs, first = self.program, [], 0
        for probe in program.probes:
            points, parts = len(probe.constants), []
            for source in probe.sources:
                squared = isinstance(source.feature, SquaredNorm)
                size = source.view.shape[0] if squared else source.feature.size
                own = ca.reshape(q[first : (first := first + size * points)], size, points)
                parts.append(_feature(source, own) if squared else own)
            arguments = q[first : (first := first + probe.arguments.shape[0])]
            inputs = ca.vertcat(*parts, ca.reshape(arguments, -1, points), probe.constants.T)
            outputs.append(probe.function.function.map(points)(inputs))
        inputs = ca.veccat(*outputs, z)
        values = times(program.combination.matrix, inputs)
        for row, columns, weight in program.greatest:
            values[row] += weight * ca.mmax(inputs[columns.tolist()])
        return values

    @cached_property
    def evaluate(self) -> Any:
        """From z to F with the collocation equations solved."""
        z = ca.MX.sym("z", self.program.size)
        values = self.values(z, self.features(z, self.states(self.solved(z))))
        return ca.Function("evaluate", [z], [values])


class Collocated(Evaluation):
    """F by the CasADi expressions."""

    def __init__(self, transcription: Transcription, z: Real, values: Real | None = None) -> None:
        self.transcription, self.program, self.z = transcription, transcription.program, z
        self.values = transcription.evaluate(z).full().ravel() if values is None else values
        self.step_norm = float(transcription.step_norm(z))
        if not self.step_norm <= self.program.mesh.unstable:
            self.values[:] = np.nan

    def gradient(self, y: Real) -> Real:
        return self.transcription.evaluate.reverse(1)(self.z, 0, y).full().ravel()

    def _with_auxiliary(self, index: int, value: float) -> "Collocated":
        return Collocated(
            self.transcription, np.where(np.arange(len(self.z)) == index, value, self.z)
        )


def times(matrix: Any, value: Value) -> Value:
    """The product with a constant matrix, of which only the nonzeros count."""
    return ca.densify(constant(sparse.csr_array(matrix)) @ value)


def viewed(source: Source, states: Value) -> Value:
    """The linear view that a source has of some states."""
    return times(source.view.matrix[:, : states.size1()], states)  # type: ignore[attr-defined]


def _feature(source: Source, y: Value) -> Value:
    one = ca.MX.sym("y", y.size1())
    return ca.Function("feature", [one], [source.feature.expression_at(one)]).map(y.size2())(y)
