"""The quantities that costs and constraints are about.

A quantity names a feature of the state and says how to combine its components. Every solver and
the verification read it from here, and a class listed in QUANTITIES is known to the problem file,
with its dataclass fields as keys.
"""

from dataclasses import dataclass, fields
from math import inf, log, prod, sqrt
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ocp.errors import Mistakes, refuse
from ocp.model.features import (
    Affine,
    EntropyFlows,
    Feature,
    SquaredNorm,
    Stack,
    TraceOfSquare,
    VonNeumann,
)
from ocp.model.frozen import amended, as_positive, normalise, optional
from ocp.model.operators import (
    Operator,
    as_hermitian,
    implied_dims,
    operator_on,
    or_expression,
    require_dims,
    require_size,
    spectrum,
)
from ocp.model.sealed import Sealed
from ocp.model.states import as_state_or_name, state_on
from ocp.model.system import System
from ocp.numerics import coordinates
from ocp.numerics.arrays import Value, is_count, is_sequence, library, sum_rows


class Moments(NamedTuple):
    """Where a quantity is taken: the times (points,) and the generators' factors (terms, points).

    As CasADi expressions, times and quantities are rows.
    """

    time: Value
    final_time: Value
    amplitudes: Value


def as_subsystem(value: Any) -> tuple[int, ...]:
    sites = value if is_sequence(value) else [value]
    if not (len(sites) and all(is_count(s, 0) for s in sites) and len(set(sites)) == len(sites)):
        raise refuse("", "a list of different subsystems, counted from 0", value)
    return tuple(sorted(map(int, sites)))


_CONVERTERS = {
    "subsystem": optional(as_subsystem),
    "other": optional(as_subsystem),
    "operator": or_expression(as_hermitian),
    "state": as_state_or_name,
    "beta": as_positive,
}


@dataclass(frozen=True, eq=False)
class Quantity(Sealed):
    """A number that the state has at each time."""

    name: ClassVar[str]
    # Whether the value also depends on the controls at that time, not on the state alone.
    reads_controls: ClassVar[bool] = False

    def __post_init__(self) -> None:
        given = getattr(self, "operator", getattr(self, "state", None))
        object.__setattr__(self, "_dims", implied_dims(given))
        mistakes = Mistakes()
        for field in fields(self):
            if field.name in _CONVERTERS:
                normalise(self, field.name, _CONVERTERS[field.name], mistakes)
        mistakes.raise_any()

    def _label(self) -> str:
        subsystem = getattr(self, "subsystem", None)
        return self.name.replace("_", " ") + (f" of {list(subsystem)}" if subsystem else "")

    def _on(self, system: System) -> Any:
        """The quantity with its expressions and named states as matrices."""
        mistakes, found = Mistakes(), {}
        if hasattr(self, "operator"):
            with mistakes.under("operator"):
                found["operator"] = operator_on(self.operator, system.dims, as_hermitian)
        if hasattr(self, "state"):
            with mistakes.under("state"):
                found["state"] = state_on(self.state, self._sizes(system) or system.dims)
        mistakes.raise_any()
        return amended(self, **found)

    def _check(self, system: System) -> None:
        """Raise an InputError if the quantity does not fit the system."""
        mistakes, last = Mistakes(), len(system.dims) - 1
        for key in ("subsystem", "other"):
            sites = getattr(self, key, None) or (0,)
            mistakes.require(sites[-1] <= last, key, f"among the subsystems 0 to {last}", sites)
        for key in ("operator", "state"):
            if hasattr(self, key):
                require_size(getattr(self, key), self._size(system), key, mistakes)
                require_dims(vars(self)["_dims"], self._sizes(system), key, mistakes)
        mistakes.raise_any()

    def _sizes(self, system: System) -> tuple[int, ...]:
        """The sizes of the subsystems that the quantity looks at."""
        sites = getattr(self, "subsystem", None) or range(len(system.dims))
        return tuple(size for site, size in enumerate(system.dims) if site in sites)

    def _size(self, system: System) -> int:
        return prod(self._sizes(system))

    def _feature(self, system: System) -> Feature:
        return Affine(np.zeros((0, system.dimension**2)))

    def _combine(self, feature: Value, moments: Moments) -> Value:
        """The quantity from its feature's components (size, points)."""
        return feature[0, :]

    def _range(self, system: System, final_time: float) -> tuple[float, float]:
        """The least and the most that the quantity can be."""
        return -inf, inf

    def _unit(self, system: System, final_time: float) -> float:
        """The quantity's typical size, to which tolerances and scaling refer."""
        return 1.0


def same_quantity(one: Quantity, other: Quantity) -> bool:
    return type(one) is type(other) and all(
        np.array_equal(getattr(one, field.name), getattr(other, field.name))
        for field in fields(one)
    )


@dataclass(frozen=True, eq=False)
class Entropy(Quantity):
    """S = −Tr ρ ln ρ, of the whole state or of the reduced state of `subsystem`."""

    name = "entropy"
    subsystem: Any = None

    def _feature(self, system: System) -> Feature:
        return VonNeumann(tuple(system.dims), self.subsystem)

    def _range(self, system: System, final_time: float) -> tuple[float, float]:
        return 0.0, log(self._size(system))


@dataclass(frozen=True, eq=False)
class Purity(Quantity):
    """Tr ρ², of the whole state or of the reduced state of `subsystem`."""

    name = "purity"
    subsystem: Any = None

    def _feature(self, system: System) -> Feature:
        return TraceOfSquare(tuple(system.dims), self.subsystem)

    def _range(self, system: System, final_time: float) -> tuple[float, float]:
        return 1 / self._size(system), 1.0


@dataclass(frozen=True, eq=False)
class Expectation(Quantity):
    """⟨O⟩ = Tr(ρ O) of the Hermitian `operator` O."""

    name = "expectation"
    operator: Operator

    def _feature(self, system: System) -> Feature:
        row = coordinates.to_coordinates(self.operator) * coordinates.metric(system.dimension)
        return Affine(row[None])

    def _range(self, system: System, final_time: float) -> tuple[float, float]:
        levels = spectrum(self.operator)
        return float(levels[0]), float(levels[-1])

    def _unit(self, system: System, final_time: float) -> float:
        low, high = self._range(system, final_time)
        return high - low or 1.0


@dataclass(frozen=True, eq=False)
class FreeEnergy(Expectation):
    """⟨O⟩ − S/β, for the Hermitian `operator` O and the inverse temperature `beta`."""

    name = "free_energy"
    beta: float

    def _feature(self, system: System) -> Feature:
        return Stack(super()._feature(system), Entropy()._feature(system))

    def _combine(self, feature: Value, moments: Moments) -> Value:
        return feature[0, :] - feature[1, :] / self.beta

    def _range(self, system: System, final_time: float) -> tuple[float, float]:
        levels = spectrum(self.operator)
        gibbs = -np.logaddexp.reduce(-self.beta * levels) / self.beta
        return float(gibbs), float(levels[-1])


@dataclass(frozen=True, eq=False)
class Distance(Quantity):
    """The Hilbert–Schmidt distance √Tr(ρ − σ)² to the `state` σ, or that of a `subsystem`."""

    name = "distance"
    state: Operator
    subsystem: Any = None

    def _feature(self, system: System) -> Feature:
        dims = tuple(system.dims)
        weights = np.sqrt(coordinates.metric(len(self.state)))
        reduction = coordinates.reduction(dims, self.subsystem or tuple(range(len(dims))))
        origin = weights * coordinates.to_coordinates(self.state)
        return SquaredNorm(Affine(reduction.multiply(weights[:, None]), origin))

    def _combine(self, feature: Value, moments: Moments) -> Value:
        # The offset lies below rounding, and keeps the derivative finite at the state itself.
        return library(feature).sqrt(feature[0, :] + 1e-32)

    def _range(self, system: System, final_time: float) -> tuple[float, float]:
        return 0.0, sqrt(2)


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

    def _check(self, system: System) -> None:
        super()._check(system)
        self._parts(system)

    def _feature(self, system: System) -> Feature:
        return Stack(*(part._feature(system) for part in self._parts(system)))

    def _combine(self, feature: Value, moments: Moments) -> Value:
        return feature[0, :] + feature[1, :] - feature[2, :]

    def _range(self, system: System, final_time: float) -> tuple[float, float]:
        return 0.0, 2 * log(min(part._size(system) for part in self._parts(system)))


@dataclass(frozen=True, eq=False)
class EntropyRate(Quantity):
    """dS/dt = −Tr(ρ̇ ln ρ), of the whole state or of the reduced state of `subsystem`."""

    name = "entropy_rate"
    reads_controls = True
    subsystem: Any = None

    def _feature(self, system: System) -> Feature:
        return EntropyFlows(tuple(system.dims), self.subsystem, system.generators)

    def _combine(self, feature: Value, moments: Moments) -> Value:
        return sum_rows(feature * moments.amplitudes)

    def _unit(self, system: System, final_time: float) -> float:
        return 1 / final_time


@dataclass(frozen=True, eq=False)
class Time(Quantity):
    """The time t. As a final cost it asks for the least final time."""

    name = "time"

    def _combine(self, feature: Value, moments: Moments) -> Value:
        return moments.time

    def _range(self, system: System, final_time: float) -> tuple[float, float]:
        return 0.0, final_time

    def _unit(self, system: System, final_time: float) -> float:
        return final_time


@dataclass(frozen=True, eq=False)
class State(Quantity):
    """The density matrix, or that of a `subsystem`, for a constraint that it `equals` a state."""

    name = "state"
    subsystem: Any = None


@dataclass(frozen=True, eq=False)
class ControlValue(Quantity):
    """The value of control number `index`, by which bounds that vary in time are enforced."""

    name = "control"
    reads_controls = True
    index: int
    control: str
    size: float

    def _label(self) -> str:
        return f"control {self.control}"

    def _combine(self, feature: Value, moments: Moments) -> Value:
        return moments.amplitudes[1 + self.index, :]

    def _unit(self, system: System, final_time: float) -> float:
        return self.size


QUANTITIES: dict[str, type[Quantity]] = {
    kind.name: kind
    for kind in (
        Entropy,
        Expectation,
        FreeEnergy,
        Purity,
        Distance,
        MutualInformation,
        EntropyRate,
        Time,
        State,
    )
}
