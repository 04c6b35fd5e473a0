"""A quantity that is a formula in other quantities, such as a variance."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from ocp import formulas, limits
from ocp.errors import InputError, Mistakes, refuse, show
from ocp.formulas import Range
from ocp.formulas.tree import variables_of
from ocp.inputs.frozen import amended, as_name, as_positive, normalise, optional
from ocp.model.control import as_formula
from ocp.model.features import Feature, Stack
from ocp.model.quantities.base import Moments, Quantity, UnitScaling
from ocp.model.quantities.of_state import State
from ocp.model.system import System
from ocp.numerics.arrays import Value


@dataclass(frozen=True, eq=False)
class Derived(Quantity):
    """The `formula` in the quantities that `of` names. Results call it by its `label`.

    It costs what its parts cost, at any dimension, and a problem file holds it as it is written.
    `unit` is its typical size, to which tolerances refer; by default the width of its range.

    >>> import ocp
    >>> parts = {"n": ocp.Expectation("n0"), "n2": ocp.Expectation("n0**2")}
    >>> variance = Derived("n2 - n**2", parts, label="variance")
    >>> idle = ocp.Problem(ocp.System([30]), {"coherent": 2}, 1)
    >>> print(f"{ocp.simulate(idle).quantity(variance)[-1]:.4f}")
    4.0000
    """

    name = "derived"
    formula: Any
    of: Mapping[str, Quantity]
    label: str | None = None
    unit: float | None = None

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "formula", lambda value: as_formula(value, names=None), mistakes)
        normalise(self, "of", _as_parts, mistakes)
        normalise(self, "label", optional(as_name), mistakes)
        normalise(self, "unit", optional(as_positive), mistakes)
        mistakes.raise_any()
        used = variables_of(formulas.tree_of(self.formula))
        rule = f"a formula in {', '.join(self.of)}, with all of these and neither t nor T"
        mistakes.require(
            set(used) == set(self.of) and not {"t", "T"} & set(used), "formula", rule, self.formula
        )
        mistakes.raise_any()

    @property
    def differentiable(self) -> bool:
        return all(part.differentiable for part in self.of.values())

    def feature_size(self) -> int:
        return sum(part.feature_size() for part in self.of.values())

    def describe(self) -> str:
        return self.label or " ".join(self.formula.split())

    def for_system(self, system: System) -> Any:
        parts = self._of_each("for_system", system)
        return self if parts == self.of else amended(self, of=parts)

    def check(self, system: System) -> None:
        self._of_each("check", system)
        if len({part.choi_subspace(system) for part in self.of.values()}) > 1:
            cause = "must be all about the state, or all about the map on one subspace"
            raise InputError("of", cause)

    def _of_each(self, method: str, system: System) -> dict[str, Any]:
        mistakes, found = Mistakes(), {}
        for name, part in self.of.items():
            with mistakes.under(f"of.{name}"):
                found[name] = getattr(part, method)(system)
        mistakes.raise_any()
        return found

    def choi_subspace(self, system: System) -> tuple[int, ...] | None:
        return next(iter(self.of.values())).choi_subspace(system)

    def feature(self, system: System) -> Feature:
        return Stack(*(part.feature(system) for part in self.of.values()))

    def combine(self, feature: Value, moments: Moments) -> Value:
        first, values = 0, {}
        for name, part in self.of.items():
            rows = slice(first, first := first + part.feature_size())
            values[name] = part.combine(feature[rows, :], moments)
        return formulas.evaluate(self.formula, moments.time, moments.final_time, values)

    def value_range(self, system: System, final_time: float) -> Range:
        """An outer bound, as if the parts could vary independently."""
        ranges = {name: part.value_range(system, final_time) for name, part in self.of.items()}
        low, high = formulas.enclose(self.formula, (0, 0), (final_time,) * 2, ranges)
        return float(low), float(high)

    def typical_size(self, system: System, final_time: float) -> float:
        if self.unit is not None:
            return self.unit
        low, high = self.value_range(system, final_time)
        return high - low if 0 < high - low < inf else 1.0

    def unit_scaling(self) -> UnitScaling:
        orders, finest = zip(*(part.unit_scaling() for part in self.of.values()), strict=True)
        return UnitScaling(min(orders), max(finest))


def _as_parts(value: Any) -> dict[str, Quantity]:
    if not (isinstance(value, Mapping) and 0 < len(value) <= limits.PARTS):
        raise refuse("", f"1 to {limits.PARTS} quantities by name", value)
    mistakes = Mistakes()
    for name, part in value.items():
        of_state = isinstance(part, Quantity) and part.reads_state and not isinstance(part, State)
        if not of_state or part.reads_controls or part.depends_on_terms:
            rule = "a number that the state or the map alone has, such as an expectation"
            mistakes.add(str(name), f"must be {rule}, but was {show(getattr(part, 'name', part))}")
    mistakes.raise_any()
    return dict(value)
