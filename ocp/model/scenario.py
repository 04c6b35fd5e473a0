"""The cases that one pulse must serve: members as they are given, and with their defaults."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ocp.errors import InputError, Mistakes
from ocp.inputs.frozen import (
    amended,
    as_name,
    as_positive,
    each_on,
    instance_of,
    normalise,
    one_or_more,
    optional,
)
from ocp.inputs.operators import Operator, implied_dims, require_dims, require_size
from ocp.inputs.sealed import Sealed
from ocp.model.quantities import Moments, Quantity
from ocp.model.quantities.channels import choi_state
from ocp.model.states import as_state_or_name, state_on
from ocp.model.system import System, amplitudes
from ocp.model.terms import INITIAL, Constraint, Cost, level_at, levels
from ocp.numerics import coordinates
from ocp.numerics.arrays import Real, Value

PERIODIC = "periodic"


@dataclass(frozen=True, eq=False, kw_only=True)
class Member(Sealed):
    """One of several cases that the same pulse must serve.

    It has its own `system`, `initial_state`, `costs` or `constraints`; what it leaves out is the
    problem's. Only the operators, drives and baths of its system count: bounds, guesses and
    control costs are always the problem's. `weight` is its share in a mean.
    """

    system: System | None = None
    initial_state: Operator = None
    weight: float = 1.0
    name: str | None = None
    costs: Sequence[Cost] | None = None
    constraints: Sequence[Constraint] | None = None

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "system", optional(instance_of(System)), mistakes)
        normalise_start(self, mistakes)
        normalise(self, "weight", as_positive, mistakes)
        normalise(self, "name", optional(as_name), mistakes)
        normalise(self, "costs", optional(one_or_more(Cost)), mistakes)
        normalise(self, "constraints", optional(one_or_more(Constraint)), mistakes)
        mistakes.raise_any()

    def _on(self, base: System, final_time: float) -> "Member":
        """The member with all its matrices, or an InputError if it does not fit the `base`."""
        mistakes, member = Mistakes(), self
        if self.system is not None:
            system = self.system._split_as(base.dims)
            own, names = ([c.name for c in each.controls] for each in (system, base))
            mistakes.require(own == names, "controls", f"{names}", own)
            mistakes.require(system.dims == base.dims, "dims", f"{list(base.dims)}", system.dims)
            member = amended(self, system=system)
        parts = parts_on(member, base, final_time, mistakes)
        mistakes.raise_any()
        return amended(member, **parts)


@dataclass(frozen=True, eq=False)
class Scenario(Sealed):
    """A member of a problem with its defaults filled in. The `share`s of a problem sum to 1.

    initial_state: None if the start is `periodic`, or if only the map counts.
    terms: its costs and then its constraints, by their keys in a problem file.
    """

    name: str
    share: float
    system: System
    initial_state: Any
    periodic: bool = False
    terms: Mapping[str, Cost | Constraint] = field(default_factory=dict)

    @property
    def has_state(self) -> bool:
        return self.periodic or self.initial_state is not None

    @cached_property
    def costs(self) -> tuple[Cost, ...]:
        return tuple(term for term in self.terms.values() if isinstance(term, Cost))

    @cached_property
    def constraints(self) -> tuple[Constraint, ...]:
        return tuple(term for term in self.terms.values() if isinstance(term, Constraint))

    @cached_property
    def start(self) -> Any:
        """The real coordinates of the initial state, or None without one."""
        given = self.initial_state
        return None if given is None else coordinates.to_coordinates(given)

    def initial(self, quantity: Quantity) -> float:
        """The exact value of a quantity at t = 0, which the level "initial" means."""
        system, zero = self.system, np.zeros(1)
        if quantity.reads_start or quantity.flows(system) or not quantity.reads_state:
            return 0.0
        controls = np.zeros((len(system.controls), 1))
        feature = quantity.feature(system).exact(self._start_for(quantity)[None])
        moments = Moments(zero, 1.0, amplitudes(system, controls, zero, 1.0))
        return float(quantity.combine(feature.T, moments)[0])

    def gaps(self, term: Cost | Constraint) -> Callable[[Value, Value, Value], list[Value]]:
        """From a value, its time and the final time to value − level, for each of the levels."""
        given = list(levels(term).values()) or [0.0]
        initial = self.initial(term.quantity) if INITIAL in given else 0.0
        return lambda value, t, end: [value - level_at(each, t, end, initial) for each in given]

    def _start_for(self, quantity: Quantity) -> Real:
        states = quantity.choi_subspace(self.system)
        if states is None:
            return self.start
        identity = choi_state([np.eye(len(states), dtype=complex)], states, self.system.dimension)
        return coordinates.to_coordinates(identity)


def normalise_start(owner: Any, mistakes: Mistakes) -> None:
    vars(owner)["_dims"] = implied_dims(owner.initial_state)
    normalise(owner, "initial_state", optional(_as_start), mistakes)


def parts_on(owner: Any, base: System, final_time: float, mistakes: Mistakes) -> dict[str, Any]:
    """The fields of a problem or a member that need the sizes of the system, or the final time."""
    parts = {}
    with mistakes.under("initial_state"):
        parts["initial_state"] = start = state_on(owner.initial_state, base.dims)
        if isinstance(start, np.ndarray):
            require_size(start, base.dimension, "initial_state", mistakes)
            require_dims(vars(owner)["_dims"], tuple(base.dims), "initial_state", mistakes)
    for name, key in (("costs", "cost[{i}]"), ("constraints", "constraint[{i}]")):
        if getattr(owner, name) is not None:
            parts[name] = each_on(getattr(owner, name), key, mistakes, base)
    if owner.system is not None:
        with mistakes.under(""):
            parts["system"] = owner.system._until(final_time)
    return parts


def _as_start(value: Any) -> Any:
    if isinstance(value, str) and value != PERIODIC:
        raise InputError("", f"must be a state or {PERIODIC!r}, but was {value[:80]!r}")
    return value if isinstance(value, str) else as_state_or_name(value)
