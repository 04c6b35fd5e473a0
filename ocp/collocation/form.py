"""What IPOPT needs of either form of a transcription."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csc_array

from ocp.collocation.program import Ranges
from ocp.collocation.stages import FULL_PRECISION, Precision
from ocp.collocation.sweep import Dynamics
from ocp.collocation.transcription import Transcription
from ocp.model.problem import scenarios
from ocp.numerics.arrays import Index, Real

# Gauss–Newton steps need the steps' equations solved only well below the mesh's own error.
_ROUGH = Precision(1e-6, 1e-4)


class Values(NamedTuple):
    """The NLP's objective and rows; and, with the auxiliaries made `tight`, the problem's own
    `plain` objective and its constraints' largest `miss`, which `excess` gives in tolerances."""

    objective: float
    rows: Real
    plain: float
    miss: float
    excess: float
    tight: Real

    @classmethod
    def of(cls, outputs: list[Real]) -> "Values":
        objective, rows, plain, miss, excess, tight = outputs
        return cls(objective[0], rows.copy(), plain[0], miss[0], excess[0], tight.copy())


class Form(ABC):
    """Variables begin with the unknowns and the auxiliaries, rows with the transcription's."""

    jacobian_pattern: Any

    def __init__(self, transcription: Transcription, hessian: str) -> None:
        self.transcription, self.mesh, self.hessian = transcription, transcription.mesh, hessian
        self.numbers = np.concatenate([[], *transcription.numbers])
        self.columns, self.rows = Ranges.of(transcription.variables), Ranges.of(transcription.rows)
        looseness = self.mesh.plan.error if hessian == "gauss-newton" else 0.0
        precision = Precision(*np.maximum(np.multiply(_ROUGH, looseness), FULL_PRECISION))
        cases = scenarios(transcription.problem)
        self.dynamics = [Dynamics(self.mesh, case, precision) for case in cases]
        self.evaluations = 0

    def turn(self, variables: Real) -> float:
        """A bound on the radians by which any one step moves the state."""
        return max(
            float((np.abs(d.factors(variables[: d.size])) @ d.operators.speeds).max())
            for d in self.dynamics
        )

    def true_values(self, variables: Real, known: Values | None = None) -> Values:
        """The values when the states follow the controls. `known` are `values(variables)`."""
        return known or self.values(variables)

    def implied_rows(self, variables: Real, threshold: float) -> Index:
        """The equalities whose gradients lie within `threshold` of the span of the others'.

        A final state has such rows: its trace, and whatever the dynamics conserve. They would
        make IPOPT's linear systems singular.
        """
        equal = np.flatnonzero(self.rows.lower == self.rows.upper)
        if len(equal) < 2:
            return equal[:0]
        pattern = self.jacobian_pattern
        entries = self.jacobian(variables), pattern.row(), pattern.colind()
        slopes = csc_array(entries, pattern.shape)[equal].toarray() / self.rows.size[equal, None]
        scaled = slopes * np.where(np.isfinite(self.columns.size), self.columns.size, 1.0)
        triangle, order = qr(scaled.T, mode="r", pivoting=True, check_finite=False)
        pivots = np.abs(triangle.diagonal())
        return equal[order[np.count_nonzero(pivots > threshold * pivots[0]) :]]

    def values_on(self, variables: Real, states: list[Real]) -> Values:
        """The transcription's values if each member had these states, (slots, d²)."""
        transcription = self.transcription
        probes = [p.feature.value(states[p.member][p.slots]).ravel() for p in transcription.probes]
        own = variables[: transcription.function.size1_in(0)]
        outputs = transcription.function(own, np.concatenate([[], *probes]), self.numbers)
        return Values.of([output.full().ravel() for output in outputs])

    @property
    @abstractmethod
    def hessian_pattern(self) -> Any:
        """The upper triangle's sparsity, with its whole diagonal."""

    @abstractmethod
    def start(self, unknowns: Real) -> Real:
        """The variables that go with these unknowns."""

    @abstractmethod
    def values(self, variables: Real) -> Values: ...

    @abstractmethod
    def gradient(self, variables: Real) -> Real: ...

    @abstractmethod
    def jacobian(self, variables: Real) -> Real:
        """The nonzeros of `jacobian_pattern`."""

    @abstractmethod
    def curvature(self, variables: Real, weight: float, multipliers: Real) -> Real:
        """The nonzeros of `hessian_pattern`, for weight · objective + multipliers · rows."""
