"""The pulses from which descents start: the guess, a random field, and the incumbent perturbed.

The random field joins independent uniform values by straight lines. Their number sets its
bandwidth, from a few strokes up to one for each node. Its amplitude ranges from 3/8 to 3/2 of the
bounds, at which it is cut off. No one choice suits every problem, so successive starts spread both
evenly, by a Kronecker sequence.

The perturbation is a random change of time: the levels of a good pulse are often right when their
durations and their order are not.
"""

import numpy as np

from ocp.discretisation.grids import STRONG
from ocp.model import scales
from ocp.model.problem import scenarios
from ocp.model.pulse import Pulse
from ocp.model.unknowns.control_basis import Shape
from ocp.model.unknowns.guess import first_guess
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real
from ocp.optimisation.state import PrimalDual

# In its units, the size of a strong rate. Any stronger would erase all that came before it.
_STRONG_RATE = 4.0
# Up to this dimension the first start is a gentle wave, which leads to smooth pulses. More levels
# need a broader band of frequencies.
_FEW_LEVELS = 6
# The first bandwidth and amplitude, as shares of their ranges, and the steps of their sequence.
# These are the inverse powers of the plastic number, which fill a square most evenly.
_FIRST, _STEPS = np.array([0.8, 0.3]), 1.324718 ** np.array([-1.0, -2.0])
# A free final time is drawn from this share of the longest upwards.
_SHORTEST = 1 / 8
# A perturbation stretches time by up to this factor.
_STRETCH = 1.6


class StartingPulses:
    """Each start is a layout, and its vector followed by a final time."""

    def __init__(self, first: Layout, layout: Layout, guess: Pulse | None, seed: int) -> None:
        """The guess is on the layout `first`, and the other starts are on `layout`."""
        self.layout, self._random = layout, np.random.default_rng([seed, 1])
        self._sizes, system = [basis.size for basis in first.bases], layout.problem.system
        if any(case.periodic for case in scenarios(layout.problem)):
            # A cycle is made of a few strokes.
            self._sizes = [0] * len(self._sizes)
        guessed = guess is not None or any(c.guess is not None for c in system.controls)
        gentle = guessed or system.dimension <= _FEW_LEVELS
        self._guess = [(first, np.append(*first_guess(first, guess, seed)))] if gentle else []
        self._count = 0

    def random(self) -> tuple[Layout, Real]:
        if self._guess:
            return self._guess.pop()
        shortest, longest = self.layout.problem.time_range
        final_time = longest * max(shortest / longest, _SHORTEST) ** self._random.uniform()
        band, strength = (_FIRST + self._count * _STEPS) % 1
        self._count += 1
        shapes = [
            self._field(j, final_time, 3 + int(max(size - 2, 5) * band**2), 3 / 8 * 4**strength)
            for j, size in enumerate(self._sizes)
        ]
        return self._start(shapes, final_time)

    def perturbed(self, best: PrimalDual) -> tuple[Layout, Real]:
        """Equal parts of the pulse get random lengths, and all of it is stretched and shifted."""
        layout, z, random = best.program.layout, best.point.z, self._random
        longer, faster = _STRETCH ** random.uniform(-1, 1, 2)
        edges = np.append(0, np.cumsum(random.dirichlet(np.full(random.integers(3, 8), 2.0))))
        sources = faster * np.linspace(0, 1, len(edges)) + random.uniform(-0.2, 0.2)

        def shape(j: int) -> Shape:
            return lambda s: layout.values(z[: layout.size], np.interp(s, edges, sources) % 1)[j]

        final_time = float(np.clip(longer * z[layout.size], *layout.problem.time_range))
        return self._start(list(map(shape, range(len(self._sizes)))), final_time)

    def _start(self, shapes: list[Shape], final_time: float) -> tuple[Layout, Real]:
        vector = self.layout.project(self.layout.fit(shapes), final_time)
        return self.layout, np.append(vector, final_time)

    def _field(self, j: int, final_time: float, count: int, amplitude: float) -> Shape:
        """An amplitude of 1 reaches the bounds, unless those are too wide to be of use."""
        problem, control = self.layout.problem, self.layout.controls[j]
        unit = scales.control_units(problem, final_time)[j]
        reach = unit * (_STRONG_RATE if control.jumps else STRONG)
        low, high = scales.widest_bounds(problem)[j]
        ends = np.clip(np.clip(0.0, low, high) + np.array([-reach, reach]), low, high)
        places = np.linspace(control.active[0], control.active[1], count)
        shares = self._random.uniform(-amplitude, amplitude, count)
        return lambda s: np.interp(np.interp(s, places, shares), [-1, 1], ends)
