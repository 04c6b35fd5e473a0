"""One system with its start, on which a pulse is simulated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocp.model.quantities import Moments, Quantity
from ocp.model.system import System, amplitudes
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Scenario:
    """A member of a problem with its defaults filled in. The `share`s of a problem sum to 1."""

    name: str
    share: float
    system: System
    initial_state: Complex

    @cached_property
    def start(self) -> Real:
        """The initial state's real coordinates."""
        return coordinates.to_coordinates(self.initial_state)

    def initial(self, quantity: Quantity) -> float:
        """The exact value of a quantity of the state at t = 0, which the level "initial" means."""
        zero = np.zeros(1)
        factors = amplitudes(self.system, np.zeros((len(self.system.controls), 1)), zero, 1.0)
        feature = quantity._feature(self.system).exact(self.start[None])
        return float(quantity._combine(feature.T, Moments(zero, 1.0, factors))[0])
