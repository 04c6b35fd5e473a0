"""Scores individuals, and refines the mesh until the elite's score agrees with re-simulation."""

import numpy as np

from ga.evaluation import Evaluator, Scores
from ga.genome import Genome
from ga.individual import EliteRank, Individual
from ga.merit import spread
from ocp.evaluation.formulation import Formulation
from ocp.model import scales
from ocp.model.pulse import Pulse
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real
from ocp.running.run import Run
from ocp.simulation.verify import Verification

# The search stops refining at 16 times the steps. One pulse alone may take 256 times as many.
_FINEST_SEARCH = 8
_FINEST = 16
# The share of a tolerance that an individual may use; the rest is left for the mesh's error.
_MARGIN = 0.5


class VerifiedScorer:
    """`guess` is a control vector, followed by its final time."""

    def __init__(self, run: Run, genome: Genome, guess: Real) -> None:
        self.run, self.genome, self.layout = run, genome, genome.layout
        self.evaluator = Evaluator(Formulation(run.problem), self.layout, guess, run.poll)
        self.level = 0

    def score(self, bred: Real) -> list[Individual]:
        return self.individuals(*self.genome.decode(bred), bred)

    def rescore(self, individuals: list[Individual]) -> list[Individual]:
        vectors = np.array([one.vector for one in individuals])
        return self.individuals(vectors, np.array([one.final_time for one in individuals]))

    def individuals(
        self, vectors: Real, final_times: Real, bred: Real | None = None
    ) -> list[Individual]:
        genes = self.genome.encode(vectors, final_times)
        objectives, signed = self.evaluator(vectors, final_times, self.level)
        self.run.evaluations += len(vectors)
        scaled = (signed / self.evaluator.tolerances).max(axis=1, initial=0.0)
        scaled[scaled <= _MARGIN] = 0.0
        return [
            Individual(
                bred=(genes if bred is None else bred)[i],
                genes=genes[i],
                layout=self.layout,
                vector=vectors[i],
                final_time=float(final_times[i]),
                objective=float(objectives[i]),
                signed_violations=signed[i],
                rank=EliteRank((float(scaled[i]), float(objectives[i]))),
            )
            for i in range(len(vectors))
        ]

    def check(self, one: Individual) -> Verification:
        return self.run.check(one.pulse, one.objective)

    def refine_mesh(
        self, elite: Individual, verified: Verification, population: list[Individual]
    ) -> bool:
        """Go to a finer mesh if the elite's error could decide its place in the population."""
        table = np.array([[one.objective, *one.signed_violations] for one in population])
        table = table[np.isfinite(table[:, 0])]
        widths = spread(table) if len(table) else np.zeros(table.shape[1])
        allowed = max(scales.agreement(self.run.problem, elite.objective), widths[0] / 10)
        sound, stop_at = abs(elite.objective - verified.objective) <= allowed, self.run.stop_at
        sound &= stop_at is None or not elite.objective <= stop_at < verified.objective
        sound &= verified.feasible == (elite.scaled_violation <= 1)
        if not verified.feasible:
            allowed = max(widths[1:].max(initial=0.0), verified.violation) / 10
            sound &= abs(verified.violation - elite.violation) <= allowed
        if sound or self.level >= _FINEST_SEARCH:
            return False
        self.level += 1
        if any(control.basis for control in self.layout.controls):
            # A pulse holds samples of a series, and no mesh removes the difference of the two.
            wanted = self._scores_of(elite.pulse, self.level)
            self.evaluator.calibrate(elite.vector, elite.final_time, self.level, wanted)
        return True

    def settle(self, pulse: Pulse, objective: float) -> float:
        """The GA's own objective of any pulse, on finer meshes until it is the true one."""
        verified = self.run.check(pulse, objective)
        for level in range(self.level, _FINEST + 1, 2):
            if self.run.agrees(objective, verified) or not np.isfinite(verified.objective):
                break
            objective = float(self._scores_of(pulse, level).objective[0])
        return objective

    def scores_on(self, layout: Layout, vector: Real, final_time: float, level: int) -> Scores:
        """Those of one vector on any layout."""
        z, run = np.append(vector, final_time), self.run
        run.evaluations += 1
        evaluator = Evaluator(self.evaluator.formulation, layout, z, run.poll)
        return evaluator(vector[None], z[-1:], level)

    def _scores_of(self, pulse: Pulse, level: int) -> Scores:
        layout = self.layout
        if not np.array_equal(pulse.times, layout.nodes * pulse.final_time):
            samples = layout.problem
            for control in layout.controls:
                samples = samples.with_control(control.name, basis=None)
            layout = Layout(samples, [pulse.times / pulse.final_time] * len(layout.controls))
        return self.scores_on(layout, layout.sample(pulse), pulse.final_time, level)
