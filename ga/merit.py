"""One number by which to select, from an objective and constraints of any units.

It is an augmented Lagrangian. Its stiffness follows the spread of the population, so the limits
harden as the population closes in, and its multipliers learn what each limit is worth.
"""

import numpy as np

from ga.evaluation import Evaluator
from ga.individual import Fitness, Individual
from ocp.model.scales import objective_unit
from ocp.numerics.arrays import Real

# A hardness of 1 makes the limits weigh as much in selection as the objective does.
_SOFTEST, _EXPLORING, _HARDEST = 0.5, 10.0, 1e4
_HARDENING, _SOFTENING = 1.3, 1 / 1.1
# Parents are outside a limit when their mean passes it by this share of the population's spread.
_OUTSIDE = 0.25
_LEARNING = 0.1


class SelectionMerit:
    """While `urgent` is set, the limits harden in every generation."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.urgent = False
        self._priced = evaluator.priced
        self._tolerances = evaluator.tolerances[self._priced]
        self._unit = objective_unit(evaluator.problem)
        self._multipliers = np.zeros(len(self._tolerances))
        self._hardness = _SOFTEST

    def __call__(self, individuals: list[Individual], learn: bool) -> Real:
        """The merits, lower being better. With `learn` the prices adapt to this generation."""
        merits = np.array([one.objective for one in individuals])
        finite = np.isfinite(merits)
        if not (len(self._tolerances) and finite.any()):
            return merits
        excess = np.array([one.excess for one in individuals])[finite][:, self._priced]
        excess /= self._tolerances
        pressing = (excess > 0).any(axis=0) | (self._multipliers > 0)
        width = spread(excess)[pressing].max(initial=0.1)
        rate = max(float(spread(merits[finite])), 1e-12 * self._unit) / width**2
        hardness = self._hardness if learn else _EXPLORING
        pull = np.maximum(self._multipliers + hardness * rate * excess, 0.0)
        merits[finite] += (pull**2).sum(axis=1) / (2 * hardness * rate)
        if learn:
            drift = excess[np.argsort(merits[finite])[: max(1, len(excess) // 4)]].mean(axis=0)
            change = _LEARNING * rate * np.clip(hardness * drift, -width, width)
            self._multipliers = np.maximum(self._multipliers + change, 0.0)
            harden = self.urgent or drift.max() > _OUTSIDE * width
            hardness *= _HARDENING if harden else _SOFTENING
            self._hardness = min(max(hardness, _SOFTEST), _HARDEST)
        return merits


def assign(individuals: list[Individual], merits: Real) -> None:
    for one, merit in zip(individuals, merits.tolist(), strict=True):
        one.fitness = Fitness((merit,))


def spread(values: Real) -> Real:
    """The width of the middle of each column, which a few wild individuals do not change."""
    low, high = np.quantile(values, [0.15, 0.85], axis=0)
    return (high - low) / 2
