"""Children that are bred to meet the constraints.

A mutant rarely lands on an equality to 1e-6. But differences between individuals can be mixed so
that their differences in the constraints cancel a parent's violation, and a few generations of
such children close in on the limits while the population is still wide.
"""

import numpy as np
from deap import tools

from ga.evaluation import Evaluator
from ga.individual import Individual
from ocp.numerics.arrays import Mask, Real

_LINES = 6
# A line dies out unless each child has less than this share of its parent's violation.
_GAIN = 0.9
_RCOND = 1e-3


class Repair:
    """Lines of descent, each from the leader of a generation, that end when the limits hold."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        # The latest of each line, and the limits that any of the line has passed.
        self._lines: list[tuple[Individual, Mask]] = []

    def breed(self, population: list[Individual]) -> list[Real]:
        donors = [one for one in population if np.isfinite(one.objective)]
        if len(donors) < 2 or not self._evaluator.priced.any():
            self._lines = []
            return []
        leader = tools.selBest(donors, 1)[0]
        if leader.scaled_violation and len(self._lines) < _LINES:
            self._lines.append((leader, np.zeros(len(leader.signed_violations), dtype=bool)))
        tolerances, children = self._evaluator.tolerances, []
        genes = np.array([one.genes for one in donors])
        signed = np.array([one.signed_violations for one in donors]) / tolerances
        genes, signed = genes - genes.mean(axis=0), signed - signed.mean(axis=0)
        for parent, passed in self._lines:
            passed |= self._evaluator.priced & (parent.signed_violations > tolerances / 100)
            violation = (parent.signed_violations / tolerances)[passed]
            weights = np.linalg.lstsq(signed[:, passed].T, -violation, rcond=_RCOND)[0]
            # No mix may reach far beyond the individuals that it is made of.
            children.append(parent.genes + weights @ genes / max(1.0, np.linalg.norm(weights)))
        return children

    def select(self, children: list[Individual]) -> None:
        self._lines = [
            (child, passed)
            for child, (parent, passed) in zip(children, self._lines, strict=True)
            if 0 < child.scaled_violation < _GAIN * parent.scaled_violation
        ]
