"""The genetic algorithm, on DEAP: the solver that needs no derivatives."""

from ga.options import Genetic
from ga.solver import solve

__all__ = ["Genetic", "solve"]
