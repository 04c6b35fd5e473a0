"""The solution of one run of the integrator, at any time and in bounded memory.

The run keeps only the vectors at the start of some blocks of steps. A block's terms are worked
out again when a time within it is asked for, and the latest blocks stay at hand.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ocp.numerics.arrays import Index, Real, interval_of
from ocp.simulation import taylor
from ocp.simulation.equations import EquationForm
from ocp.simulation.steps import Steps, require_room

# In numbers of 8 bytes: the terms of a block, the blocks at hand, and the kept starts.
_BLOCK = 2**21
_AT_HAND = 2**24
_STARTS = 2**24
# The operations of one call of a kernel: a fifth of a second, so that signals are heard.
_CALL = 200_000_000


class Solution:
    """`expand` turns the vectors (points, size, count) into coordinates (points, …)."""

    def __init__(
        self, equation: EquationForm, steps: Steps, start: Real, expand: Callable[[Real], Real]
    ) -> None:
        self._equation, self._steps, self._expand = equation, steps, expand
        self.edges, self._count = steps.edges, start.shape[1]
        x: Real = np.zeros((len(start), equation.lanes(self._count)))
        x[:, : self._count] = start
        expected = int(12 + 4 * steps.step_norms.sum(axis=1).max())
        require_room((expected + 2 * steps.step_norms.shape[1]) * x.size, f"{self._count} vectors")
        self._length = max(
            1, min(_BLOCK // x.size, _CALL // (equation.work * x.shape[1])) // expected
        )
        blocks = -(-len(steps.step_norms) // self._length)
        stride = -(-blocks * x.size // _STARTS)
        self._starts: dict[int, Real] = {}
        self._offsets: list[Index] = []
        self._terms: dict[int, Real] = {}
        for block in range(blocks):
            if block % stride == 0:
                self._starts[block] = x.copy()
            counts = equation.advance(steps, self._part(block), x)
            self._offsets.append(np.concatenate([[0], np.cumsum(counts)]))
        self._end, self._next = x, (blocks, x)

    def __call__(self, times: Real) -> Real:
        """The coordinates (points, …) at the given times."""
        return self._expand(self._vectors(times, slope=False))

    def velocity(self, times: Real) -> Real:
        """The coordinates' derivatives in time. Where they jump, the later one holds."""
        x, slope = self._vectors(times, slope=False), self._vectors(times, slope=True)
        size = np.abs(slope).max(axis=(1, 2), keepdims=True) + 1e-300
        # The coordinates are at most quadratic in the vectors, so this difference is exact.
        return (self._expand(x + slope / size) - self._expand(x - slope / size)) * size[:, 0] / 2

    def _vectors(self, times: Real, slope: bool) -> Real:
        if len(times) == 1 and not slope and times[0] in (0, self.edges[-1]):
            return (self._end if times[0] else self._starts[0])[None, :, : self._count]
        step = interval_of(self.edges, times)
        widths = self._steps.widths[step]
        positions = (times - self.edges[step]) / widths
        out = np.empty((len(times), self._end.size))
        if len(self._offsets) == 1:
            taylor.evaluate(self._block(0), self._offsets[0], step, positions, slope, out)
        else:
            order = np.argsort(step, kind="stable")
            block, within = np.divmod(step[order], self._length)
            for first, last in pairwise(np.flatnonzero(np.diff(block, prepend=-1, append=-1))):
                b, chosen, part = (
                    int(block[first]),
                    order[first:last],
                    np.empty_like(out[first:last]),
                )
                terms, offsets = self._block(b), self._offsets[b]
                taylor.evaluate(terms, offsets, within[first:last], positions[chosen], slope, part)
                out[chosen] = part
        if slope:
            out /= widths[:, None]
        return out.reshape(len(times), *self._end.shape)[:, :, : self._count]

    def _block(self, block: int) -> Real:
        if block not in self._terms:
            # Searches pass over the path in order, again and again, so the early blocks are kept.
            while self._terms and sum(terms.size for terms in self._terms.values()) > _AT_HAND:
                self._terms.popitem()
            first = max(b for b in self._starts if b <= block)
            first, x = (
                self._next if first < self._next[0] <= block else (first, self._starts[first])
            )
            x, terms = x.copy(), np.empty((self._offsets[block][-1], x.size))
            for earlier in range(first, block):
                self._equation.advance(self._steps, self._part(earlier), x)
            self._equation.advance(self._steps, self._part(block), x, terms)
            self._terms[block], self._next = terms, (block + 1, x)
        return self._terms[block]

    def _part(self, block: int) -> slice:
        return slice(block * self._length, (block + 1) * self._length)
