"""The GA's integrator: the Dormand–Prince scheme of order 8, for a whole population at once.

SciPy supplies the coefficients. Its own stepper is not used, as it would have to be restarted at
every control node and would spend more time choosing steps than taking them.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853

from ocp.numerics.arrays import Index, Real, interval_of
from ocp.numerics.products import stacked

# Twelve stages make a step, and four more give the state inside it.
STAGES: Real = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
_STEP_STAGES = len(DOP853.C)
_TERMS = 8


def _tables() -> tuple[list[Real], Real]:
    """The weights of (x, h·slope₀, h·slope₁, …) in each stage, and in the interpolant's terms."""
    table = np.zeros((len(STAGES), 1 + len(STAGES)))
    table[:, 0] = 1
    table[:_STEP_STAGES, 1 : 1 + _STEP_STAGES] = DOP853.A
    table[_STEP_STAGES, 1 : 1 + _STEP_STAGES] = DOP853.B
    table[_STEP_STAGES + 1 :, 1:] = DOP853.A_EXTRA
    start, first, last = np.eye(1 + len(STAGES))[[0, 1, 1 + _STEP_STAGES]]
    change = table[_STEP_STAGES] - start
    hermite = [start, change, first - change, 2 * change - first - last]
    terms = np.vstack([hermite, np.pad(DOP853.D, ((0, 0), (1, 0)))])
    return [row[: i + 1] for i, row in enumerate(table)], terms


_STAGE_WEIGHTS, _TERM_WEIGHTS = _tables()


class Paths(NamedTuple):
    """The states of many individuals on steps between `edges`, fractions of their final times.

    final: (individuals, d²).
    terms: each step's interpolant, (steps, 8, d², individuals); empty unless it was asked for.
    """

    edges: Real
    final: Real
    terms: Real

    def in_every_step(self, positions: Real) -> Real:
        """The states (steps × positions, individuals, d²) at positions from 0 to 1 in a step."""
        flat = self.terms.reshape(len(self.terms), _TERMS, -1)
        return (_basis(positions) @ flat).reshape(-1, *self.terms.shape[2:]).transpose(0, 2, 1)

    def at(self, who: Index, fractions: Real) -> Real:
        """The state of each individual of `who` at its own fraction, (points, d²)."""
        step = interval_of(self.edges, fractions)
        positions = (fractions - self.edges[step]) / (self.edges[step + 1] - self.edges[step])
        return (_basis(positions)[:, None] @ self.terms[step, :, :, who])[:, 0]


def integrate(generators: Real, start: Real, edges: Real, factors: Real, dense: bool) -> Paths:
    """Follow ẋ = Σⱼ aⱼ Gⱼ x from `start`.

    `factors` holds aⱼ times the step's duration: (steps, STAGES, generators, individuals).
    """
    steps, _, _, count = factors.shape
    matrix, size = stacked(generators), len(start)
    slopes = np.empty((1 + len(STAGES), size * count))
    slopes[0] = np.repeat(start, count)
    weights = _STAGE_WEIGHTS if dense else _STAGE_WEIGHTS[:_STEP_STAGES]
    stages = [(w, slopes[: i + 1], slopes[i + 1].reshape(size, -1)) for i, w in enumerate(weights)]
    scaled = np.empty((len(generators), size, count))
    column = scaled.reshape(-1, count)
    terms = np.empty((steps if dense else 0, _TERMS, size * count))
    for step, factor in enumerate(factors[:, :, :, None]):
        for (weight, known, slope), amplitude in zip(stages, factor, strict=False):
            np.multiply(amplitude, weight.dot(known).reshape(size, count), out=scaled)
            slope[...] = matrix.dot(column)
        if dense:
            np.dot(_TERM_WEIGHTS, slopes, out=terms[step])
        slopes[0] = _STAGE_WEIGHTS[_STEP_STAGES].dot(slopes[: _STEP_STAGES + 1])
    return Paths(edges, slopes[0].reshape(size, count).T, terms.reshape(-1, _TERMS, size, count))


def _basis(positions: Real) -> Real:
    """1, s, s(1 − s), s²(1 − s), … at each position s."""
    factors = np.ones((len(positions), _TERMS))
    factors[:, 1::2], factors[:, 2::2] = positions[:, None], 1 - positions[:, None]
    return factors.cumprod(axis=1)
