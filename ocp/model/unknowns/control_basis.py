"""How one control depends on its unknowns: linearly, c(s) = Σ weights(s) · unknowns[indices(s)].

All times s are fractions of the final time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from ocp.numerics.arrays import Index, Real, interval_of, midpoints

Shape = Callable[[Real], Real]
Stencil = tuple[Index, Real]


class ControlBasis(ABC):
    """Between two `knots` the control is close to a polynomial of low degree. Its bounds and its
    slew limit are enforced at the `places`."""

    knots: Real
    places: Real
    size: int

    @abstractmethod
    def stencil(self, fractions: Real, inside: Real) -> Stencil:
        """The indices and weights, (points, width) each.

        Each fraction is read on the interval that holds the matching point of `inside`, which
        decides the side where a control jumps. The indices depend on that interval alone.
        """

    @abstractmethod
    def fit(self, shape: Shape) -> Real:
        """The unknowns with which the control follows a function."""

    @property
    @abstractmethod
    def shares(self) -> Real:
        """The weights with which the unknowns' squares sum to about the mean of c²."""

    def values(self, unknowns: Real, fractions: Real, inside: Real) -> Real:
        """The control (..., points) for unknowns (..., size)."""
        indices, weights = self.stencil(fractions, inside)
        return (unknowns[..., indices] * weights).sum(axis=-1)


class Nodal(ControlBasis):
    """The unknowns are the control's values: at the knots if it is `linear`, else between them."""

    def __init__(self, knots: Real, linear: bool) -> None:
        self.knots, self.linear = knots, linear
        self.places = knots if linear else midpoints(knots)
        self.size = len(self.places)

    def stencil(self, fractions: Real, inside: Real) -> Stencil:
        knots, i = self.knots, interval_of(self.knots, inside)
        if not self.linear:
            return i[:, None], np.ones((len(i), 1))
        w = np.clip((fractions - knots[i]) / (knots[i + 1] - knots[i]), 0, 1)
        return np.column_stack([i, i + 1]), np.column_stack([1 - w, w])

    def fit(self, shape: Shape) -> Real:
        return shape(self.places)

    @property
    def shares(self) -> Real:
        widths = np.diff(self.knots)
        return np.convolve(widths, [0.5, 0.5]) if self.linear else widths

    def values(self, unknowns: Real, fractions: Real, inside: Real) -> Real:
        # Rounding must not take a control past its values at the nodes, and so past a bound.
        indices, weights = self.stencil(fractions, inside)
        first, last = unknowns[..., indices[:, 0]], unknowns[..., indices[:, -1]]
        between = first + weights[:, -1] * (last - first)
        between = np.where(weights[:, -1] == 1, last, between)
        return np.clip(between, np.minimum(first, last), np.maximum(first, last))


class Series(ControlBasis):
    """The unknowns are the coefficients of `count` sines, harmonics or cubic B-splines.

    A Fourier series has the order a₀, a₁, b₁, a₂, …, with aₖ cos 2πks + bₖ sin 2πks.
    """

    # Places in each half wave of the highest term.
    _PLACES = 8

    def __init__(self, kind: str, count: int) -> None:
        self.kind, self.size = kind, 2 * count + 1 if kind == "fourier" else count
        self.half_waves = {"sines": count, "fourier": 2 * count, "splines": count - 3}[kind]
        self.knots = np.linspace(0, 1, 2 * self.half_waves + 1)
        self.places = np.linspace(0, 1, self._PLACES * self.half_waves + 1)

    def stencil(self, fractions: Real, inside: Real) -> Stencil:
        weights = self.matrix(fractions)
        if self.kind != "splines":
            return np.broadcast_to(np.arange(self.size), weights.shape), weights
        indices = interval_of(self.knots[::2], inside)[:, None] + np.arange(4)
        return indices, np.take_along_axis(weights, indices, axis=1)

    def matrix(self, fractions: Real) -> Real:
        """The basis functions, (points, size)."""
        k = np.arange(self.size)
        if self.kind == "sines":
            return np.sin(np.pi * np.outer(fractions, k + 1))
        if self.kind == "fourier":
            phases = 2 * np.pi * np.outer(fractions, (k + 1) // 2)
            return np.where((k > 0) & (k % 2 == 0), np.sin(phases), np.cos(phases))
        knots = np.pad(self.knots[::2], 3, mode="edge")
        return BSpline(knots, np.eye(self.size), 3)(fractions)

    def fit(self, shape: Shape) -> Real:
        return np.linalg.lstsq(self.at_places, shape(self.places), rcond=None)[0]

    @cached_property
    def at_places(self) -> Real:
        return self.matrix(self.places)

    @property
    def shares(self) -> Real:
        return (self.at_places**2).mean(axis=0)
