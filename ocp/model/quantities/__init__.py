"""The numbers that costs and constraints are about. `catalogue` lists them all."""

from ocp.model.quantities.base import (
    Flow as Flow,
    Moments as Moments,
    Quantity as Quantity,
    UnitScaling as UnitScaling,
    as_rising_subsystem as as_rising_subsystem,
    expectation_row as expectation_row,
    same_quantity as same_quantity,
    squared_distance as squared_distance,
)
from ocp.model.quantities.controls import ControlValue as ControlValue
from ocp.model.quantities.of_state import (
    Distance as Distance,
    Entropy as Entropy,
    EntropyRate as EntropyRate,
    Expectation as Expectation,
    FreeEnergy as FreeEnergy,
    MutualInformation as MutualInformation,
    Purity as Purity,
    State as State,
    Time as Time,
)
