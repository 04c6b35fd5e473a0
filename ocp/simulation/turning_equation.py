"""The master equation as a dense matrix polynomial on each step, for turning eigenvectors."""

import numpy as np

from ocp.model.pulse import Pulse
from ocp.numerics import chebyshev
from ocp.numerics.arrays import Index, Real
from ocp.simulation import taylor, turning
from ocp.simulation.equations import NO_TERMS, Equation
from ocp.simulation.master import MasterEquation
from ocp.simulation.signals import moments_at
from ocp.simulation.steps import Steps, points_of

# In numbers: the matrices that are built at once, and those that stay at hand.
_BATCH = 2**20
_AT_HAND = 2**25


class TurningEquation(Equation):
    """It serves one pulse, and always the same steps."""

    def __init__(self, master: MasterEquation, pulse: Pulse, orders: int) -> None:
        self._master, self._pulse = master, pulse
        self.reached, self.work = np.arange(master.d**2), orders * master.d**4
        self._length = max(1, _BATCH // self.work)
        self._batches: dict[int, tuple[Real, Real]] = {}

    def advance(self, steps: Steps, part: slice, x: Real, terms: Real | None = None) -> Index:
        first, last, _ = part.indices(len(steps.turns))
        counts, kept = np.empty(last - first, dtype=np.int64), NO_TERMS if terms is None else terms
        for batch in range(first // self._length, -(-last // self._length)):
            origin = batch * self._length
            low, high = max(first, origin), min(last, origin + self._length)
            matrices, turns = (a[low - origin : high - origin] for a in self._batch(steps, batch))
            own = counts[low - first : high - first]
            taylor.advance_dense(matrices, turns, x.reshape(-1), own, kept)
            kept = kept[own.sum() :]
        return counts

    def _batch(self, steps: Steps, batch: int) -> tuple[Real, Real]:
        if batch not in self._batches:
            # Runs pass over the steps in order, again and again, so the early ones are kept.
            if self._batches and len(self._batches) * self._length * self.work > _AT_HAND:
                self._batches.popitem()
            self._batches[batch] = self._built(steps, slice(*np.add([0, 1], batch) * self._length))
        return self._batches[batch]

    def _built(self, steps: Steps, part: slice) -> tuple[Real, Real]:
        """The matrices (steps, orders, d², d²) and the turns of `taylor.advance_dense`."""
        master, factors, widths = self._master, steps.factors[part], steps.widths[part]
        (count, _, orders), size = factors.shape, master.d**2
        times = points_of(steps.edges[:-1][part], steps.edges[1:][part], orders - 1)
        moments = moments_at(master.system, self._pulse, times.ravel())
        spectrum = turning.spectrum_at(master.hamiltonians, moments)
        values = np.zeros((count, orders, size * size))
        for bath in master.turning:
            values += (
                turning.dissipator_at(bath, spectrum, moments).matrices().reshape(values.shape)
            )
        changes = (values - values[:, :1]).swapaxes(1, 2) * widths[:, None, None]
        matrices = chebyshev.powers(chebyshev.series(changes)).swapaxes(1, 2).copy()
        turns = np.abs(matrices).reshape(count, orders, size, size).sum(axis=3).max(axis=2)
        matrices[:, 0] += widths[:, None] * values[:, 0]
        rest = master.flat_generators @ factors.swapaxes(0, 1).reshape(master.count, -1)
        matrices += rest.T.reshape(matrices.shape)
        return matrices.reshape(count, orders, size, size), turns + steps.turns[part]
