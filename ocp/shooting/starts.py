"""The pulses from which descents start: the guess, a random field, and the incumbent perturbed."""

import numpy as np

from ocp.discretisation.grids import STRONG
from ocp.model import scales
from ocp.model.pulse import Pulse
from ocp.model.unknowns.control_basis import Shape
from ocp.model.unknowns.guess import first_guess
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real
from ocp.optimisation.state import PrimalDual
from ocp.shooting.settings import SETTINGS

# In its units, the size of a strong rate. Any stronger would erase all that came before it.
_STRONG_RATE = 4.0
# Up to this dimension the first start is a gentle wave, which leads to smooth pulses. More levels
# need a broader band of frequencies.
_FEW_LEVELS = 6


class Starts:
    """Each start is a layout, and its vector followed by a final time."""

    def __init__(self, first: Layout, layout: Layout, guess: Pulse | None, seed: int) -> None:
        """The guess is on the layout `first`, and the other starts are on `layout`."""
        self.layout, self._random = layout, np.random.default_rng([seed, 1])
        self._sizes, system = [basis.size for basis in first.bases], layout.problem.system
        guessed = guess is not None or any(c.guess is not None for c in system.controls)
        gentle = guessed or system.dimension <= _FEW_LEVELS
        self._guess = [(first, np.append(*first_guess(first, guess, seed)))] if gentle else []
        self._count = 0

    def random(self) -> tuple[Layout, Real]:
        if self._guess:
            return self._guess.pop()
        shortest, longest = self.layout.problem.time_range
        final_time = longest * max(shortest / longest, 1 / 8) ** self._random.uniform()
        band = (0.75 + 0.618034 * self._count) % 1
        self._count += 1
        return self._start(self._field(final_time, band), final_time)

    def perturbed(self, best: PrimalDual) -> tuple[Layout, Real]:
        layout, z, rng = best.program.layout, best.point.z, self._random
        final_time = z[layout.size] * 1.6 ** rng.uniform(-1, 1)
        final_time = float(np.clip(final_time, *layout.problem.time_range))
        field = self._field(final_time, rng.uniform())
        middle, half = rng.uniform(), rng.uniform(0.1, 0.35)
        speed, shift = 1.5 ** rng.uniform(-1, 1), rng.uniform(-0.2, 0.2)
        a = rng.uniform(0.2, 0.6)
        m = rng.integers(3, 8)
        knots = np.append(0, np.cumsum(rng.dirichlet(np.full(m, 2.0))))

        def old(j, s):
            return layout.values(z[: layout.size], s)[j]

        def shape(j: int) -> Shape:
            return {
                "patch": lambda s: np.where(abs(s - middle) < half, field[j](s), old(j, s)),
                "shift": lambda s: old(j, (speed * s + shift) % 1),
                "mix": lambda s: (1 - a) * old(j, s) + a * field[j](s),
                "warp": lambda s: old(j, np.interp(s, knots, np.linspace(0, 1, m + 1))),
                "both": lambda s: np.where(
                    abs(s - middle) < half / 2, field[j](s), old(j, (speed * s + shift) % 1)
                ),
                "shiftmix": lambda s: (
                    (1 - a / 2) * old(j, (speed * s + shift) % 1) + a / 2 * field[j](s)
                ),
            }[SETTINGS.pert]

        return self._start(list(map(shape, range(len(field)))), final_time)

    def _start(self, shapes: list[Shape], final_time: float) -> tuple[Layout, Real]:
        vector = self.layout.project(self.layout.fit(shapes), final_time)
        return self.layout, np.append(vector, final_time)

    def _field(self, final_time: float, band: float) -> list[Shape]:
        problem, strength = self.layout.problem, 0.4 * 3.75 ** self._random.uniform()
        units, bounds = scales.control_units(problem, final_time), scales.widest_bounds(problem)

        def polygon(j: int) -> Shape:
            control, (low, high) = self.layout.controls[j], bounds[j]
            reach = (_STRONG_RATE if control.jumps else STRONG) * units[j]
            ends = np.clip(np.clip(0.0, low, high) + np.array([-reach, reach]), low, high)
            count = 3 + int(max(self._sizes[j] - 2, 5) * band**SETTINGS.band)
            places = np.linspace(control.active[0], control.active[1], count)
            shares = self._random.uniform(-strength, strength, count)
            return lambda s: np.interp(np.interp(s, places, shares), [-1, 1], ends)

        return list(map(polygon, range(len(units))))
