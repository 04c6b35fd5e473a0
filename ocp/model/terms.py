"""Costs and constraints, and the arithmetic by which every solver and the verification read them.

The functions here take NumPy arrays and CasADi expressions alike.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ocp import formulas
from ocp.errors import Mistakes, keyed_call, refuse
from ocp.formulas import Signal
from ocp.inputs.frozen import amended, as_flag, as_number, as_positive, normalise, one_of, optional
from ocp.inputs.operators import implied_dims
from ocp.inputs.sealed import Sealed
from ocp.model.control import as_formula
from ocp.model.quantities import Distance, Quantity, State
from ocp.model.states import as_state_or_name, state_on
from ocp.model.system import System
from ocp.numerics.arrays import Value, is_number, library

INITIAL = "initial"
# A level typed to six digits, such as 0.693148 for ln 2, is off by this share.
TYPED = 1e-6


@dataclass(frozen=True, eq=False)
class Cost:
    """weight × y^power, taken at the "final" time, as an "integral" or as the "max" over [0, T].

    y is the quantity, its distance from `target`, its excess over `ceiling` or its shortfall
    under `floor`. Each of these levels is a number, "initial" or a formula in t. `power` is 2
    with a level and 1 without, unless given. A negative `weight` maximises. `per_time`
    divides the cost by T.

    >>> from ocp import Entropy
    >>> Cost(Entropy(), "integral", ceiling=1, weight=0.05).ceiling
    1.0
    """

    quantity: Quantity
    when: str = "final"
    _: KW_ONLY
    target: Signal | None = None
    ceiling: Signal | None = None
    floor: Signal | None = None
    power: float | None = None
    weight: float = 1.0
    per_time: bool = False

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "quantity", _as_quantity, mistakes)
        normalise(self, "when", one_of("final", "integral", "max"), mistakes)
        normalise(self, "per_time", as_flag, mistakes)
        normalise(self, "weight", as_number, mistakes)
        normalise(self, "power", optional(_as_power), mistakes)
        for field in ("target", "ceiling", "floor"):
            normalise(self, field, optional(_as_level), mistakes)
        given = list(levels(self))
        mistakes.require(len(given) < 2, "", "given at most one of target, ceiling, floor", given)
        if isinstance(self.quantity, State):
            mistakes.add("quantity", "'state' serves constraints only; in a cost use 'distance'")
        mistakes.raise_any()

    def _on(self, system: System) -> "Cost":
        return amended(self, quantity=self.quantity.for_system(system))


@dataclass(frozen=True, eq=False)
class Constraint(Sealed):
    """A limit on a quantity at the "final" time, "always", or on its "integral" over [0, T].

    Give `equals`, or `at_most`, `at_least` or both: each a number, "initial" or a formula in t.
    With the quantity State(), `equals` is a density matrix or a ket. "always" holds between nodes
    too. With `per_time` the limit is on the value divided by T.

    It is met if it is missed by at most `tolerance`. By default that is about 1e-6, and never more
    than a thousandth of a level that is not zero.

    >>> from ocp import Entropy
    >>> Constraint(Entropy(), "always", at_most=1).at_most
    1.0
    """

    quantity: Quantity
    when: str = "final"
    _: KW_ONLY
    at_most: Signal | None = None
    at_least: Signal | None = None
    equals: Any = None
    per_time: bool = False
    tolerance: float | None = None

    def __post_init__(self) -> None:
        mistakes, of_state = Mistakes(), isinstance(self.quantity, State)
        normalise(self, "quantity", _as_quantity, mistakes)
        normalise(self, "when", one_of("final", "always", "integral"), mistakes)
        normalise(self, "per_time", as_flag, mistakes)
        normalise(self, "tolerance", optional(as_positive), mistakes)
        vars(self)["_dims"] = implied_dims(self.equals)
        normalise(self, "at_most", optional(_as_level), mistakes)
        normalise(self, "at_least", optional(_as_level), mistakes)
        normalise(self, "equals", optional(as_state_or_name if of_state else _as_level), mistakes)
        given = list(levels(self))
        if of_state:
            mistakes.require(given == ["equals"], "", "given equals alone for a state", given)
            mistakes.require(self.when != "integral", "when", "'final' or 'always'", self.when)
            mistakes.require(self.per_time is not True, "per_time", "false for a state", True)
        else:
            rule = "given either equals, or at_most, at_least or both"
            mistakes.require(
                given == ["equals"] or (given and "equals" not in given), "", rule, given
            )
        low, high = self.at_least, self.at_most
        if isinstance(low, float) and isinstance(high, float):
            mistakes.require(low <= high, "at_least", f"no more than at_most = {high:g}", low)
        mistakes.raise_any()

    def _on(self, system: System) -> "Constraint":
        quantity = self.quantity.for_system(system)
        equals = keyed_call(
            "equals", state_on, self.equals, quantity.dims_in(system) or system.dims
        )
        return amended(self, quantity=quantity, equals=equals)


def levels(term: Cost | Constraint) -> dict[str, Any]:
    """The levels that a term was given, by key."""
    keys = ("target", "ceiling", "floor", "at_least", "at_most", "equals")
    return {key: getattr(term, key) for key in keys if getattr(term, key, None) is not None}


def keyed(
    costs: Sequence[Cost], constraints: Sequence[Constraint], prefix: str = ""
) -> dict[str, Cost | Constraint]:
    """Terms by their keys in a problem file."""
    found: dict[str, Cost | Constraint] = {f"{prefix}cost[{i}]": c for i, c in enumerate(costs)}
    return found | {f"{prefix}constraint[{i}]": limit for i, limit in enumerate(constraints)}


def level_at(level: Signal, time: Value, final_time: Value, initial: Value) -> Value:
    """A level at the given times. `initial` is the quantity's value at t = 0."""
    if level == INITIAL:
        return formulas.evaluate(0.0, time, final_time) + initial
    return formulas.evaluate(level, time, final_time)


def power_of(cost: Cost) -> float:
    return cost.power or (2.0 if levels(cost) else 1.0)


def signs_of(key: str) -> tuple[int, ...]:
    """The signs s for which s · (quantity − level) > 0 is on the wrong side of the level `key`."""
    return {"ceiling": (1,), "at_most": (1,), "floor": (-1,), "at_least": (-1,)}.get(key, (1, -1))


def penalty(cost: Cost, gap: Value) -> Value:
    """y^power, from the `gap` quantity − level (the quantity itself if the cost has no level)."""
    module, power = library(gap), power_of(cost)
    if cost.ceiling is not None or cost.floor is not None:
        # Unlike fmax, this lets a NaN through.
        gap = (module.fabs(gap) + (gap if cost.floor is None else -gap)) / 2
    elif power % 1 or (cost.target is not None and power % 2):
        gap = module.fabs(gap)
    return gap if power == 1 else gap**power


def as_limit(constraint: Constraint) -> Constraint:
    """The constraint as a limit on a number: a state is met when its distance is at most 0."""
    if isinstance(constraint.quantity, State):
        distance = Distance(constraint.equals, constraint.quantity.subsystem)
        return Constraint(distance, constraint.when, at_most=0.0, tolerance=constraint.tolerance)
    return constraint


def describe(term: Cost | Constraint) -> str:
    """A term in words, such as 'always entropy at most 1'."""
    words = [term.when, term.quantity.describe(), *["per time"] * term.per_time]
    for key, level in levels(term).items():
        shown = f"{level:g}" if isinstance(level, float) else level
        words += [key.replace("_", " "), shown if isinstance(shown, str) else "the given one"]
    return " ".join(words)


def _as_quantity(value: Any) -> Quantity:
    if not isinstance(value, Quantity):
        raise refuse("", "a quantity such as ocp.Entropy()", value)
    return value


def _as_level(value: Any) -> Signal:
    return INITIAL if isinstance(value, str) and value == INITIAL else as_formula(value)


def _as_power(value: Any) -> float:
    if not (is_number(value) and 1 <= value <= 32):
        raise refuse("", "a number from 1 to 32", value)
    return float(value)
