"""The master equation with its terms summed to one matrix polynomial on each step.

That is the only form for adiabatic dissipators, and the fastest for the many terms of a bath. Each
equation here serves one pulse, and always the same steps.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from ocp.model.pulse import Pulse
from ocp.numerics import chebyshev
from ocp.numerics.arrays import Index, Real
from ocp.simulation import adiabatic, taylor
from ocp.simulation.equations import NO_TERMS, EquationForm
from ocp.simulation.master import MasterEquation
from ocp.simulation.signals import moments_at
from ocp.simulation.steps import Steps, points_of
from ocp.simulation.superoperators import Summed

# In numbers: the matrices that are built at once, and those that stay at hand.
_BATCH = 2**20
_AT_HAND = 2**25


class _PolynomialEquation(EquationForm):
    """`starts` and `columns` are the compressed rows of the pattern that all matrices share."""

    def __init__(self, starts: Any, columns: Any, reached: Index, orders: int) -> None:
        self._pattern = starts.astype(np.uint32), columns.astype(np.uint32)
        self.reached, self.work = reached, orders * (len(columns) + len(reached))
        self._length = max(1, _BATCH // self.work)
        self._batches: dict[int, tuple[Real, Real]] = {}

    def advance(self, steps: Steps, part: slice, x: Real, terms: Real | None = None) -> Index:
        first, last, _ = part.indices(len(steps.step_norms))
        counts, kept = np.empty(last - first, dtype=np.int64), NO_TERMS if terms is None else terms
        for batch in range(first // self._length, -(-last // self._length)):
            origin = batch * self._length
            low, high = max(first, origin), min(last, origin + self._length)
            values, step_norms = (
                a[low - origin : high - origin] for a in self._batch(steps, batch)
            )
            own = counts[low - first : high - first]
            taylor.advance_summed(*self._pattern, values, step_norms, x.reshape(-1), own, kept)
            kept = kept[own.sum() :]
        return counts

    def _batch(self, steps: Steps, batch: int) -> tuple[Real, Real]:
        if batch not in self._batches:
            # Runs pass over the steps in order, again and again, so the early ones are kept.
            if self._batches and len(self._batches) * self._length * self.work > _AT_HAND:
                self._batches.popitem()
            part = slice(batch * self._length, (batch + 1) * self._length)
            self._batches[batch] = self._built(steps, part)
        return self._batches[batch]

    @abstractmethod
    def _built(self, steps: Steps, part: slice) -> tuple[Real, Real]:
        """The values (steps, orders, entries) and the step norms of `taylor.advance_summed`."""


class SummedEquation(_PolynomialEquation):
    """Fixed sparse generators."""

    def __init__(self, summed: Summed, reached: Index, orders: int) -> None:
        super().__init__(summed.starts, summed.columns, reached, orders)
        self._entries = summed.entries

    def _built(self, steps: Steps, part: slice) -> tuple[Real, Real]:
        return _weighted(self._entries, steps.factors[part]), steps.step_norms[part]


class AdiabaticEquation(_PolynomialEquation):
    """Dense generators, to which adiabatic dissipators add their own at each point."""

    def __init__(self, master: MasterEquation, pulse: Pulse, orders: int) -> None:
        every = np.arange(master.d**2)
        starts = len(every) * np.arange(len(every) + 1)
        super().__init__(starts, np.tile(every, len(every)), every, orders)
        self._master, self._pulse = master, pulse

    def _built(self, steps: Steps, part: slice) -> tuple[Real, Real]:
        master, factors, widths = self._master, steps.factors[part], steps.widths[part]
        (count, _, orders), size = factors.shape, master.d**2
        times = points_of(steps.edges[:-1][part], steps.edges[1:][part], orders - 1)
        moments = moments_at(master.system, self._pulse, times.ravel())
        spectrum = adiabatic.spectrum_at(master.hamiltonians, moments)
        at = [adiabatic.dissipator_at(bath, spectrum, moments) for bath in master.adiabatic]
        values = adiabatic.generators(at).reshape(count, orders, -1) * widths[:, None, None]
        matrices = chebyshev.powers_along_rows(values - values[:, :1])
        step_norms = np.abs(matrices).reshape(count, orders, size, size).sum(axis=3).max(axis=2)
        matrices[:, 0] += values[:, 0]
        return matrices + _weighted(master.flat_generators, factors), step_norms + steps.step_norms[
            part
        ]


def _weighted(entries: Any, factors: Real) -> Real:
    """(steps, orders, entries), from a sparse matrix (entries, terms) and the terms' factors."""
    count, terms, orders = factors.shape
    found = entries @ factors.swapaxes(0, 1).reshape(terms, -1)
    return np.ascontiguousarray(found.T).reshape(count, orders, -1)
