"""The interface of a quantity, and what all quantities share.

A quantity names a feature of the state and says how to combine its components:

    value = combine(feature(system) of the state, moments).

Solvers, verification, files and figures read a quantity through these members of `Quantity`. Each
has a default, so a subclass overrides only what differs.

    what it is         name, describe
    what it reads      reads_state, reads_controls, reads_start, choi_subspace, flows
    its value          feature, feature_size, combine, differentiable
    its scales         value_range, value_range_on, typical_size, unit_scaling, depends_on_terms
    fitting a system   for_system and then check, before any other use; dims_in, dimension_in

A class listed in the catalogue is known to the problem file, with its dataclass fields as keys.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import inf, prod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ocp.errors import Mistakes, notice, refuse
from ocp.formulas import Range
from ocp.inputs.frozen import amended, as_name, as_positive, normalise, optional
from ocp.inputs.operators import (
    as_hermitian,
    implied_dims,
    operator_on,
    or_expression,
    require_dims,
    require_size,
)
from ocp.inputs.sealed import Sealed
from ocp.model.domain import Domain
from ocp.model.features import Affine, Feature, SquaredNorm, reduction
from ocp.model.states import as_state_or_name, state_on
from ocp.model.system import System, UnknownSplit
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Real, Value, is_count, is_sequence, library, plain


class Moments(NamedTuple):
    """Where a quantity is taken: the times (points,) and the generators' factors (terms, points).

    As CasADi expressions, times and quantities are rows. The rest is given if a quantity asks:

    controls: each control's values, by name.
    flows: a row for each of the quantity's `flows`, the integral since 0.
    start: the feature and the factors at t = 0, repeated for every point. In a cycle these factors
        are the ones at T, since the jump that closes it comes first.
    """

    time: Value
    final_time: Value
    amplitudes: Value
    controls: Any = None
    flows: Value = None
    start: Any = None


class Flow(NamedTuple):
    """∫ Tr H D(ρ) dt ("heat") or ∫ β dQ ("entropy") of a bath, or of all plain jumps if None."""

    kind: str
    bath: str | None


class UnitScaling(NamedTuple):
    """How a quantity's unit shrinks in a problem that spans little of the space of states.

    order: near I/d the quantity changes as this power of the distance from it.
    finest: the least share of its unit that is still 1e5 times its accuracy; 0 if it never shrinks.
    """

    order: int
    finest: float


def as_subsystem(value: Any) -> tuple[int, ...]:
    value = plain(value)
    sites = [*map(plain, value)] if is_sequence(value) or isinstance(value, range) else [value]
    if not (len(sites) and all(is_count(s, 0) for s in sites) and len(set(sites)) == len(sites)):
        raise refuse("", "a list of different subsystems, counted from 0", value)
    return tuple(sorted(map(int, sites)))


def as_rising_subsystem(value: Any) -> tuple[int, ...]:
    """`as_subsystem` where the order matters, as it does for a reduced matrix."""
    sites = as_subsystem(value)
    if len(sites) > 1 and [*map(int, value)] != list(sites):
        notice(
            f"the subsystems {[*map(int, value)]} are taken in rising order: the factors of their "
            f"state are {list(sites)}"
        )
    return sites


def expectation_row(operator: Any) -> Real:
    """The row whose product with a state's coordinates is Tr ρO."""
    return coordinates.to_coordinates(operator) * coordinates.metric(len(operator))


def squared_distance(state: Complex, dims: Sequence[int], subsystem: Any) -> Feature:
    offsets = Affine(reduction(dims, subsystem), coordinates.to_coordinates(state))
    return SquaredNorm(offsets, coordinates.metric(len(state)))


def root_of(feature: Value) -> Value:
    # The offset lies below rounding, and keeps the derivative finite at zero.
    return library(feature).sqrt(feature[0, :] + 1e-32)


_CONVERTERS: dict[str, Any] = {
    "subsystem": optional(as_subsystem),
    "other": optional(as_subsystem),
    "operator": or_expression(as_hermitian),
    "state": as_state_or_name,
    "beta": as_positive,
    "bath": optional(as_name),
}


# A user's subclass may override, and call, a member of the interface by either of its names.
_SYNONYMS = {
    "_on": "for_system",
    "_check": "check",
    "_label": "describe",
    "_sizes": "dims_in",
    "_size": "dimension_in",
    "_subspace": "choi_subspace",
    "_flows": "flows",
    "_feature": "feature",
    "_components": "feature_size",
    "_combine": "combine",
    "_range": "value_range",
    "_range_on": "value_range_on",
    "_resolution": "unit_scaling",
    "_unit": "typical_size",
    "_differentiable": "differentiable",
    "_depends_on_terms": "depends_on_terms",
}


def _add_synonyms(cls: type) -> None:
    own = dict(vars(cls))
    for private, public in _SYNONYMS.items():
        if (private in own) != (public in own):
            for name in (private, public):
                setattr(cls, name, own.get(private, own.get(public)))


@dataclass(frozen=True, eq=False)
class Quantity(Sealed):
    """A number that the state has at each time."""

    name: ClassVar[str]
    # Whether the value also depends on the controls at that time, not on the state alone.
    reads_controls: ClassVar[bool] = False
    # Whether it needs `Moments.start`, and whether it needs a state or a map at all.
    reads_start: ClassVar[bool] = False
    reads_state: ClassVar[bool] = True
    # Whether its unit and its range depend on the system's operators, which members may change.
    depends_on_terms: ClassVar[bool] = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        _add_synonyms(cls)

    def __post_init__(self) -> None:
        given = getattr(self, "operator", getattr(self, "state", None))
        object.__setattr__(self, "_dims", implied_dims(given))
        mistakes = Mistakes()
        ordered = hasattr(self, "state") or self.name == "state"
        converters = _CONVERTERS | ({"subsystem": optional(as_rising_subsystem)} if ordered else {})
        for field in fields(self):
            if field.name in converters:
                normalise(self, field.name, converters[field.name], mistakes)
        mistakes.raise_any()

    @property
    def differentiable(self) -> bool:
        """Whether the feature has derivatives, which all solvers but the GA need."""
        return True

    def describe(self) -> str:
        """What messages, results and figures call the quantity."""
        subsystem = getattr(self, "subsystem", None)
        return self.name.replace("_", " ") + (f" of {list(subsystem)}" if subsystem else "")

    def for_system(self, system: System) -> Any:
        """The quantity with its expressions and named states as matrices."""
        mistakes, found = Mistakes(), {}
        if hasattr(self, "operator"):
            with mistakes.under("operator"):
                found["operator"] = operator_on(self.operator, system.dims, as_hermitian)
        if hasattr(self, "state"):
            with mistakes.under("state"):
                found["state"] = state_on(self.state, self.dims_in(system) or system.dims)
        mistakes.raise_any()
        return amended(self, **found)

    def check(self, system: System) -> None:
        """Raise an InputError if the quantity does not fit the system."""
        mistakes, last, d = Mistakes(), len(system.dims) - 1, system.dimension
        unknown = isinstance(system.dims, UnknownSplit) and any(d % n == 0 for n in range(2, d))
        hint = (
            f" (its dims were taken as [{d}]; if it is a product, give the System dims)" * unknown
        )
        for key in ("subsystem", "other"):
            sites = getattr(self, key, None) or (0,)
            mistakes.require(
                sites[-1] <= last, key, f"among the subsystems 0 to {last}{hint}", sites
            )
        if hint and getattr(self, "subsystem", None) == (0,):
            notice(f"subsystem 0 is the whole system{hint}")
        for key in ("operator", "state"):
            if hasattr(self, key):
                require_size(getattr(self, key), self.dimension_in(system), key, mistakes)
                require_dims(vars(self)["_dims"], self.dims_in(system), key, mistakes)
        mistakes.raise_any()

    def dims_in(self, system: System) -> tuple[int, ...]:
        """The sizes of the subsystems that the quantity looks at."""
        sites = getattr(self, "subsystem", None) or range(len(system.dims))
        return tuple(size for site, size in enumerate(system.dims) if site in sites)

    def dimension_in(self, system: System) -> int:
        """The product of `dims_in`."""
        return prod(self.dims_in(system))

    def choi_subspace(self, system: System) -> tuple[int, ...] | None:
        """For a quantity of the map, the basis states on whose Choi state its feature acts."""
        return None

    def flows(self, system: System) -> tuple[Flow, ...]:
        """The integrals that `combine` finds in `Moments.flows`, in this order."""
        return ()

    def feature(self, system: System) -> Feature:
        """The function of the state that `combine` needs. It brings its own derivatives."""
        return Affine(np.zeros((0, system.dimension**2)))

    def feature_size(self) -> int:
        """The size of the feature, for a quantity of the state or of the map alone."""
        return 1

    def combine(self, feature: Value, moments: Moments) -> Value:
        """The quantity from its feature's components (size, points), in NumPy or CasADi."""
        return feature[0, :]

    def value_range(self, system: System, final_time: float) -> tuple[float, float]:
        """The least and the most that the quantity can be."""
        return -inf, inf

    def value_range_on(self, system: System, domain: Domain) -> Range:
        """`value_range`, with the bounds of the controls and the shortest final time counted."""
        return self.value_range(system, domain.time_range[1])

    def unit_scaling(self) -> UnitScaling:
        """How far `typical_size` may shrink in a problem that spans few states."""
        return UnitScaling(0, 0.0)

    def typical_size(self, system: System, final_time: float) -> float:
        """The quantity's typical size, to which tolerances and scaling refer."""
        return 1.0


_add_synonyms(Quantity)


def same_quantity(one: Quantity, other: Quantity) -> bool:
    return one is other or (
        type(one) is type(other)
        and all(np.array_equal(getattr(one, f.name), getattr(other, f.name)) for f in fields(one))
    )
