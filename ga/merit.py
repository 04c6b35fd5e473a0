"""One number by which to select, from an objective and constraints of any units.

It is an augmented Lagrangian. Each stiffness follows the spread of the population, so the limits
harden as the population closes in, and the multipliers learn what each limit is worth.
"""

import numpy as np

from ga.individual import Fitness, Individual
from ocp.numerics.arrays import Real

_STIFFNESS = 1.0
_LEARNING = 0.1


class Merit:
    def __init__(self, tolerances: Real, unit: float) -> None:
        self._tolerances, self._unit = tolerances, unit
        self._multipliers = np.zeros(len(tolerances))

    def __call__(self, individuals: list[Individual], learn: bool) -> Real:
        objective = np.array([one.objective for one in individuals])
        finite = np.isfinite(objective)
        if not (len(self._tolerances) and finite.any()):
            return objective
        excess = np.array([one.excess for one in individuals])[finite]
        width = np.maximum(spread(excess), self._tolerances / 10)
        gain = float(spread(objective[finite])) or 1e-9 * self._unit
        stiffness = _STIFFNESS * gain / width**2
        pull = np.maximum(self._multipliers + stiffness * excess, 0.0)
        objective[finite] += (pull**2 / (2 * stiffness)).sum(axis=1)
        if learn:
            parents = np.argsort(objective[finite])[: max(1, len(excess) // 4)]
            drift = np.clip(excess[parents].mean(axis=0), -width, width)
            self._multipliers = np.maximum(self._multipliers + _LEARNING * stiffness * drift, 0.0)
        return objective


def assign(individuals: list[Individual], merits: Real) -> None:
    for one, merit in zip(individuals, merits.tolist(), strict=True):
        one.fitness = Fitness((merit,))


def spread(values: Real) -> Real:
    """The width of the middle of each column, which a few wild individuals do not change."""
    low, high = np.quantile(values, [0.15, 0.85], axis=0)
    return (high - low) / 2
