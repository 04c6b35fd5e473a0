"""One trial: a population explores, and then refines the best family that it found."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from deap import tools

from ga.breeding import Exploration, Refinement
from ga.individual import Individual, best_of
from ga.merit import SelectionMerit
from ga.options import Genetic
from ga.repair import Repair
from ga.stopping import StoppingRule
from ga.verified_scorer import VerifiedScorer
from ocp.numerics.arrays import Real
from ocp.running.run import missed
from ocp.simulation.verify import Verification

_EXPLORING_SHARE = 0.1
# After this share of the generations, meeting the constraints comes before the objective.
_PATIENT_SHARE = 0.6
_CHECK_EVERY = 10


class Verdict(NamedTuple):
    status: str
    message: str
    # Whether further trials would be pointless.
    final: bool = False


class Trial:
    """`elite` is the best individual so far, and is never lost."""

    def __init__(
        self,
        scorer: VerifiedScorer,
        options: Genetic,
        rng: np.random.Generator,
        guess: Individual | None,
    ) -> None:
        self.scorer, self.run, self.options, self.rng = scorer, scorer.run, options, rng
        self.merit = SelectionMerit(scorer.evaluator)
        self.repair = Repair(scorer.evaluator)
        self.stopping = StoppingRule(self.run.problem, options, self.run.stop_at)
        founders = scorer.score(self._founders(guess))
        self.elite = best_of([guess, *founders] if guess else founders)
        self.stage: Exploration | Refinement = Exploration(founders, self.merit, rng)
        self._checked: tuple[Individual, Verification] | None = None
        self._insisted = False

    @property
    def verified(self) -> Verification:
        """What re-simulation says of the elite."""
        if self._checked is None or self._checked[0] is not self.elite:
            self._checked = self.elite, self.scorer.check(self.elite)
        return self._checked[1]

    def evolve(self, report: Callable[[Individual], None]) -> Verdict:
        """Breed until there is a verdict. The founders are the first generation."""
        most = self.options.generations
        for generation in range(1, most + 1):
            late = self._insisted or generation > _PATIENT_SHARE * most
            self.merit.urgent = late and self.elite.scaled_violation > 0
            if generation > 1:
                self._advance(exploring=generation <= _EXPLORING_SHARE * most)
            report(self.elite)
            if self.run.must_stop:
                break
            if verdict := self._judge(due=generation % _CHECK_EVERY == 0 or generation == most):
                return verdict
        message = f"{most} generations were not enough to converge; raise Genetic.generations"
        return Verdict("limit", message)

    def _founders(self, guess: Individual | None) -> Real:
        genes = self.scorer.genome.random(self.options.population, self.rng)
        if guess is not None:
            # A guess handed to the run is likely good, so it brings relatives, near and far.
            count = 1 if self.run.guess is None else len(genes) // 4
            sizes = np.append(0.0, np.geomspace(1e-3, 0.3, count - 1))[:, None]
            genes[:count] = guess.genes + sizes * self.rng.standard_normal(genes[:count].shape)
        return genes

    def _advance(self, exploring: bool) -> None:
        if not np.isfinite(self.elite.objective):
            founders = self.scorer.score(self._founders(None))
            self.stage = Exploration(founders, self.merit, self.rng)
            self.elite = best_of(founders)
            return
        if isinstance(self.stage, Exploration) and not exploring:
            self._refine(*self.stage.neighbourhood())
        elif isinstance(self.stage, Refinement) and self.stage.collapsed:
            self.stage = self._refinement(self.elite, 1e-6)
        repaired = self.repair.breed(self.stage.population)
        brood = self.scorer.score(np.vstack([self.stage.breed(), *repaired]))
        children = brood[: self.options.population]
        self.stage.select(children)
        self.repair.select(brood[len(children) :])
        self.elite = best_of([self.elite, *brood])
        if isinstance(self.stage, Refinement):
            self.stopping.note(self.elite, tools.selBest(children, 1)[0])

    def _refinement(self, centre: Individual, sigma: float) -> Refinement:
        return Refinement(centre.genes, sigma, self.options.population, self.merit, self.rng)

    def _refine(self, centre: Individual, sigma: float) -> None:
        self.stage = self._refinement(centre, sigma)
        self.stopping.forget()

    def _judge(self, due: bool) -> Verdict | None:
        elite, stopping, stop_at = self.elite, self.stopping, self.run.stop_at
        if not np.isfinite(elite.objective):
            return None
        arrived = stopping.unbeatable(elite.objective) or (
            stop_at is not None and elite.objective <= stop_at
        )
        stalled = stopping.stalled
        if not (due or stalled or (arrived and not elite.scaled_violation)):
            return None
        verified = self.verified
        if self.run.reached(verified):
            return Verdict("converged", f"the objective is at most stop_at = {stop_at:g}", True)
        if verified.feasible and stopping.unbeatable(verified.objective):
            return Verdict("converged", "the objective is within tolerance of its lowest", True)
        if self.scorer.refine_mesh(elite, verified, self.stage.population):
            self._rescore()
            return None
        return self._after_stall(verified) if stalled else None

    def _rescore(self) -> None:
        """Score the living again on the new mesh, so that none keeps a value that it flattered."""
        self.elite, *population = self.scorer.rescore([self.elite, *self.stage.population])
        self.elite = best_of([self.elite, *population])
        if isinstance(self.stage, Exploration):
            self.stage = Exploration(population, self.merit, self.rng)

    def _after_stall(self, verified: Verification) -> Verdict | None:
        elite, stage = self.elite, self.stage
        assert isinstance(stage, Refinement)
        if elite.scaled_violation > 1 and not verified.feasible:
            if self._insisted:
                nearest = f"the nearest controls found miss {missed(verified.checks)}"
                return Verdict("infeasible", nearest)
            self._insisted = True
        elif min(one.objective for one in stage.population) <= (
            elite.objective + self.stopping.slack(elite.objective)
        ):
            patience = self.options.patience
            return Verdict("converged", f"{patience} generations gained less than the tolerance")
        # The population has settled in a worse place, so the elite itself is not yet refined.
        self._refine(elite, stage.first_sigma / 10)
        return None
