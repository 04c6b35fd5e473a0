"""The settings of the genetic algorithm."""

from dataclasses import dataclass

from ocp.errors import Mistakes
from ocp.numerics.arrays import is_count, is_number

_RANGES = {
    "generations": (1, 1_000_000),
    "population": (8, 10_000),
    "trials": (1, 10_000),
    "intervals": (1, 200),
    "patience": (2, 1_000_000),
}


@dataclass(frozen=True, kw_only=True)
class Genetic:
    """The settings of `ga.solve`.

    generations: the most that a trial may take.
    population: the number of individuals in a generation.
    trials: independent runs, one after the other; the best verified result is kept.
    intervals: the most intervals on which a control is evolved. Without a grid in the problem
        this is the grid; a finer grid is filled in by interpolation.
    patience, tolerance: a trial has converged when `patience` generations gain less than the
        `tolerance`, or when it is that near to the lowest possible objective. The tolerance is
        relative to the objective and to the units of the costs' quantities.

    >>> Genetic(trials=3).generations
    350
    """

    generations: int = 350
    population: int = 64
    trials: int = 1
    intervals: int = 20
    patience: int = 50
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        for key, (low, high) in _RANGES.items():
            value, rule = getattr(self, key), f"a whole number from {low} to {high}"
            if mistakes.require(is_count(value, low, high), key, rule, value):
                object.__setattr__(self, key, int(value))
        fits = is_number(self.tolerance) and 0 <= self.tolerance < 1
        if mistakes.require(fits, "tolerance", "a number from 0 to below 1", self.tolerance):
            object.__setattr__(self, "tolerance", float(self.tolerance))
        mistakes.raise_any()
