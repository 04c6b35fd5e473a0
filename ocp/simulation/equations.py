"""The forms in which the master equation is integrated. Each advances vectors (size, count)."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ocp.model.system import System, keyed_terms
from ocp.numerics.arrays import Complex, Index, Real
from ocp.numerics.coordinates import to_coordinates, to_matrix
from ocp.simulation import taylor
from ocp.simulation.steps import Steps
from ocp.simulation.superoperators import Entries, Stacked

_NO_TERMS = np.empty((0, 0))


class Equation(ABC):
    """reached: the coordinates that the vectors hold. work: the operations of one term."""

    reached: Index
    work: int

    def lanes(self, count: int) -> int:
        """The number of vectors that are carried, when `count` are wanted."""
        return count

    @abstractmethod
    def advance(self, steps: Steps, part: slice, x: Real, terms: Real | None = None) -> Index:
        """Take x through some steps, in place, and return each one's number of terms.

        The terms go to the rows of `terms`, if that is given.
        """


class SparseEquation(Equation):
    """Sparse generators, in the compiled kernel."""

    def __init__(self, stacked: Stacked) -> None:
        self.stacked, self.reached = stacked, stacked.reached
        self.work = len(stacked.values) + 4 * int(stacked.runs[:, 2].sum()) + len(self.reached)

    def lanes(self, count: int) -> int:
        return 1 if count == 1 else -(-count // taylor.LANES) * taylor.LANES

    def advance(self, steps: Steps, part: slice, x: Real, terms: Real | None = None) -> Index:
        factors, turns = steps.factors[part], steps.turns[part]
        counts, kept = np.empty(len(turns), dtype=np.int64), _NO_TERMS if terms is None else terms
        taylor.advance(*self.stacked[:4], factors, turns, x.reshape(-1), counts, kept)
        return counts


class DenseEquation(Equation):
    """An equation whose terms take long enough for a loop in Python."""

    def advance(self, steps: Steps, part: slice, x: Real, terms: Real | None = None) -> Index:
        counts, stored = [], 0
        for step in range(len(steps.turns))[part]:
            derivative, turns = self._on_step(steps, step)
            found = taylor.series(derivative, x, turns)
            x[...] = found.sum(axis=0)
            if terms is not None:
                terms[stored : stored + len(found)] = found.reshape(len(found), -1)
            counts.append(len(found))
            stored += len(found)
        return np.array(counts, dtype=np.int64)

    @abstractmethod
    def _on_step(self, steps: Steps, step: int) -> tuple[Callable[[Real], Real], Real]:
        """The `derivative` and the `turns` of `taylor.series`."""


class OperatorEquation(DenseEquation):
    """Kρ + ρK† + Σ rate · LρL† as products of d × d matrices, for large dense operators."""

    def __init__(self, system: System, drifts: Entries) -> None:
        d, terms = system.dimension, [term for _, term in keyed_terms(system)]
        self.drifts: Complex = np.zeros((len(terms), d, d), dtype=complex)
        self.drifts[drifts[:3]] = drifts.value
        self.jumps = [term.jumps for term in terms]
        self.reached, self.work = np.arange(d * d), self.work_of(system)

    @staticmethod
    def work_of(system: System) -> int:
        """In the time of one sparse entry; a dense product does three in that time."""
        d, terms = system.dimension, [term for _, term in keyed_terms(system)]
        products = len(terms) + 2 * sum(len(term.jumps) for term in terms)
        return products * (d**3 // 3 + 10 * d**2 + 20_000)

    def _on_step(self, steps: Steps, step: int) -> tuple[Callable[[Real], Real], Real]:
        def derivative(past: Real) -> Real:
            half: Complex = np.zeros((past.shape[2], *self.drifts.shape[1:]), dtype=complex)
            for a, drift, jumps in zip(steps.factors[step], self.drifts, self.jumps, strict=True):
                rho = to_matrix(np.tensordot(a[: len(past)], past, 1).T)
                half += drift @ rho
                for jump in jumps:
                    half += jump.rate / 2 * (jump.operator @ rho @ jump.operator.conj().T)
            return to_coordinates(half + half.conj().transpose(0, 2, 1)).T

        return derivative, steps.turns[step]
