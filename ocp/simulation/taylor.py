"""The integrator of verification: a Taylor series on each step, summed to rounding error.

The equation is linear, ẋ = Σⱼ aⱼ(t) Gⱼ x, and on a step each factor aⱼ is a polynomial, so the
series' terms follow from a recurrence. Steps restart at every control node, so no short pulse is
stepped over, and the terms give the state at any time in between.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from ocp import limits
from ocp.errors import InputError
from ocp.model import formula
from ocp.model.consistency import check_stiffness
from ocp.model.pulse import Pulse
from ocp.model.system import System, speeds
from ocp.numerics.arrays import Real, interval_of, merge, midpoints, subdivide
from ocp.numerics.products import stacked

# Radians per step. More needs fewer terms in all, but they grow as e^turn before they cancel.
_TURN = 5.0
_NEGLIGIBLE = 1e-15
_MOST_TERMS = 200
_DRIVE_DEGREE = 7
# A formula is first looked at on this many pieces, so a feature far narrower may go unseen.
FORMULA_PIECES = 256


@dataclass(frozen=True, eq=False)
class Solution:
    """x(t) = Σₖ terms[step, k] sᵏ, where s runs from 0 to 1 between two of the `edges`."""

    edges: Real
    terms: Real

    @cached_property
    def _widths(self) -> Real:
        return np.diff(self.edges)

    def __call__(self, times: Real) -> Real:
        """The coordinates (points, d²) at the given times."""
        step = interval_of(self.edges, times)
        position = (times - self.edges[step]) / self._widths[step]
        powers = np.vander(position, self.terms.shape[1], increasing=True)[:, None]
        states = np.empty((len(times), 1, self.terms.shape[2]))
        batch = max(1, 100_000 // self.terms[0].size)
        for first in range(0, len(times), batch):
            part = slice(first, first + batch)
            np.matmul(powers[part], self.terms[step[part]], out=states[part])
        return states[:, 0]


def integrate(system: System, start: Real, pulse: Pulse) -> Solution:
    edges = pulse.times
    if system.drives:
        edges = merge(edges, resolve_drives(system, pulse.final_time))
    turns = _turns(system, _factors(system, pulse, edges))
    check_stiffness(float(turns.sum()), "controls")
    edges = subdivide(edges, np.ceil(np.maximum(turns / _TURN, 1)).astype(int))
    terms_of_a_step = 10 + 5 * min(turns.max(), _TURN)
    if len(edges) * len(start) * terms_of_a_step > 20 * limits.TRAJECTORY_SIZE:
        raise InputError("controls", f"need {len(edges)} steps, too many at this dimension")
    factors = _factors(system, pulse, edges)[:, :, ::-1].copy()
    generators, past = stacked(system.generators), factors.shape[2]
    series = np.zeros((past + _MOST_TERMS, len(start)))
    steps, x = [], start
    for factor, turn in zip(factors, _turns(system, factors).tolist(), strict=True):
        series[past - 1] = x
        for k in range(1, _MOST_TERMS):
            term = generators.dot(factor.dot(series[k - 1 : k - 1 + past]).ravel())
            np.divide(term, k, out=series[past - 1 + k])
            # Past 2·turn each term is at most half the largest of the `past` ones before it.
            if k % 4 == 0 and k > 2 * turn:
                tail = series[k : k + past].ravel()
                if tail.dot(tail) < _NEGLIGIBLE**2:
                    break
        steps.append(series[past - 1 : past + k].copy())
        x = steps[-1].sum(axis=0)
    terms = np.zeros((len(steps), max(map(len, steps)), len(start)))
    for padded, step in zip(terms, steps, strict=True):
        padded[: len(step)] = step
    return Solution(edges, terms)


def resolve_drives(system: System, final_time: float) -> Real:
    """Edges between which each drive is a polynomial to rounding; they close in on any jump."""
    edges: Real = np.linspace(0, final_time, FORMULA_PIECES + 1)
    check = np.linspace(0, 1, 2 * _DRIVE_DEGREE)
    strength = speeds(system)[-len(system.drives) :]
    while len(edges) <= limits.INTERVALS:
        fits = _drive_polynomials(system, edges) @ polynomial.polyvander(check, _DRIVE_DEGREE).T
        misses = np.abs(fits - _drives_at(system, edges, check)).max(axis=2)
        if not np.isfinite(misses).all():
            raise InputError("drive", "must be finite at all times from 0 to T")
        widths = np.diff(edges)
        rough = (misses @ strength * widths > 1e-13) & (widths > 1e-11 * final_time)
        if not rough.any():
            return edges
        edges = subdivide(edges, 1 + rough)
    raise InputError("drive", f"varies too fast to be followed in {limits.INTERVALS} steps")


def _factors(system: System, pulse: Pulse, edges: Real) -> Real:
    """Each step's width times the polynomials aⱼ(s): (steps, terms, coefficients)."""
    count = len(system.controls)
    factors = np.zeros((len(edges) - 1, len(speeds(system)), 2))
    if system.drives:
        factors = np.pad(factors, ((0, 0), (0, 0), (0, _DRIVE_DEGREE - 1)))
        factors[:, 1 + count :] = _drive_polynomials(system, edges)
    factors[:, 0, 0] = 1
    for j, control in enumerate(system.controls, start=1):
        if pulse.interpolation == "linear":
            values = pulse.at(control.name, edges)
            factors[:, j, 0], factors[:, j, 1] = values[:-1], np.diff(values)
        else:
            factors[:, j, 0] = pulse.at(control.name, midpoints(edges))
    return factors * np.diff(edges)[:, None, None]


def _turns(system: System, factors: Real) -> Real:
    return np.abs(factors).sum(axis=2) @ speeds(system)


def _drives_at(system: System, edges: Real, positions: Real) -> Real:
    times = edges[:-1, None] + np.diff(edges)[:, None] * positions
    return np.stack([formula.evaluate(d.amplitude, times, edges[-1]) for d in system.drives], 1)


def _drive_polynomials(system: System, edges: Real) -> Real:
    count = _DRIVE_DEGREE + 1
    chebyshev = (1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2
    values = _drives_at(system, edges, chebyshev)
    vandermonde = polynomial.polyvander(chebyshev, _DRIVE_DEGREE)
    return np.linalg.solve(vandermonde, values.reshape(-1, count).T).T.reshape(values.shape)
