"""The forms in which the master equation is integrated. Each advances vectors (size, count)."""

from abc import ABC, abstractmethod
from functools import cached_property, partial

import numpy as np

from ocp.numerics.arrays import Complex, Index, Real
from ocp.numerics.coordinates import to_coordinates, to_matrix
from ocp.numerics.lanes import padded
from ocp.simulation import taylor
from ocp.simulation.steps import Steps, require_room
from ocp.simulation.superoperators import Entries, Stacked, Summed, Terms, dense, summed

NO_TERMS = np.empty((0, 0))


class EquationForm(ABC):
    """reached: the coordinates that the vectors hold. work: the operations of one term."""

    reached: Index
    work: int

    def lanes(self, count: int) -> int:
        """The number of vectors that are carried, when `count` are wanted."""
        return 1 if count == 1 else padded(count)

    @abstractmethod
    def advance(self, steps: Steps, part: slice, x: Real, terms: Real | None = None) -> Index:
        """Take x through some steps, in place, and return each one's number of terms.

        The terms go to the rows of `terms`, if that is given.
        """


class SparseEquation(EquationForm):
    """Sparse generators, in the compiled kernel."""

    def __init__(self, stacked: Stacked, count: int) -> None:
        self.stacked, self.reached, self._count = stacked, stacked.reached, count
        self.work = len(stacked.values) + 4 * int(stacked.runs[:, 2].sum()) + len(self.reached)

    @cached_property
    def summed(self) -> Summed:
        return summed(self.stacked, self._count)

    def gains_by_summing(self, orders: int) -> bool:
        """Summed, each order takes a product, but about half of those are negligible."""
        columns = int(self.stacked.runs[:, 2].sum())
        apart = len(self.stacked.values) + orders * (columns // 4 + 8 * len(self.stacked.runs))
        return apart > (1 + orders // 2) * len(self.summed.columns)

    def advance(self, steps: Steps, part: slice, x: Real, terms: Real | None = None) -> Index:
        factors, step_norms = steps.factors[part], steps.step_norms[part]
        counts, kept = (
            np.empty(len(step_norms), dtype=np.int64),
            NO_TERMS if terms is None else terms,
        )
        taylor.advance(*self.stacked[:4], factors, step_norms, x.reshape(-1), counts, kept)
        return counts


class OperatorEquation(EquationForm):
    """Kρ + ρK† + Σ rate · LρL† as products of d × d matrices, for large dense operators."""

    def __init__(self, terms: Terms, drifts: Entries, d: int) -> None:
        require_room(2 * (terms.size + len(terms.rate)) * d * d, f"{len(terms.rate)} dense jumps")
        self._terms, self._drifts = terms, dense(drifts, terms.size, d)
        self._jumps = dense(terms.jumps, len(terms.rate), d)
        self.reached, self.work = np.arange(d * d), self.work_of(terms, d)

    def lanes(self, count: int) -> int:
        return count

    @staticmethod
    def work_of(terms: Terms, d: int) -> int:
        """In the time of one sparse entry; a dense product does three in that time."""
        return (terms.size + 2 * len(terms.rate)) * (d**3 // 3 + 10 * d**2 + 20_000)

    def advance(self, steps: Steps, part: slice, x: Real, terms: Real | None = None) -> Index:
        counts, stored = [], 0
        for factors, step_norms in zip(steps.factors[part], steps.step_norms[part], strict=True):
            found = taylor.series(partial(self._derivative, factors), x, step_norms)
            x[...] = found.sum(axis=0)
            if terms is not None:
                terms[stored : stored + len(found)] = found.reshape(len(found), -1)
            counts.append(len(found))
            stored += len(found)
        return np.array(counts, dtype=np.int64)

    def _derivative(self, factors: Real, past: Real) -> Real:
        half: Complex = np.zeros((past.shape[2], *self._drifts.shape[1:]), dtype=complex)
        for j, (a, drift) in enumerate(zip(factors, self._drifts, strict=True)):
            rho = to_matrix(np.tensordot(a[: len(past)], past, 1).T)
            half += drift @ rho
            for i in np.flatnonzero(self._terms.term == j):
                half += self._terms.rate[i] / 2 * (self._jumps[i] @ rho @ self._jumps[i].conj().T)
        return to_coordinates(half + half.conj().transpose(0, 2, 1)).T
