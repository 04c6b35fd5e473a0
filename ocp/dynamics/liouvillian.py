"""The generators Gⱼ of ẋ = Σⱼ aⱼ(t) Gⱼ x, in whichever storage multiplies fastest.

All that callers ask of them is a `Sweep`. None is ever held as a d² × d² array.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ocp.dynamics import kernels
from ocp.dynamics.lanes import WIDTH
from ocp.dynamics.scheme import CONTRACTION, Scheme
from ocp.numerics.arrays import Index, Real

NO_ROWS, NO_STAGES = np.zeros((0, 0)), np.zeros((0, 0, 0))
# Up to this many stage equations, a step that cannot be iterated is solved by a dense LU.
_DIRECT = 1000


class Sweep(NamedTuple):
    """Runge–Kutta steps, forwards with Gⱼ or `backward` with the adjoint scheme and Gⱼᵀ:

        Xᵢ = inflowᵢ x + Σₖ aᵢₖ Kₖ,    Kᵢ = Σⱼ factorsᵢⱼ Gⱼ Xᵢ + Σⱼ changesᵢⱼ Gⱼ baseᵢ,
        x ← x + Σᵢ outflowᵢ Kᵢ,        dotsᵢⱼ = partnerᵢ · Gⱼ Xᵢ.

    `factors`, `changes` and `dots` have the shape (steps, stages, terms); `stages`, which receives
    the Xᵢ, `base` and `partner` have (steps, stages, size). A step with a mark m ≥ 0 begins by
    adding sources[m] to x, and ends by writing x to states[m]. With `restart`, every step begins
    from the same x. Arrays that are not wanted have no rows.
    """

    scheme: Scheme
    factors: Real
    marks: Index
    backward: bool = False
    restart: bool = False
    sources: Real = NO_ROWS
    states: Real = NO_ROWS
    stages: Real = NO_STAGES
    changes: Real = NO_STAGES
    base: Real = NO_STAGES
    partner: Real = NO_STAGES
    dots: Real = NO_STAGES

    def part(self, steps: slice) -> "Sweep":
        by_step = ("factors", "marks", "stages", "changes", "base", "partner", "dots")
        return self._replace(**{name: getattr(self, name)[steps] for name in by_step})


class Entries(NamedTuple):
    """G[term][row, column] = value. A column from `size` on means the mirror of column − `size`."""

    term: Index
    row: Index
    column: Index
    value: Real


class Liouvillian(ABC):
    """`norms` bounds the frequencies and rates of each generator. `cost` is the time of one
    product with all of them, in units of about a nanosecond."""

    size: int
    norms: Real
    cost: float

    @abstractmethod
    def images(self, x: Real, transposed: bool) -> Real:
        """Gⱼx or Gⱼᵀx, (terms, size)."""

    def run(self, sweep: Sweep, x: Real) -> None:
        """Take the steps from x, which is overwritten by the last state."""
        table, count = sweep.scheme.tables[sweep.backward], len(sweep.scheme.b)
        first, order = x.copy(), range(len(sweep.factors))
        for step in reversed(order) if sweep.backward else order:
            mark, state = sweep.marks[step], first if sweep.restart else x
            if len(sweep.sources) and mark >= 0:
                state = state + sweep.sources[mark]
            slopes = np.zeros((count, self.size))
            for i in range(count if len(sweep.changes) else 0):
                slopes[i] = sweep.changes[step, i] @ self.images(
                    sweep.base[step, i], sweep.backward
                )
            stages: Real = table[count, :, None] * state
            if sweep.scheme.implicit:
                stages = self._solve(sweep, step, stages + table[:count] @ slopes)
            for i in reversed(range(count)) if sweep.backward else range(count):
                if not sweep.scheme.implicit:
                    stages[i] += table[i] @ slopes
                images = self.images(stages[i], sweep.backward)
                slopes[i] += sweep.factors[step, i] @ images
                if len(sweep.partner):
                    sweep.dots[step, i] = images @ sweep.partner[step, i]
            x[:] = state + table[count + 1] @ slopes
            if len(sweep.stages):
                sweep.stages[step] = stages
            if len(sweep.states) and mark >= 0:
                sweep.states[mark] = x

    @cached_property
    def matrices(self) -> Real:
        """The generators as an array (terms, size, size), for small systems."""
        return np.stack([self.images(unit, False) for unit in np.eye(self.size)], axis=2)

    def _solve(self, sweep: Sweep, step: int, right: Real) -> Real:
        """The stage states X − a M X = right of an implicit step."""
        a, factors = sweep.scheme.tables[sweep.backward][: len(right)], sweep.factors[step]
        if right.size <= _DIRECT:
            blocks = np.tensordot(factors, self.matrices, 1)
            coupled = np.einsum("ik,kba->iakb" if sweep.backward else "ik,kab->iakb", a, blocks)
            matrix = np.eye(right.size) - coupled.reshape(right.size, -1)
            return np.linalg.solve(matrix, right.ravel()).reshape(right.shape)

        def left(flat: Real) -> Real:
            stages = flat.reshape(right.shape)
            pairs = zip(factors, stages, strict=True)
            return stages - a @ [f @ self.images(stage, sweep.backward) for f, stage in pairs]

        operator = LinearOperator((right.size, right.size), left, dtype=float)
        return gmres(operator, right.ravel(), rtol=1e-13, restart=60)[0].reshape(right.shape)


class Products(Liouvillian):
    """Generators that are given by their action, as dense operators are: by d × d products."""

    def __init__(
        self, size: int, norms: Real, cost: float, action: Callable[[Real, bool], Real]
    ) -> None:
        self.size, self.norms, self.cost, self._action = size, norms, cost, action

    def images(self, x: Real, transposed: bool) -> Real:
        return self._action(x, transposed)


class Runs(Liouvillian):
    """Sparse generators, cut into runs: eight rows of one diagonal, which is one vector operation.

    Products of operators with a density matrix are made of long diagonals, so few lanes are idle.
    Equal runs share their values, which keeps even a large system in the processor's cache.
    `mirror` is the permutation of x that the entries with a column from `size` on act on.
    """

    def __init__(
        self, size: int, norms: Real, entries: Entries, adjoint: Entries, mirror: Index
    ) -> None:
        self.size, self.norms = size, norms
        self._mirror = (mirror + WIDTH).astype(np.uint32)
        self._packed = [_pack(each, size, len(norms)) for each in (entries, adjoint)]
        self.cost = 60 + 1.3 * len(self._packed[0][0]) + 1.8 * size

    def images(self, x: Real, transposed: bool) -> Real:
        # An Euler step with one generator alone adds its image to x.
        terms = len(self.norms)
        states = np.empty((terms, self.size))
        euler = Scheme("Euler", np.zeros((1, 1)), np.ones(1), np.zeros(1), 1, 0.0)
        ones, base = np.eye(terms)[:, None].copy(), np.tile(x, (terms, 1, 1))
        sweep = Sweep(euler, 0 * ones, np.arange(terms), transposed, True, states=states)
        self.run(sweep._replace(changes=ones, base=base), np.zeros(self.size))
        return states

    def run(self, sweep: Sweep, x: Real) -> None:
        scheme = sweep.scheme
        if scheme.implicit:
            longest = (np.abs(sweep.factors) @ self.norms).max(initial=0.0)
            if longest * scheme.radius > CONTRACTION:
                return super().run(sweep, x)
        kernels.sweep(
            *self._packed[sweep.backward],
            self._mirror,
            scheme.tables[sweep.backward],
            scheme.implicit,
            sweep.backward,
            sweep.restart,
            sweep.factors,
            x,
            sweep.marks,
            *sweep[5:],
        )


def _pack(entries: Entries, size: int, terms: int) -> tuple[Index, Real]:
    """The runs, chunk of eight rows by chunk and term by term, and their distinct values.

    A run is the place of its values, the place of its operand, and a flag (see `kernels`).
    """
    chunk, lane = np.divmod(entries.row, WIDTH)
    span = 2 * (size + WIDTH)
    keys = (chunk * terms + entries.term) * span + (entries.column - lane + WIDTH)
    keys, owner = np.unique(keys, return_inverse=True)
    values = np.bincount(owner * WIDTH + lane, entries.value, len(keys) * WIDTH).reshape(-1, WIDTH)
    keys, values = keys[values.any(axis=1)], values[values.any(axis=1)]
    # A chunk without entries gets one run of zeros.
    empty = np.flatnonzero(np.bincount(keys // (span * terms), minlength=size // WIDTH) == 0)
    keys = np.append(keys, empty * terms * span)
    values = np.pad(values, ((0, len(empty)), (0, 0)))[np.argsort(keys)]
    group, operand = np.divmod(np.sort(keys), span)
    rows = values.view(np.dtype((np.void, 8 * WIDTH))).ravel()
    _, distinct, place = np.unique(rows, return_index=True, return_inverse=True)
    ends_term, ends_chunk = (np.diff(each, append=-1) != 0 for each in (group, group // terms))
    flags = ends_term * (
        group % terms * WIDTH + kernels.ENDS_TERM + kernels.ENDS_CHUNK * ends_chunk
    )
    table = aligned((len(distinct), WIDTH))
    table[:] = values[distinct]
    return np.column_stack([place * WIDTH, operand, flags]).astype(np.uint32), table


def aligned(shape: tuple[int, ...]) -> Real:
    """An empty array in which no vector of lanes straddles two cache lines."""
    size = prod(shape)
    block = np.empty(size + WIDTH)
    first = (-block.ctypes.data // 8) % WIDTH
    return block[first : first + size].reshape(shape)


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH
