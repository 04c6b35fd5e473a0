"""An individual as DEAP sees it. The classes are plain ones, so `creator` makes no globals."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from deap import base, tools

from ocp.model.pulse import Pulse
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real


class Fitness(base.Fitness):
    """What breeding minimises: the objective with a price on the constraints."""

    weights = (-1.0,)


class EliteRank(base.Fitness):
    """What makes the elite: first the worst violation of a constraint, then the objective."""

    weights = (-1.0, -1.0)


@dataclass(eq=False)
class Individual:
    """`genes` spell exactly `vector` and `final_time`; the genes as `bred` may be out of bounds."""

    bred: Real
    genes: Real
    layout: Layout
    vector: Real
    final_time: float
    objective: float
    signed_violations: Real
    rank: EliteRank
    fitness: Fitness = field(default_factory=Fitness)

    @property
    def scaled_violation(self) -> float:
        """The worst violation of a limit, in tolerances; 0 if all hold."""
        return float(self.rank.values[0])

    @property
    def violation(self) -> float:
        return float(self.signed_violations.max(initial=0.0))

    @cached_property
    def pulse(self) -> Pulse:
        return self.layout.pulse(self.vector, self.final_time)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Real:
        """DEAP's strategy does arithmetic on lists of individuals."""
        return np.array(self.bred, dtype=dtype)


def best_of(individuals: list[Individual]) -> Individual:
    """The elite. Of equals it is the first."""
    return tools.selBest(individuals, 1, fit_attr="rank")[0]
