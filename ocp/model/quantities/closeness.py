"""How close a state is to a given one, by the measures of information theory."""

from dataclasses import dataclass
from functools import cached_property
from math import log
from typing import Any

import numpy as np
from scipy import sparse

from ocp import limits
from ocp.errors import InputError
from ocp.formulas import Range
from ocp.inputs.operators import Operator, is_diagonal
from ocp.model.features import Affine, Feature, RootTrace, Stack, VonNeumann, reduction
from ocp.model.quantities.base import Moments, Quantity, UnitScaling, expectation_row
from ocp.model.system import System
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Real, Value

# An eigenvalue that is computed is zero below this; one on a diagonal is known exactly.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class _ToState(Quantity):
    state: Operator
    subsystem: Any = None

    @cached_property
    def _support(self) -> tuple[Real, Complex]:
        """The eigenvalues of σ that are not zero, and their eigenvectors."""
        if is_diagonal(self.state):
            weights, basis = self.state.diagonal().real, np.eye(len(self.state), dtype=complex)
            return weights[weights > 0], basis[:, weights > 0]
        weights, basis = np.linalg.eigh(self.state)
        return weights[weights > _ROUNDING], basis[:, weights > _ROUNDING]

    def _expectation(self, operator: Complex, system: System) -> Feature:
        row = sparse.csr_array(expectation_row(operator)[None])
        return Affine(row @ reduction(system.dims, self.subsystem))

    def unit_scaling(self) -> UnitScaling:
        size = len(self.state)
        mixed = np.abs(self.state - np.eye(size) / size).max() < 0.01 / size
        return UnitScaling(2 if mixed else 1, 1e-8 if len(self._support[0]) == 1 else 1e-5)


@dataclass(frozen=True, eq=False)
class Fidelity(_ToState):
    """(Tr √(√σ ρ √σ))², Uhlmann's fidelity with the `state` σ, or that of a `subsystem`.

    For a ket it is ⟨ψ|ρ|ψ⟩. QuTiP's `fidelity` is its square root.
    """

    name = "fidelity"

    def check(self, system: System) -> None:
        super().check(system)
        weights, basis = self._support
        if len(weights) > 1 and np.count_nonzero(basis) ** 2 > limits.SPARSE_ENTRIES:
            raise InputError(
                "state",
                "is mixed and too dense for the fidelity: its size times its rank must be at most "
                f"{int(limits.SPARSE_ENTRIES**0.5)}. Use its eigenbasis, a subsystem or 'distance'",
            )

    def feature(self, system: System) -> Feature:
        weights, basis = self._support
        rank, size = len(weights), len(self.state)
        if rank == 1:
            return self._expectation(self.state, system)
        # √σ ρ √σ on the support of σ alone, since the root has no slope at a zero eigenvalue.
        root = np.zeros((size, size), dtype=complex)
        root[:rank] = (basis * np.sqrt(weights)).conj().T
        factor = sparse.coo_array(root)
        matrix = coordinates.real_superoperator(sparse.kron(factor, factor.conj(), "csr"))
        inside = np.flatnonzero(coordinates.entries(size).column < rank)
        return RootTrace(matrix[inside] @ reduction(system.dims, self.subsystem))

    def combine(self, feature: Value, moments: Moments) -> Value:
        return feature[0, :] if len(self._support[0]) == 1 else feature[0, :] ** 2

    def value_range(self, system: System, final_time: float) -> Range:
        return 0.0, 1.0


@dataclass(frozen=True, eq=False)
class RelativeEntropy(_ToState):
    """Tr ρ (ln ρ − ln σ), for a `state` σ of full rank; of the whole or of a `subsystem`."""

    name = "relative_entropy"

    def check(self, system: System) -> None:
        super().check(system)
        if len(self._support[0]) < len(self.state):
            raise InputError(
                "state",
                "must have full rank, or the relative entropy is infinite for almost every state. "
                "Mix in a little of the identity, or use 'fidelity'",
            )

    def feature(self, system: System) -> Feature:
        weights, basis = self._support
        cross = self._expectation(-(basis * np.log(weights)) @ basis.conj().T, system)
        return Stack(cross, VonNeumann(tuple(system.dims), self.subsystem))

    def feature_size(self) -> int:
        return 2

    def combine(self, feature: Value, moments: Moments) -> Value:
        return feature[0, :] - feature[1, :]

    def value_range(self, system: System, final_time: float) -> Range:
        return 0.0, -log(self._support[0].min())
