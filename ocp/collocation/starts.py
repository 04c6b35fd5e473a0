"""The pulses from which descents start: the guess, and then ever other kinds of random ones."""

from itertools import cycle

import numpy as np

from ocp.collocation.grids import STRONG, transitions
from ocp.model import scales
from ocp.model.pulse import Pulse
from ocp.model.unknowns.control_basis import Shape
from ocp.model.unknowns.guess import first_guess, wave
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real

# In its units, the size of a strong rate. Any stronger would erase all that came before it.
_STRONG_RATE = 4.0


class Starts:
    """Each start is the layout's vector with a final time."""

    def __init__(self, layout: Layout, guess: Pulse | None, seed: int) -> None:
        self.layout, self._generator = layout, np.random.default_rng([seed, 1])
        self.first: Real = np.append(*first_guess(layout, guess, seed))
        self._kinds = cycle(KINDS)

    def after(self, best: Real) -> Real:
        """The next one, when the `best` descent so far has ended at these unknowns."""
        layout, generator, kind = self.layout, self._generator, next(self._kinds)
        shortest, longest = layout.problem.time_range
        final_time = longest * (max(shortest, longest / 8) / longest) ** generator.uniform()
        if kind == "s":
            rate = 1.5 ** generator.uniform(-1, 1)
            shift = generator.uniform(-0.2, 0.2)
            final_time = float(np.clip(best[layout.size] * 1.4 ** generator.uniform(-1, 1), shortest, longest))
            shapes = [lambda f, j=j: layout.values(best[:layout.size], (rate * f + shift) % 1)[j] for j in range(len(layout.controls))]
        elif kind == "w":
            final_time = float(np.clip(best[layout.size] * 1.4 ** generator.uniform(-1, 1), shortest, longest))
            middle, half = generator.uniform(0, 1), generator.uniform(0.1, 0.35)
            fresh = [_noise(layout, j, final_time, generator) for j in range(len(layout.controls))]
            shapes = [lambda f, j=j: np.where(abs(f - middle) < half, fresh[j](f), layout.values(best[:layout.size], f)[j]) for j in range(len(layout.controls))]
        else:
            kind = {"n": _noise, "t": _tones, "r": _ramps, "v": _wave}[kind]
            shapes = [kind(layout, j, final_time, generator) for j in range(len(layout.controls))]
        return np.append(layout.project(layout.fit(shapes), final_time), final_time)


KINDS = "ntrnrv"


def _wave(layout: Layout, j: int, final_time: float, generator: np.random.Generator) -> Shape:
    return wave(layout.problem, j, final_time, generator, 4 ** generator.uniform(-1, 1))


def _noise(layout: Layout, j: int, final_time: float, generator: np.random.Generator) -> Shape:
    """A broad band of frequencies, of any strength."""
    count = max(layout.bases[j].size // generator.integers(2, 6), 4)
    return _polygon(layout, j, final_time, generator.uniform(0.3, 1) * generator.uniform(-1, 1, count))


def _ramps(layout: Layout, j: int, final_time: float, generator: np.random.Generator) -> Shape:
    """A few strokes, some of which stay at a bound."""
    return _polygon(layout, j, final_time, generator.uniform(-1.5, 1.5, generator.integers(2, 8)))


def _polygon(layout: Layout, j: int, final_time: float, shares: Real) -> Shape:
    """Straight lines between evenly spaced values, for which ±1 are the bounds unless those are
    too wide to be of use."""
    low, high = scales.widest_bounds(layout.problem)[j]
    strong = _STRONG_RATE if layout.controls[j].jumps else STRONG
    reach = strong * scales.control_units(layout.problem, final_time)[j]
    low, high = np.clip(np.clip(0.0, low, high) + np.array([-reach, reach]), low, high)
    places = np.linspace(*layout.controls[j].active, len(shares))
    return lambda fractions: np.interp(np.interp(fractions, places, shares), [-1, 1], [low, high])


def _tones(layout: Layout, j: int, final_time: float, generator: np.random.Generator) -> Shape:
    """Tones that each turn a transition by about half a turn. Slow waves leave a fast system where
    it is, with no slope to follow."""
    frequencies, couplings = transitions(layout.problem.system)
    weights = np.triu(couplings[j] * (frequencies * final_time > 2 * np.pi)).ravel()
    if layout.controls[j].jumps or not weights.max() > 1e-9 * couplings[j].max():
        return _noise(layout, j, final_time, generator)
    picked = generator.choice(weights.size, 3, p=weights / weights.sum())
    duration = final_time * np.ptp(layout.controls[j].active)
    heights = np.pi * generator.uniform(0.2, 1, 3) / (couplings[j].ravel()[picked] * duration)
    phases, turns = generator.uniform(0, 2 * np.pi, 3), frequencies.ravel()[picked] * final_time
    return lambda fractions: np.cos(np.outer(fractions, turns) + phases) @ heights
