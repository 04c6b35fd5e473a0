"""The two ways in which a generation gives the next.

Both draw from the generator that they are given. DEAP's own variation operators draw from the
global generators, which belong to the caller and are shared between threads.
"""

import numpy as np
from deap import cma, tools

from ga.individual import Individual
from ga.merit import SelectionMerit, assign, spread
from ocp.numerics.arrays import Real

_CROSSOVER = 0.9


class Exploration:
    """Differential mutation and uniform crossover. A child competes with its own parent alone,
    which keeps every improvement and lets different families live side by side."""

    def __init__(
        self, population: list[Individual], merit: SelectionMerit, rng: np.random.Generator
    ) -> None:
        self.population, self._merit, self._rng = population, merit, rng
        assign(population, merit(population, learn=False))

    def breed(self) -> Real:
        rng, count = self._rng, len(self.population)
        genes = np.array([one.genes for one in self.population])
        leaders = np.array([one.genes for one in tools.selBest(self.population, 1 + count // 5)])
        towards = leaders[rng.integers(len(leaders), size=count)] - genes
        difference = rng.permutation(genes) - rng.permutation(genes)
        mutants = genes + rng.uniform(0.3, 0.9, (count, 1)) * (towards + difference)
        return np.where(rng.random(genes.shape) < _CROSSOVER, mutants, genes)

    def select(self, children: list[Individual]) -> None:
        everyone = self.population + children
        assign(everyone, self._merit(everyone, learn=False))
        pairs = zip(children, self.population, strict=True)
        self.population = [tools.selBest(pair, 1)[0] for pair in pairs]

    def neighbourhood(self) -> tuple[Individual, float]:
        """The fittest individual, and the size of a mutation that stays among its relatives."""
        leader = tools.selBest(self.population, 1)[0]
        offsets = np.array([one.genes for one in self.population]) - leader.genes
        distances = np.sort(np.sqrt(np.mean(offsets**2, axis=1)))
        return leader, float(np.clip(distances[1 : 2 + len(distances) // 8].mean() / 2, 1e-6, 0.2))


class Refinement:
    """DEAP's CMA-ES: Gaussian mutation whose shape is learnt from the selected parents."""

    def __init__(
        self,
        centre: Real,
        sigma: float,
        count: int,
        merit: SelectionMerit,
        rng: np.random.Generator,
    ) -> None:
        self.first_sigma, self._merit, self._rng = sigma, merit, rng
        self._strategy = cma.Strategy(centre, sigma, lambda_=count, mu=count // 4)
        self.population: list[Individual] = []

    @property
    def collapsed(self) -> bool:
        """Whether rounding has flattened the distribution of mutations."""
        strategy = self._strategy
        return not strategy.sigma * strategy.diagD.min() > 1e-13

    def breed(self) -> Real:
        strategy = self._strategy
        # Where nothing is selected the mutations grow without end, and wild controls are slow.
        widest = max(1.0, np.abs(strategy.centroid).max() / 4)
        strategy.sigma = min(strategy.sigma, widest / np.sqrt(strategy.C.diagonal().max()))
        noise = self._rng.standard_normal((strategy.lambda_, strategy.dim))
        return strategy.centroid + strategy.sigma * noise @ strategy.BD.T

    def select(self, children: list[Individual]) -> None:
        strategy, merits = self._strategy, self._merit(children, learn=True)
        finite = merits[np.isfinite(merits)]
        if len(finite):
            # Beyond a bound all genes spell the same control; a price keeps them near it.
            outside = np.array([one.bred - one.genes for one in children]) / strategy.sigma
            merits += spread(finite) * np.mean(outside**2 / strategy.C.diagonal(), axis=1)
        assign(children, merits)
        self.population = children
        with np.errstate(all="ignore"):
            strategy.update(children)
