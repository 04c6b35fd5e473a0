"""Quantities that are functions of the controls, and not of the state."""

from dataclasses import dataclass

import numpy as np

from ocp import formulas
from ocp.errors import Mistakes, keyed_call
from ocp.formulas import Range, Signal
from ocp.inputs.frozen import normalise
from ocp.model.control import as_formula
from ocp.model.domain import Domain
from ocp.model.quantities.base import Moments, Quantity
from ocp.model.system import System, require_names
from ocp.numerics.arrays import Value


@dataclass(frozen=True, eq=False)
class ControlFormula(Quantity):
    """A `formula` in the controls and t, such as "x**2 + y**2" for the power of a drive."""

    name = "controls"
    reads_controls = True
    reads_state = False
    formula: Signal

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        normalise(self, "formula", lambda value: as_formula(value, names=None), mistakes)
        mistakes.raise_any()

    def describe(self) -> str:
        return " ".join(str(self.formula).split())

    def check(self, system: System) -> None:
        keyed_call("formula", require_names, self.formula, system.controls)

    def combine(self, feature: Value, moments: Moments) -> Value:
        return formulas.evaluate(self.formula, moments.time, moments.final_time, moments.controls)

    def value_range_on(self, system: System, domain: Domain) -> Range:
        return keyed_call("formula", domain.finite, self.formula)

    def typical_size(self, system: System, final_time: float) -> float:
        domain = Domain(system.controls, (final_time, final_time))
        return float(np.abs(domain.extremes(formulas.tree_of(self.formula))).max()) or 1.0


@dataclass(frozen=True, eq=False)
class ControlValue(Quantity):
    """The value of control number `index`, by which bounds that vary in time are enforced."""

    name = "control"
    reads_state = False
    reads_controls = True
    index: int
    control: str
    size: float

    def describe(self) -> str:
        return f"control {self.control}"

    def combine(self, feature: Value, moments: Moments) -> Value:
        return moments.amplitudes[1 + self.index, :]

    def typical_size(self, system: System, final_time: float) -> float:
        return self.size
