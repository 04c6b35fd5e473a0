"""The objective and the constraints of a whole population, on a mesh that suits it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ga.scoring import Scoring
from ocp import limits
from ocp.errors import InputError
from ocp.evaluation.batch import PointBatch
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Pieces, Resolution
from ocp.evaluation.program import Program
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Index, Real

# At level 0: the integration's error for each radian, and the radians in a panel of two samples.
_ERROR, _PANEL = 1e-5, 4.0
# A level has this many times the samples of the one below, and about an eighth of its error.
_GROWTH = 2**0.5
# However slowly the state turns, a quantity has wiggles of its own.
_FEWEST_PANELS = 6


class Scores(NamedTuple):
    """The objective of each individual, and its `signed_violations` (individuals, sides).

    A violation is negative where the limit holds. An individual that cannot be evaluated, as it
    gives a NaN or is too stiff, has infinite scores.
    """

    objective: Real
    signed_violations: Real


class Evaluator:
    """Scores control vectors. `guess` is one of them, followed by its final time.

    For each column of the violations, `tolerances` says how large it may be, and `priced` whether
    breeding should look at it.
    """

    def __init__(
        self,
        formulation: Formulation,
        layout: Layout,
        guess: Real,
        poll: Callable[[], object] = lambda: None,
    ) -> None:
        self.formulation, self.problem, self.layout = formulation, layout.problem, layout
        self._poll, self._level, self._norm = poll, 0, 0.0
        self._scoring = self._scoring_for(guess, 0)
        with np.errstate(all="ignore"):
            columns = self._scoring(PointBatch(self._scoring.program, self._padded(guess[None])))[1]
        self.tolerances = np.array([column.tolerance for column in columns])
        self.priced = np.array([column.priced for column in columns], dtype=bool)
        # The objective and the members' own constraints come first; the controls' limits follow.
        self._of_terms = 1 + sum(column.of_term for column in columns)
        self._offsets = np.zeros(1 + len(columns))

    def __call__(self, vectors: Real, final_times: Real, level: int) -> Scores:
        """Evaluate on a mesh of this `level`."""
        z = np.column_stack([vectors, final_times])
        table = np.full((len(z), 1 + len(self.tolerances)), np.inf)
        with np.errstate(all="ignore"):
            self._adapt(z, level)
            for i in self._score(self._scoring, z, table):
                # These are too strong for the mesh of the rest.
                try:
                    self._score(self._scoring_for(z[i], level), z[i : i + 1], table[i : i + 1])
                except InputError:
                    table[i] = np.inf
        table += self._offsets
        table[~np.isfinite(table).all(axis=1)] = np.inf
        return Scores(table[:, 0], table[:, 1:])

    def calibrate(self, vector: Real, final_time: float, level: int, wanted: Scores) -> None:
        """Shift all later scores by what gives this individual the `wanted` ones."""
        found, own = self(vector[None], np.array([final_time]), level), slice(self._of_terms)
        gaps = np.append(*wanted)[own] - np.append(*found)[own]
        self._offsets[own] += np.where(np.isfinite(gaps), gaps, 0.0)

    def _score(self, scoring: Scoring, z: Real, table: Real) -> Index:
        """Fill the table, and return the individuals that have outgrown the mesh."""
        batch = PointBatch(scoring.program, self._padded(z))
        objective, columns = scoring(batch)
        table[:] = np.column_stack([objective, *(column.signed_violations for column in columns)])
        return np.flatnonzero(batch.step_norms > scoring.program.mesh.outgrown)

    def _adapt(self, z: Real, level: int) -> None:
        """Keep the mesh while it suits the largest value that each unknown takes."""
        largest = z[np.abs(z).argmax(axis=0), np.arange(z.shape[1])]
        # Formulas in t are resolved for one final time, which must be like those of the population.
        timely = abs(self._scoring.program.final_time - largest[-1]) <= np.ptp(z[:, -1])
        try:
            norm = self._pieces(largest).norms.sum()
        except InputError:
            # The mildest individual sets the mesh, and the others get their own if they can.
            largest, norm = z[np.abs(z[:, :-1]).sum(axis=1).argmin()], np.inf
        if not (timely and level == self._level and 0.7 * self._norm <= norm <= 1.2 * self._norm):
            try:
                self._scoring = self._scoring_for(largest, level)
            except InputError:
                return
            self._level, self._norm = level, self._scoring.program.total_norm

    def _scoring_for(self, z: Real, level: int) -> Scoring:
        pieces, growth = self._pieces(z), _GROWTH**level
        norm = max(float(pieces.norms.sum()), 1e-9)
        entries = sum(len(equation.space.start) for equation in self.formulation.equations)
        most = min(limits.INTERVALS, limits.TRAJECTORY_SIZE / max(entries, 1))
        widest = min(_PANEL, norm / max(_FEWEST_PANELS, 0.7 * len(pieces.norms)))
        panel = min(max(widest / growth, norm / most), _PANEL)
        resolution = Resolution(self.layout, max(_ERROR / growth**6, 1e-13), panel, smoothing=0.0)
        return Scoring(Program(self.formulation, resolution, z, poll=self._poll), pieces)

    def _pieces(self, z: Real) -> Pieces:
        return Pieces(self.formulation, Resolution(self.layout, _ERROR, _PANEL, 0.0), z)

    def _padded(self, z: Real) -> Real:
        """With zeros for the auxiliaries."""
        return np.pad(z, ((0, 0), (0, self._scoring.program.size - z.shape[1])))
