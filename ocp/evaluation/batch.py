"""F at many values of a program's unknowns, without derivatives. A probe reads all at once."""

import numpy as np

from ocp.evaluation.point import Propagation
from ocp.evaluation.probes import Probe
from ocp.evaluation.program import Program
from ocp.numerics.arrays import Real

# The entries of the states that are read at once. Some features take a hundred times their memory.
_ENTRIES = 100_000


class PointBatch:
    """`z` has a row for each member of the batch, and `step_norms` each one's largest h‖G‖.

    `inputs` holds what C multiplies, (r(z), z). It is NaN where the steps are too long.
    """

    def __init__(self, program: Program, z: Real) -> None:
        self.program, self.step_norms = program, np.empty(len(z))
        self.inputs = np.hstack([np.full((len(z), program.outputs), np.nan), z])
        ends = np.cumsum([0, *(probe.size for probe in program.probes)])
        self._columns = list(zip(program.probes, map(slice, ends[:-1], ends[1:]), strict=True))
        entries = sum(len(p.read) * p.shape[2] for p in program.propagators)
        count = max(_ENTRIES // max(entries, 1), 1)
        for first in range(0, len(z), count):
            found = {}
            for i in range(first, min(first + count, len(z))):
                propagation = Propagation(program, z[i])
                self.step_norms[i] = propagation.step_norm
                if propagation.stable:
                    found[i] = propagation.states
            if found:
                rows, states = list(found), list(map(np.array, zip(*found.values(), strict=True)))
                for probe, columns in self._columns:
                    self.inputs[rows, columns] = _outputs(probe, z[rows], states)

    @property
    def z(self) -> Real:
        return self.inputs[:, self.program.outputs :]

    @property
    def sums(self) -> Real:
        """F in the problem's units, (members, rows), without the program's `greatest` terms."""
        return self.program.combination.times(self.inputs) * self.program.units

    def set_auxiliary(self, index: int, values: Real) -> None:
        self.z[:, index] = values
        for probe, columns in self._columns:
            if not probe.sources:
                self.inputs[:, columns] = _outputs(probe, self.z, [])

    def times_of(self, column: int) -> Real:
        """The fractions of the final time at which the probe with this output reads a term."""
        return next(p.constants[:, 0] for p, own in self._columns if own.start <= column < own.stop)


def _outputs(probe: Probe, z: Real, states: list[Real]) -> Real:
    """r (members, outputs), from each equation's states (members, edges, size)."""
    points = len(z) * len(probe.constants)
    features = [
        s.feature.value_at(s.view.value(states[s.equation][:, rows].reshape(points, -1)))
        for s, rows in zip(probe.sources, probe.rows, strict=True)
    ]
    arguments = probe.arguments.times(z).reshape(points, -1)
    inputs = np.hstack([*features, arguments, np.tile(probe.constants, (len(z), 1))])
    return probe.function.values(inputs).reshape(len(z), -1)
