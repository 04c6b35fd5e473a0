"""The forward system, the adjoint system and the switching functions, by Runge–Kutta steps.

The steps run inside CasADi, with sparse generators. The classical fourth-order scheme is its
own adjoint: run backwards on the transposed generators, its stages are the multipliers of the
forward stages. So the switching functions are exact derivatives of the discrete objective.

`factors` are the generators' amplitudes at the start, middle and end of each step, times the
step's length: (steps, 3, terms).
"""

from typing import Any

import casadi as ca
import numpy as np

from comparisons.gpm.buffers import Buffered
from ocp.model.generator import Generator, real_matrix
from ocp.model.system import System
from ocp.numerics.arrays import Real
from ocp.numerics.products import stacked

_STAGE_WEIGHTS = np.array([1, 2, 2, 1]) / 6
# Steps in one CasADi call. A function for the whole mesh would be built anew whenever it changes.
_BLOCK = 100


class Sweeps:
    """With `epsilon`, the switching functions are the printed ones, which lack that factor."""

    def __init__(self, system: System, epsilon: float | None) -> None:
        generators = system.generators
        self._forward = _Sweep(generators)
        self._backward = _Sweep(generators.transpose(0, 2, 1))
        switches = generators[1 : 1 + len(system.controls)].copy()
        for switch, control in zip(switches, system.controls, strict=True):
            if epsilon is not None and control.jumps:
                lamb_shift = Generator(hamiltonian=control.hamiltonian)
                switch += (1 / epsilon - 1) * real_matrix(lamb_shift, system.dimension)
        self._switches = [stacked(switch[None]) for switch in switches]

    def forward(self, start: Real, factors: Real) -> tuple[Real, Real]:
        """The state at the end of each step, (steps, d²), and the stages, (steps, 4, d²)."""
        sources = np.zeros((len(factors), len(start)))
        return self._forward(start, factors, sources)

    def switching(self, factors: Real, stages: Real, slopes: Real) -> Real:
        """The derivative of the objective in the controls' `factors`: (steps, 3, controls).

        `slopes` is its direct derivative in the state at the end of each step. The costate that
        they drive is minus the paper's χ.
        """
        _, costates = self._backward(0 * slopes[0], factors[::-1, ::-1], slopes[::-1])
        states = stages.reshape(-1, stages.shape[2])
        costates = costates.reshape(states.shape)[::-1]
        found = np.empty((len(factors), 3, len(self._switches)))
        for j, switch in enumerate(self._switches):
            pairs = np.einsum("pa,pa->p", costates, states @ switch.T).reshape(-1, 4)
            first, second, third, fourth = (pairs * _STAGE_WEIGHTS).T
            found[:, 0, j], found[:, 1, j], found[:, 2, j] = first, second + third, fourth
        return found


class _Sweep:
    """Steps of ẋ = Σ aⱼ Gⱼ x, with a source added to x before each."""

    def __init__(self, generators: Real) -> None:
        terms, size, _ = generators.shape
        side_by_side = _sparse(np.hstack(list(generators)))
        x, source = ca.MX.sym("x", size), ca.MX.sym("source", size)
        factors = ca.MX.sym("factors", terms, 3)
        start, middle, end = ca.horzsplit(factors)

        def change(amplitudes: Any, state: Any) -> Any:
            return ca.mac(side_by_side, ca.vec(state @ amplitudes.T), ca.MX.zeros(size))

        x1 = x + source
        k1 = change(start, x1)
        k2 = change(middle, x2 := x1 + k1 / 2)
        k3 = change(middle, x3 := x1 + k2 / 2)
        k4 = change(end, x4 := x1 + k3)
        outputs = [x1 + (k1 + k4) / 6 + (k2 + k3) / 3, ca.horzcat(x1, x2, x3, x4)]
        self._block = Buffered(ca.Function("step", [x, factors, source], outputs).mapaccum(_BLOCK))

    def __call__(self, start: Real, factors: Real, sources: Real) -> tuple[Real, Real]:
        count = len(factors)
        # Steps of no length fill the last block.
        factors = np.concatenate([factors, np.zeros((-count % _BLOCK, *factors.shape[1:]))])
        sources = np.concatenate([sources, np.zeros((-count % _BLOCK, len(start)))])
        states, stages = np.empty(sources.shape), np.empty((len(sources), 4, len(start)))
        for first in range(0, count, _BLOCK):
            part = slice(first, first + _BLOCK)
            ends, inner = self._block(start, factors[part].ravel(), sources[part].ravel())
            states[part], stages[part] = ends.reshape(_BLOCK, -1), inner.reshape(_BLOCK, 4, -1)
            start = states[part][-1]
        return states[:count], stages[:count]


def _sparse(matrix: Real) -> Any:
    columns, rows = np.nonzero(matrix.T)
    pattern = ca.Sparsity.triplet(*matrix.shape, rows.tolist(), columns.tolist())
    return ca.DM(pattern, matrix[rows, columns].tolist())
