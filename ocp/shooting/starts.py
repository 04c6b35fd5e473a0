"""The pulses from which descents start: the guess, random ones, and variations of the best one."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ocp.discretisation.grids import STRONG, transitions
from ocp.model import scales
from ocp.model.problem import scenarios
from ocp.model.pulse import Pulse
from ocp.model.unknowns.control_basis import Shape
from ocp.model.unknowns.guess import first_guess, wave
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real

# In its units, the size of a strong rate. Any stronger would erase all that came before it.
_STRONG_RATE = 4.0
# Up to this dimension the first start is a gentle wave, which leads to smooth pulses. More levels
# need a broader band of frequencies.
_FEW_LEVELS = 6
# A free final time is drawn from this share of the longest upwards, or varied by this factor.
_SHORTEST, _VARIED = 1 / 8, 1.6


class Start(NamedTuple):
    """A layout's vector with a final time. It is `fresh` if it owes nothing to a descent."""

    layout: Layout
    z: Real
    fresh: bool
    kind: Callable[[], list[Shape]]


class Starts:
    """No kind of start is best for every problem, so they take turns, and every fourth start is of
    the kind that has won so far. A cycle is made of strokes, so its starts are mostly those."""

    def __init__(self, first: Layout, layout: Layout, guess: Pulse | None, seed: int) -> None:
        """The guess is on the layout `first`, and the other starts are on `layout`."""
        self.layout, self._random, self._count = layout, np.random.default_rng([seed, 1]), 0
        self._coarse = first.bases
        system, self._best_time = layout.problem.system, layout.problem.time_range[1]
        guessed = guess is not None or any(c.guess is not None for c in system.controls)
        gentle = guessed or system.dimension <= _FEW_LEVELS
        self._first = (
            Start(first, np.append(*first_guess(first, guess, seed)), True, self._waves)
            if gentle
            else None
        )
        self._varied = varied = self._shifted, self._rearranged, self._patched, self._rearranged
        self._cyclic = any(case.periodic for case in scenarios(layout.problem))
        if self._cyclic:
            strokes = self._strokes, self._rearranged
            kinds = [*strokes, *strokes, self._tones, *strokes, self._shifted]
        else:
            fresh = self._noise, self._tones, self._strokes, self._noise, self._waves
            kinds = [*fresh, *varied[:2], *fresh[:2], fresh[-1], *varied[2:]]
        self._kinds = cycle(kinds)

    def won(self, start: Start, z: Real) -> None:
        """Note that a start has led to the best unknowns so far."""
        self._best, self._best_time = (
            start.layout.interpolated(z, self.layout),
            z[start.layout.size],
        )
        self._winning = start.kind

    def __next__(self) -> Start:
        self._count += 1
        if self._count == 1 and self._first is not None:
            return self._first
        in_turn = self._count % 4 or self._count < 8 or self._cyclic
        kind = next(self._kinds) if in_turn else self._winning
        fresh, (shortest, longest) = kind not in self._varied, self.layout.problem.time_range
        if fresh and (self._cyclic or self._random.uniform() < 0.5):
            final_time = longest * max(shortest / longest, _SHORTEST) ** self._random.uniform()
        else:
            # A fresh pulse wastes time, so it gets more.
            final_time = self._best_time * _VARIED ** (self._random.uniform(-1, 1) + fresh)
        self._time = float(np.clip(final_time, shortest, longest))
        vector = self.layout.project(self.layout.fit(kind()), self._time)
        return Start(self.layout, np.append(vector, self._time), fresh, kind)

    def _noise(self) -> list[Shape]:
        """A broad band of frequencies, of any strength."""
        strength, coarser = self._random.uniform(0.4, 1), self._random.integers(1, 4)
        counts = (max(basis.size // int(coarser), 4) for basis in self._coarse)
        return [
            self._polygon(j, self._random.uniform(-strength, strength, n))
            for j, n in enumerate(counts)
        ]

    def _strokes(self) -> list[Shape]:
        """A few ramps, some of which stay at a bound."""
        counts = self._random.integers(2, 8, len(self.layout.bases))
        return [self._polygon(j, self._random.uniform(-1.5, 1.5, n)) for j, n in enumerate(counts)]

    def _waves(self) -> list[Shape]:
        problem, strength = self.layout.problem, 4 ** self._random.uniform(-1, 1)
        return [
            wave(problem, j, self._time, self._random, strength)
            for j in range(len(self.layout.bases))
        ]

    def _tones(self) -> list[Shape]:
        """Tones that each turn a transition by up to half a turn. Slow waves leave a fast system
        where it is, with no slope to follow."""
        shapes, (frequencies, couplings) = self._noise(), transitions(self.layout.problem.system)
        for j, control in enumerate(self.layout.controls):
            weights = np.triu(couplings[j] * (frequencies * self._time > 2 * np.pi)).ravel()
            if not control.jumps and weights.max() > 1e-9 * couplings[j].max():
                picked = self._random.choice(weights.size, 3, p=weights / weights.sum())
                areas = couplings[j].ravel()[picked] * self._time * np.ptp(control.active)
                heights, phases = np.pi * self._random.uniform([0.2, 0.0], [1.0, 2.0], (3, 2)).T
                shapes[j] = _chord(
                    heights / areas, frequencies.ravel()[picked] * self._time, phases
                )
        return shapes

    def _shifted(self) -> list[Shape]:
        """The best pulse, played faster or slower and from another time on."""
        speed, shift = 1.5 ** self._random.uniform(-1, 1), self._random.uniform(-0.2, 0.2)

        def shape(j: int) -> Shape:
            return lambda s: self.layout.values(self._best, (speed * s + shift) % 1)[j]

        return list(map(shape, range(len(self.layout.bases))))

    def _patched(self) -> list[Shape]:
        """The best pulse, with noise in place of a stretch of it."""
        middle, half, noise = self._random.uniform(), self._random.uniform(0.1, 0.35), self._noise()

        def shape(j: int) -> Shape:
            return lambda s: np.where(
                abs(s - middle) < half, noise[j](s), self.layout.values(self._best, s)[j]
            )

        return list(map(shape, range(len(noise))))

    def _rearranged(self) -> list[Shape]:
        """A few moments of the best pulse, each held for some time. Its levels are often right when
        their order and their durations are not."""
        count = self._random.integers(3, 8)
        moments = np.sort(np.arange(count) / count + self._random.uniform(0, 1 / count, count))
        levels = self.layout.values(self._best, moments)
        switches = np.cumsum(self._random.dirichlet(np.full(count, 2.0)))[:-1]
        return [partial(_held, switches, own) for own in levels]

    def _polygon(self, j: int, shares: Real) -> Shape:
        """Straight lines between evenly spaced values, for which ±1 are the bounds unless those
        are too wide to be of use."""
        problem, control = self.layout.problem, self.layout.controls[j]
        low, high = scales.widest_bounds(problem)[j]
        reach = (_STRONG_RATE if control.jumps else STRONG) * scales.control_units(
            problem, self._time
        )[j]
        ends = np.clip(np.clip(0.0, low, high) + np.array([-reach, reach]), low, high)
        places = np.linspace(control.active[0], control.active[1], len(shares))
        return lambda s: np.interp(np.interp(s, places, shares), [-1, 1], ends)


def _held(switches: Real, levels: Real, fractions: Real) -> Real:
    return levels[np.searchsorted(switches, fractions)]


def _chord(heights: Real, turns: Real, phases: Real) -> Shape:
    return lambda s: np.cos(np.outer(s, turns) + phases) @ heights
