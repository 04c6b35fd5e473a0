"""The generators Gⱼ of ẋ = Σⱼ aⱼ(t) Gⱼ x, in whichever storage multiplies fastest.

All that callers ask of them is a `StageSweep`. None is ever held as a d² × d² array.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from ctypes import addressof, c_double
from math import prod
from typing import NamedTuple

import numpy as np

from ocp.dynamics import kernels
from ocp.dynamics.scheme import Scheme
from ocp.numerics.arrays import Complex, Index, Real
from ocp.numerics.lanes import TILE, WIDTH, padded

NO_ROWS, NO_STAGES = np.zeros((0, 0)), np.zeros((0, 0, 0))
NO_MIRROR = np.zeros((0, 4), np.uint32), np.zeros((0, 2), np.uint32)
# The nanoseconds of one run.
RUN_COST = 1.15


class StageSweep(NamedTuple):
    """Explicit Runge–Kutta steps, forwards with Gⱼ or `backward` with the adjoint scheme and Gⱼᵀ:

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

    def part(self, steps: slice) -> "StageSweep":
        by_step = ("factors", "marks", "stages", "changes", "base", "partner", "dots")
        return self._replace(**{name: getattr(self, name)[steps] for name in by_step})


class GeneratorEntries(NamedTuple):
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
    def run(self, sweep: StageSweep, x: Real) -> None:
        """Take the steps from x, which is overwritten by the last state."""


class Products(Liouvillian):
    """Generators that are given by their action, as dense operators are: by d × d products.

    `images(x, transposed)` is Gⱼx or Gⱼᵀx, (terms, size).
    """

    def __init__(
        self, size: int, norms: Real, cost: float, images: Callable[[Real, bool], Real]
    ) -> None:
        self.size, self.norms, self.cost, self._images = size, norms, cost, images

    def run(self, sweep: StageSweep, x: Real) -> None:
        table, count = sweep.scheme.tables[sweep.backward], len(sweep.scheme.b)
        first, order = x.copy(), range(len(sweep.factors))
        for step in reversed(order) if sweep.backward else order:
            mark, state = sweep.marks[step], first if sweep.restart else x
            if len(sweep.sources) and mark >= 0:
                state = state + sweep.sources[mark]
            slopes = np.zeros((count, self.size))
            for i in range(count if len(sweep.changes) else 0):
                slopes[i] = sweep.changes[step, i] @ self._images(
                    sweep.base[step, i], sweep.backward
                )
            stages: Real = table[count, :, None] * state
            for i in reversed(range(count)) if sweep.backward else range(count):
                stages[i] += table[i] @ slopes
                images = self._images(stages[i], sweep.backward)
                slopes[i] += sweep.factors[step, i] @ images
                if len(sweep.partner):
                    sweep.dots[step, i] = images @ sweep.partner[step, i]
            x[:] = state + table[count + 1] @ slopes
            if len(sweep.stages):
                sweep.stages[step] = stages
            if len(sweep.states) and mark >= 0:
                sweep.states[mark] = x


class Runs(Liouvillian):
    """Sparse generators, cut into runs: eight rows of one diagonal, which is one vector operation.

    Products of operators with a density matrix are made of long diagonals, so few lanes are idle.
    Equal runs share their values, which keeps even a large system in the processor's cache.
    `mirror` is the transposition of x that the entries with a column from `size` on act on. If x
    begins with a whole matrix, row by row, then each term's Kρ + ρK† can be left out of the entries
    and given by its `effective` K, for dense products.
    """

    def __init__(
        self,
        size: int,
        norms: Real,
        entries: GeneratorEntries,
        adjoint: GeneratorEntries,
        mirror: tuple[Index, Index] = NO_MIRROR,
        effective: Complex | None = None,
    ) -> None:
        self.size, self.norms = size, norms
        d = 0 if effective is None else effective.shape[1]
        dense = aligned((2, len(norms), 2, size if d else 0))
        dense[:] = 0
        if effective is not None:
            for own, k in zip(dense, (effective, effective.conj().swapaxes(1, 2)), strict=True):
                own[:, :, : d * d] = np.stack([k.real, k.imag], 1).reshape(-1, 2, d * d)
        self._packed = [
            (*_pack(each, size, len(norms)), *mirror, own.reshape(len(norms), -1), d)
            for each, own in zip((entries, adjoint), dense, strict=True)
        ]
        runs = len(self._packed[0][0]) // 2
        self.cost = 60 + RUN_COST * runs + 1.4 * size + dense_cost(d, len(norms))

    def run(self, sweep: StageSweep, x: Real) -> None:
        kernels.sweep(
            *self._packed[sweep.backward],
            sweep.scheme.tables[sweep.backward],
            sweep.backward,
            sweep.restart,
            sweep.factors,
            x,
            sweep.marks,
            *sweep[5:],
        )


def dense_cost(d: int, terms: int) -> float:
    """What dense products add to the `cost` of `Runs`."""
    return 15 + d**2 * (2.3 * padded(d) / WIDTH + terms / 4) if d else 0.0


def _pack(entries: GeneratorEntries, size: int, terms: int) -> tuple[Index, Real]:
    """The runs, chunk of eight rows by chunk and term by term, and their distinct values.

    A run has the place of its values, that of its operand, flags and its term (see `kernels`).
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
    flags = ends_term * kernels.ENDS_TERM + ends_chunk * kernels.ENDS_CHUNK
    words = (operand << kernels.SHIFT) + place * WIDTH + flags
    table = aligned((len(distinct), WIDTH))
    table[:] = values[distinct]
    return np.column_stack([words, group % terms]).astype(np.int64).ravel(), table


def mirror_of(place: Index, sectors: Index) -> tuple[Index, Index]:
    """The transposition of a matrix with the entry (a, b) at x[place[a, b]], stored row by row in
    blocks of two sectors. It consists of square tiles (source, its stride, target, its stride),
    which may overlap, and for sectors smaller than a tile of single entries (source, target)."""
    sizes, levels = np.bincount(sectors), np.argsort(sectors, kind="stable")
    firsts = [
        min(first, end - TILE)
        for size, end in zip(sizes, np.cumsum(sizes), strict=True)
        for first in range(end - size, end if size >= TILE else 0, TILE)
    ]
    tops, nexts = (levels[np.array(firsts, int) + row] for row in (0, 1))
    corner = place[np.ix_(tops, tops)]
    stride, small = place[np.ix_(nexts, tops)] - corner, sizes[sectors] < TILE
    tiles = np.dstack([corner.T, stride.T, corner, stride])[corner >= 0]
    singles = np.dstack([place.T, place])[(place >= 0) & (small | small[:, None])]
    return tiles.astype(np.uint32), singles.astype(np.uint32)


def aligned(shape: tuple[int, ...]) -> Real:
    """An empty array in which no vector of lanes straddles two cache lines."""
    size = prod(shape)
    block = np.empty(size + WIDTH)
    first = (-addressof(c_double.from_buffer(block.data)) // 8) % WIDTH
    return block[first : first + size].reshape(shape)
