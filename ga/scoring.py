"""A program's values as the scores of a population: an objective, and each limit's violation.

The program enforces a limit at sample times, and bounds a maximum by an auxiliary unknown.
Evolution needs neither: it takes each maximum as it is, between the samples too.
"""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ga.peaks import Peaks
from ocp.evaluation.assembly import Block
from ocp.evaluation.batch import PointBatch
from ocp.evaluation.mesh import Pieces
from ocp.evaluation.program import Program
from ocp.model.terms import Constraint, Cost
from ocp.numerics.arrays import Real


class Column(NamedTuple):
    """One side of a limit: the individuals' `signed_violations`, whether breeding should look at
    it, and whether it is that of a constraint, not of a control."""

    signed_violations: Real
    tolerance: float
    priced: bool = True
    of_term: bool = True


class Scoring:
    """The number and the order of the columns depend on the problem alone, not on the mesh."""

    def __init__(self, program: Program, pieces: Pieces) -> None:
        self.program, self._edges = program, pieces.edges
        self._peaks: dict[bytes, Peaks] = {}
        self._limits: dict[Hashable, list[Block]] = {}
        for block in program.blocks:
            if block.auxiliary is None:
                key: Any = block.key
                self._limits.setdefault(key[:2] if self._is_offset(block) else key, []).append(
                    block
                )

    def __call__(self, batch: PointBatch) -> tuple[Real, list[Column]]:
        program, sums = self.program, self._sums(batch)
        for index in range(program.layout.size + 1, program.size):
            own = (block for block in program.blocks if block.auxiliary == index)
            rises = [self._highest(block, sums[:, block.rows] - block.upper) for block in own]
            batch.set_auxiliary(index, np.maximum(np.max(rises, axis=0), program.lower[index]))
            sums = self._sums(batch)
        columns = [c for blocks in self._limits.values() for c in self._columns(blocks, sums)]
        return sums[:, 0], columns

    def _sums(self, batch: PointBatch) -> Real:
        sums = batch.sums
        for row, columns, weight in self.program.greatest:
            greatest = self._peak(batch.times_of(columns[0]), batch.inputs[:, columns])
            sums[:, row] += weight * self.program.units[row] * greatest
        return sums

    def _columns(self, blocks: list[Block], sums: Real) -> Iterator[Column]:
        block, values = blocks[0], sums[:, blocks[0].rows]
        tolerance, term = float(block.tolerance.min()), self._term(block)
        if not self._is_offset(block):
            for sign, limit in ((1, block.upper), (-1, block.lower)):
                if np.isfinite(limit).all():
                    signed_violations = self._highest(block, sign * (values - limit))
                    yield Column(signed_violations, tolerance, of_term=term is not None)
        elif term and term.when == "final":
            # The offsets from a state tell on which side of it an individual lies; the distance
            # only follows them.
            tolerance *= np.sqrt(values.shape[1])
            yield Column(np.linalg.norm(values, axis=1), tolerance, priced=False)
            yield from (Column(offset, tolerance) for offset in (*values.T, *-values.T))
        else:
            squares = np.sum([sums[:, each.rows] ** 2 for each in blocks], axis=0)
            yield Column(np.sqrt(self._highest(block, squares)), tolerance * np.sqrt(len(blocks)))

    def _highest(self, block: Block, values: Real) -> Real:
        """The rows of a term are samples of a function of time. So are those of the peak of a
        series. The others of a control are exact."""
        key: Any = block.key
        series = key[1] == "peak" and self.program.layout.controls[key[0]].basis is not None
        sampled = len(block.places) > 2 and (series or self._term(block))
        return self._peak(block.places, values) if sampled else values.max(axis=1)

    def _peak(self, places: Real, values: Real) -> Real:
        if (key := places.tobytes()) not in self._peaks:
            self._peaks[key] = Peaks(places, self._edges)
        return self._peaks[key](values)

    def _term(self, block: Block) -> Cost | Constraint | None:
        key: Any = block.key
        cases = self.program.formulation.cases
        return cases[key[0]].terms.get(key[1]) if key[0] < len(cases) else None

    def _is_offset(self, block: Block) -> bool:
        """Whether the rows are coordinates of ρ − σ, which are keyed by number and not by level."""
        key: Any = block.key
        return isinstance(self._term(block), Constraint) and isinstance(key[2], int)
