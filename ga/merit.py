"""One number by which to select, from an objective and constraints of any units.

It is an augmented Lagrangian. Its penalty follows the spread of the population, so it grows
as the population closes in, and its multipliers learn what each limit is worth.
"""

import numpy as np

from ga.evaluation import Evaluator
from ga.individual import Fitness, Individual
from ocp.model.scales import objective_unit
from ocp.numerics.arrays import Real

# A penalty of 1 makes the limits weigh as much in selection as the objective does.
_LEAST_PENALTY, _EXPLORING_PENALTY, _MOST_PENALTY = 0.5, 10.0, 1e4
_INCREASE, _DECREASE = 1.3, 1 / 1.1
# Parents are outside a limit when their mean passes it by this share of the population's spread.
_OUTSIDE = 0.25
_LEARNING = 0.1


class SelectionMerit:
    """While `urgent` is set, the penalty grows in every generation."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.urgent = False
        self._priced = evaluator.priced
        self._tolerances = evaluator.tolerances[self._priced]
        self._unit = objective_unit(evaluator.problem)
        self._multipliers = np.zeros(len(self._tolerances))
        self._penalty = _LEAST_PENALTY

    def __call__(self, individuals: list[Individual], learn: bool) -> Real:
        """The merits, lower being better. With `learn` the prices adapt to this generation."""
        merits = np.array([one.objective for one in individuals])
        finite = np.isfinite(merits)
        if not (len(self._tolerances) and finite.any()):
            return merits
        signed = np.array([one.signed_violations for one in individuals])[finite][:, self._priced]
        signed /= self._tolerances
        active = (signed > 0).any(axis=0) | (self._multipliers > 0)
        width = spread(signed)[active].max(initial=0.1)
        rate = max(float(spread(merits[finite])), 1e-12 * self._unit) / width**2
        penalty = self._penalty if learn else _EXPLORING_PENALTY
        shifted = np.maximum(self._multipliers + penalty * rate * signed, 0.0)
        merits[finite] += (shifted**2).sum(axis=1) / (2 * penalty * rate)
        if learn:
            drift = signed[np.argsort(merits[finite])[: max(1, len(signed) // 4)]].mean(axis=0)
            change = _LEARNING * rate * np.clip(penalty * drift, -width, width)
            self._multipliers = np.maximum(self._multipliers + change, 0.0)
            increase = self.urgent or drift.max() > _OUTSIDE * width
            penalty *= _INCREASE if increase else _DECREASE
            self._penalty = min(max(penalty, _LEAST_PENALTY), _MOST_PENALTY)
        return merits


def assign(individuals: list[Individual], merits: Real) -> None:
    for one, merit in zip(individuals, merits.tolist(), strict=True):
        one.fitness = Fitness((merit,))


def spread(values: Real) -> Real:
    """The width of the middle of each column, which a few wild individuals do not change."""
    low, high = np.quantile(values, [0.15, 0.85], axis=0)
    return (high - low) / 2
