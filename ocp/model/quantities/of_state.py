"""The quantities of the state alone, and the time."""

from dataclasses import dataclass
from math import log, sqrt
from typing import Any

import numpy as np

from ocp.errors import refuse
from ocp.inputs.operators import Operator, spectrum
from ocp.model.features import Affine, EntropyFlows, Feature, Stack, TraceOfSquare, VonNeumann
from ocp.model.quantities.base import (
    Moments,
    Quantity,
    UnitScaling,
    expectation_row,
    root_of,
    squared_distance,
)
from ocp.model.system import System, sparse_generators
from ocp.numerics.arrays import Value, sum_rows

# Quantities that are exact to rounding, and those from the trace-log expansion, good to 1e-10.
_LINEAR, _ENTROPIC = UnitScaling(1, 1e-8), UnitScaling(2, 1e-5)


@dataclass(frozen=True, eq=False)
class Entropy(Quantity):
    """S = −Tr ρ ln ρ, of the whole state or of the reduced state of `subsystem`."""

    name = "entropy"
    subsystem: Any = None

    def feature(self, system: System) -> Feature:
        return VonNeumann(tuple(system.dims), self.subsystem)

    def value_range(self, system: System, final_time: float) -> tuple[float, float]:
        return 0.0, log(self.dimension_in(system))

    def unit_scaling(self) -> UnitScaling:
        return _ENTROPIC


@dataclass(frozen=True, eq=False)
class Purity(Quantity):
    """Tr ρ², of the whole state or of the reduced state of `subsystem`."""

    name = "purity"
    subsystem: Any = None

    def feature(self, system: System) -> Feature:
        return TraceOfSquare(tuple(system.dims), self.subsystem)

    def value_range(self, system: System, final_time: float) -> tuple[float, float]:
        return 1 / self.dimension_in(system), 1.0

    def unit_scaling(self) -> UnitScaling:
        return UnitScaling(2, 1e-10)


@dataclass(frozen=True, eq=False)
class Expectation(Quantity):
    """⟨O⟩ = Tr(ρ O) of the Hermitian `operator` O."""

    name = "expectation"
    operator: Operator

    def feature(self, system: System) -> Feature:
        return Affine(expectation_row(self.operator)[None])

    def value_range(self, system: System, final_time: float) -> tuple[float, float]:
        levels = spectrum(self.operator)
        return float(levels[0]), float(levels[-1])

    def typical_size(self, system: System, final_time: float) -> float:
        low, high = self.value_range(system, final_time)
        return high - low or 1.0

    def unit_scaling(self) -> UnitScaling:
        return _LINEAR


@dataclass(frozen=True, eq=False)
class FreeEnergy(Expectation):
    """⟨O⟩ − S/β, for the Hermitian `operator` O and the inverse temperature `beta`."""

    name = "free_energy"
    beta: float

    def feature(self, system: System) -> Feature:
        return Stack(super().feature(system), Entropy().feature(system))

    def feature_size(self) -> int:
        return 2

    def combine(self, feature: Value, moments: Moments) -> Value:
        return feature[0, :] - feature[1, :] / self.beta

    def value_range(self, system: System, final_time: float) -> tuple[float, float]:
        levels = spectrum(self.operator)
        gibbs = -np.logaddexp.reduce(-self.beta * levels) / self.beta
        return float(gibbs), float(levels[-1])

    def unit_scaling(self) -> UnitScaling:
        return UnitScaling(1, _ENTROPIC.finest)


@dataclass(frozen=True, eq=False)
class Distance(Quantity):
    """The Hilbert–Schmidt distance √Tr(ρ − σ)² to the `state` σ, or that of a `subsystem`."""

    name = "distance"
    state: Operator
    subsystem: Any = None

    def feature(self, system: System) -> Feature:
        return squared_distance(self.state, system.dims, self.subsystem)

    def combine(self, feature: Value, moments: Moments) -> Value:
        return root_of(feature)

    def value_range(self, system: System, final_time: float) -> tuple[float, float]:
        return 0.0, sqrt(2)

    def unit_scaling(self) -> UnitScaling:
        return _LINEAR


@dataclass(frozen=True, eq=False)
class MutualInformation(Quantity):
    """S(A) + S(B) − S(AB) between `subsystem` A and `other` B, by default all the rest."""

    name = "mutual_information"
    subsystem: Any = (0,)
    other: Any = None

    def _parts(self, system: System) -> tuple[Entropy, Entropy, Entropy]:
        first = self.subsystem or (0,)
        second = self.other or tuple(s for s in range(len(system.dims)) if s not in first)
        if not second or set(first) & set(second):
            raise refuse("subsystem", "one of two parts that do not overlap", [first, second])
        return Entropy(first), Entropy(second), Entropy(first + second)

    def check(self, system: System) -> None:
        super().check(system)
        self._parts(system)

    def feature(self, system: System) -> Feature:
        return Stack(*(part.feature(system) for part in self._parts(system)))

    def feature_size(self) -> int:
        return 3

    def combine(self, feature: Value, moments: Moments) -> Value:
        return feature[0, :] + feature[1, :] - feature[2, :]

    def value_range(self, system: System, final_time: float) -> tuple[float, float]:
        return 0.0, 2 * log(min(part.dimension_in(system) for part in self._parts(system)))

    def unit_scaling(self) -> UnitScaling:
        return _ENTROPIC


@dataclass(frozen=True, eq=False)
class EntropyRate(Quantity):
    """dS/dt = −Tr(ρ̇ ln ρ), of the whole state or of the reduced state of `subsystem`."""

    name = "entropy_rate"
    reads_controls = True
    subsystem: Any = None

    def feature(self, system: System) -> Feature:
        return EntropyFlows(tuple(system.dims), self.subsystem, sparse_generators(system))

    def combine(self, feature: Value, moments: Moments) -> Value:
        return sum_rows(feature * moments.amplitudes)

    def typical_size(self, system: System, final_time: float) -> float:
        return 1 / final_time

    def unit_scaling(self) -> UnitScaling:
        return _ENTROPIC


@dataclass(frozen=True, eq=False)
class Time(Quantity):
    """The time t. As a final cost it asks for the least final time."""

    name = "time"
    reads_state = False

    def combine(self, feature: Value, moments: Moments) -> Value:
        return moments.time

    def value_range(self, system: System, final_time: float) -> tuple[float, float]:
        return 0.0, final_time

    def typical_size(self, system: System, final_time: float) -> float:
        return final_time


@dataclass(frozen=True, eq=False)
class State(Quantity):
    """The density matrix, or that of a `subsystem`, for a constraint that it `equals` a state."""

    name = "state"
    subsystem: Any = None

    def unit_scaling(self) -> UnitScaling:
        return _LINEAR
