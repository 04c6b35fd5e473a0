"""The one problem type that every solver takes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

from ocp import limits
from ocp.errors import Mistakes, refuse
from ocp.model.consistency import check_problem
from ocp.model.frozen import (
    amended,
    as_name,
    as_positive,
    each_on,
    instance_of,
    normalise,
    one_of,
    optional,
    tuple_of,
)
from ocp.model.operators import Operator, implied_dims
from ocp.model.scenario import Scenario
from ocp.model.sealed import Sealed
from ocp.model.states import as_state_or_name, state_on
from ocp.model.system import System
from ocp.model.terms import Constraint, Cost
from ocp.numerics.arrays import is_count, is_number, is_sequence, plain


@dataclass(frozen=True)
class Grid:
    """The form of the controls: "linear" or "constant" on `intervals` equal intervals.

    Without `intervals` the solver chooses the nodes, and may place them unevenly.
    """

    intervals: int | None = None
    interpolation: str = "linear"

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "intervals", optional(_as_intervals), mistakes)
        normalise(self, "interpolation", one_of("linear", "constant"), mistakes)
        mistakes.raise_any()


@dataclass(frozen=True, eq=False, kw_only=True)
class Member(Sealed):
    """One of several cases that the same pulse must serve.

    It has its own `system` or `initial_state`; what it leaves out is the problem's. Only the
    operators of its system count: bounds, guesses and control costs are always the problem's.
    `weight` is its share in a mean.
    """

    system: System | None = None
    initial_state: Operator = None
    weight: float = 1.0
    name: str | None = None

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "system", optional(instance_of(System)), mistakes)
        object.__setattr__(self, "_dims", implied_dims(self.initial_state))
        normalise(self, "initial_state", optional(as_state_or_name), mistakes)
        normalise(self, "weight", as_positive, mistakes)
        normalise(self, "name", optional(as_name), mistakes)
        mistakes.raise_any()

    def _on(self, system: System) -> "Member":
        return amended(self, initial_state=state_on(self.initial_state, system.dims))


@dataclass(frozen=True, eq=False)
class Problem(Sealed):
    """Minimise the sum of `costs` and of the controls' own costs, subject to `constraints`.

    initial_state: a density matrix or a ket.
    final_time: a number, or a range (shortest, longest) within which the solver chooses.
    members: the cases of a robust problem. Their costs are combined by their "mean" or by the
        "worst", as `combine` says, and every member must meet the constraints.

    >>> import numpy as np, ocp
    >>> Problem(ocp.two_qubits(), np.diag([0, 0.5, 0, 0.5]), 40, ocp.J3(0.4)).time_range
    (40.0, 40.0)
    """

    system: System
    initial_state: Operator
    final_time: float | Sequence[float]
    costs: Sequence[Cost] = ()
    constraints: Sequence[Constraint] = ()
    _: KW_ONLY
    grid: Grid = field(default_factory=Grid)
    members: Sequence[Member] = ()
    combine: str = "mean"
    name: str | None = None

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "system", instance_of(System), mistakes)
        object.__setattr__(self, "_dims", implied_dims(self.initial_state))
        normalise(self, "initial_state", as_state_or_name, mistakes)
        normalise(self, "final_time", _as_final_time, mistakes)
        for key, kind in (("costs", Cost), ("constraints", Constraint), ("members", Member)):
            if isinstance(getattr(self, key), kind):
                object.__setattr__(self, key, [getattr(self, key)])
            normalise(self, key, tuple_of(instance_of(kind)), mistakes)
        normalise(self, "grid", instance_of(Grid), mistakes)
        normalise(self, "combine", one_of("mean", "worst"), mistakes)
        normalise(self, "name", optional(as_name), mistakes)
        mistakes.raise_any()
        normalise(self, "initial_state", lambda rho: state_on(rho, self.system.dims), mistakes)
        for name, key in (
            ("costs", "cost[{i}]"),
            ("constraints", "constraint[{i}]"),
            ("members", "member[{i}].initial_state"),
        ):
            vars(self)[name] = each_on(getattr(self, name), key, mistakes, self.system)
        mistakes.raise_any()
        check_problem(self)

    @property
    def time_range(self) -> tuple[float, float]:
        """The shortest and the longest final time; the same twice if it is fixed."""
        given = self.final_time
        return (given[0], given[1]) if isinstance(given, Sequence) else (given, given)

    def with_control(self, name: str, /, **changes: Any) -> "Problem":
        """A copy in which the control `name` has other settings, such as `max_slew=2`."""
        return replace(self, system=self.system.with_control(name, **changes))

    @cached_property
    def _scenarios(self) -> tuple[Scenario, ...]:
        members = self.members or [Member()]
        total = sum(member.weight for member in members)
        return tuple(
            Scenario(
                member.name or f"member {i}",
                member.weight / total,
                member.system or self.system,
                self.initial_state if member.initial_state is None else member.initial_state,
            )
            for i, member in enumerate(members)
        )


def scenarios(problem: Problem) -> tuple[Scenario, ...]:
    """The systems and starts that a pulse is simulated on: the members, or the problem's own."""
    return problem._scenarios


def has_free_time(problem: Problem) -> bool:
    return problem.time_range[0] < problem.time_range[1]


def _as_intervals(value: Any) -> int:
    if not is_count(value, 1, limits.INTERVALS):
        raise refuse("", f"a whole number from 1 to {limits.INTERVALS}", value)
    return int(value)


def _as_final_time(value: Any) -> float | tuple[float, float]:
    pair = [*map(plain, value)] if is_sequence(value) else (value, value)
    if not (len(pair) == 2 and all(map(is_number, pair)) and 0 <= pair[0] <= pair[1] > 0):
        raise refuse("", "a positive number or a range [shortest, longest]", value)
    # A pulse needs a positive length, so a range from 0 begins just above it.
    shortest, longest = float(pair[0] or 1e-6 * pair[1]), float(pair[1])
    return shortest if shortest == longest else (shortest, longest)
