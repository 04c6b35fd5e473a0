"""When a trial has nothing more to gain."""

from collections import deque

import numpy as np

from ga.individual import Individual
from ga.options import Genetic
from ocp.model import scales
from ocp.model.problem import Problem
from ocp.model.terms import power_of

# The share by which a violation must fall in `patience` generations to count as progress.
_NEARER = 1e-2


class StoppingRule:
    def __init__(self, problem: Problem, options: Genetic, stop_at: float | None) -> None:
        self._tolerance, self._lowest = options.tolerance, scales.lowest_objective(problem)
        # What the objective changes by when a quantity is off by the tolerance.
        steps = [
            scales.cost_unit(cost, problem) * options.tolerance ** power_of(cost)
            for cost in problem.costs
            if cost.weight
        ]
        self._resolution = min(steps, default=options.tolerance * scales.objective_unit(problem))
        if stop_at is not None and stop_at >= self._lowest:
            self._resolution = min(self._resolution, (stop_at - self._lowest) / 10)
        self._window: deque[tuple[float, ...]] = deque(maxlen=options.patience)

    def slack(self, objective: float) -> float:
        """The gain that is too small to count."""
        return self._resolution + self._tolerance * abs(objective)

    def unbeatable(self, objective: float) -> bool:
        return objective - self._lowest <= self._resolution

    def note(self, elite: Individual, leader: Individual) -> None:
        """Note the best individual so far, and the fittest of the latest generation."""
        self._window.append(
            (elite.scaled_violation, elite.objective, leader.scaled_violation, leader.objective)
        )

    def forget(self) -> None:
        self._window.clear()

    @property
    def stalled(self) -> bool:
        """Whether neither the elite nor the population has moved for `patience` generations."""
        if len(self._window) != self._window.maxlen:
            return False
        table, part = np.array(self._window), max(1, len(self._window) // 5)
        if not np.isfinite(table).all():
            return False
        (violation, objective), (old_violation, old_objective) = table[-1, :2], table[0, :2]
        early, late = np.median(table[:part, 2:], axis=0), np.median(table[-part:, 2:], axis=0)
        if old_violation > 0:
            settled = abs(early[0] - late[0]) <= _NEARER * violation
            return bool(settled and old_violation - violation <= _NEARER * violation)
        # Leaders that beat the elite are just outside a limit, and will yet come inside.
        gains = old_objective - objective, abs(early[1] - late[1]), objective - late[1]
        return bool(max(gains) <= self.slack(objective))
