"""The one problem type that every solver takes."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

from ocp import limits
from ocp.errors import Mistakes, refuse
from ocp.inputs.frozen import (
    as_name,
    each_on,
    instance_of,
    normalise,
    one_of,
    one_or_more,
    optional,
)
from ocp.inputs.operators import Operator
from ocp.inputs.sealed import Sealed
from ocp.model.checks.problem import check_problem
from ocp.model.control import Grid as Grid
from ocp.model.domain import Domain
from ocp.model.scenario import Member as Member, Scenario, normalise_start, parts_on
from ocp.model.system import System, require_room
from ocp.model.terms import Constraint, Cost, keyed
from ocp.numerics.arrays import is_number, is_sequence, plain


@dataclass(frozen=True, eq=False)
class Problem(Sealed):
    """Minimise the sum of `costs` and of the controls' own costs, subject to `constraints`.

    initial_state: a density matrix, a ket or a named state such as {"level": 0}; or "periodic"
        for the state that the controls bring back after T. Gates and channels need none.
    final_time: a number, or a range (shortest, longest) within which the solver chooses.
    members: the cases of a robust problem. Their costs are combined by their "mean" or by the
        "worst", as `combine` says, and every member must meet the constraints.

    >>> import numpy as np, ocp
    >>> Problem(ocp.two_qubits(), np.diag([0, 0.5, 0, 0.5]), 40, ocp.J3(0.4)).time_range
    (40.0, 40.0)
    """

    system: System
    initial_state: Operator = None
    final_time: float | Sequence[float] = ()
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
        normalise_start(self, mistakes)
        normalise(self, "final_time", _as_final_time, mistakes)
        for key, kind in (("costs", Cost), ("constraints", Constraint), ("members", Member)):
            normalise(self, key, one_or_more(kind), mistakes)
        normalise(self, "grid", instance_of(Grid), mistakes)
        normalise(self, "combine", one_of("mean", "worst"), mistakes)
        normalise(self, "name", optional(as_name), mistakes)
        mistakes.raise_any()
        self._check_counts(mistakes)
        longest = self.time_range[1]
        vars(self)["system"] = self.system._split_as(vars(self)["_dims"])
        vars(self).update(parts_on(self, self.system, longest, mistakes))
        vars(self)["members"] = each_on(self.members, "member[{i}]", mistakes, self.system, longest)
        mistakes.raise_any()
        prefixes = [f"member[{i}]." for i in range(len(self.members))]
        owned = zip(prefixes, self.members, strict=True)
        systems = {"": self.system} | {prefix: m.system for prefix, m in owned if m.system}
        cases = dict(zip(prefixes or [""], self._scenarios, strict=True))
        check_problem(systems, cases, all_terms(self), self._domain, self.grid, mistakes)
        mistakes.raise_any()

    def _check_counts(self, mistakes: Mistakes) -> None:
        for key, count, most, remedy in (
            ("cost", len(self.costs), limits.TERMS, "add up their operators"),
            ("constraint", len(self.constraints), limits.TERMS, "leave out the slack ones"),
            ("member", len(self.members), limits.MEMBERS, "sample them more coarsely"),
        ):
            mistakes.require(count <= most, key, f"at most {most} in number ({remedy})", count)
        # Expressions and named states are not yet matrices.
        owners: list[Any] = [self, *self.members]
        terms = [t for owner in owners for t in (*(owner.costs or ()), *(owner.constraints or ()))]
        given = [owner.initial_state for owner in owners]
        for term in terms:
            given += [getattr(term.quantity, key, None) for key in ("operator", "state")]
        count = sum(isinstance(value, str | dict) for value in given)
        require_room(count * self.system.dimension**2)

    @property
    def time_range(self) -> tuple[float, float]:
        """The shortest and the longest final time; the same twice if it is fixed."""
        given = self.final_time
        return (given[0], given[1]) if isinstance(given, Sequence) else (given, given)

    def with_control(self, name: str, /, **changes: Any) -> "Problem":
        """A copy in which the control `name` has other settings, such as `max_slew=2`."""
        return replace(self, system=self.system.with_control(name, **changes))

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self.system.controls, self.time_range)

    @cached_property
    def _cache(self) -> dict[Any, Any]:
        """What has been worked out about the problem. Copies start without it."""
        return {}

    @cached_property
    def _scenarios(self) -> tuple[Scenario, ...]:
        members, found = self.members or [Member()], []
        total = sum(member.weight for member in members)
        for i, member in enumerate(members):
            start = self.initial_state if member.initial_state is None else member.initial_state
            periodic, own = isinstance(start, str), f"member[{i}]."
            terms = keyed(self.costs, ()) if member.costs is None else keyed(member.costs, (), own)
            if member.constraints is None:
                terms |= keyed((), self.constraints)
            else:
                terms |= keyed((), member.constraints, own)
            name, system = member.name or f"member {i}", member.system or self.system
            start = None if periodic else start
            found.append(Scenario(name, member.weight / total, system, start, periodic, terms))
        return tuple(found)


def all_terms(problem: Problem) -> dict[str, Cost | Constraint]:
    """The costs and constraints of the problem and of its members, by their keys."""
    found = keyed(problem.costs, problem.constraints)
    for scenario in problem._scenarios:
        found |= scenario.terms
    return found


def scenarios(problem: Problem) -> tuple[Scenario, ...]:
    """The systems and starts that a pulse is simulated on: the members, or the problem's own."""
    return problem._scenarios


def is_cycle(problem: Problem) -> bool:
    """Whether the pulse is repeated, as it is if any member's start is periodic."""
    return any(scenario.periodic for scenario in problem._scenarios)


def has_free_time(problem: Problem) -> bool:
    return problem.time_range[0] < problem.time_range[1]


def _as_final_time(value: Any) -> float | tuple[float, float]:
    pair = [*map(plain, value)] if is_sequence(value) else (value, value)
    if not (len(pair) == 2 and all(map(is_number, pair)) and 0 <= pair[0] <= pair[1] > 0):
        hint = " (of a list of times, give the last)" * (len(pair) > 2)
        raise refuse("", f"a positive number or a range [shortest, longest]{hint}", value)
    # A pulse needs a positive length, so a range from 0 begins just above it.
    shortest, longest = float(pair[0] or 1e-6 * pair[1]), float(pair[1])
    return shortest if shortest == longest else (shortest, longest)
