"""A bath's rates, and the proof that a step hides nothing of them.

A jump that lowers the energy by ω, of either sign, has the rate

    γ(ω) = Γ(|ω|)/(1 ∓ exp(−β|ω|)) × (1 if ω > 0, else exp(−β|ω|)),

with the upper sign for bosons. That is Γ(1 ± n) downwards and Γn upwards.

Samples show whether γ is a polynomial on a step only if it can have no feature between them. So
Γ and β must be analytic, and not much larger, in a disc around the range of each of their
variables; βω must change little, unless n is negligible; and ω must keep its sign.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocp import formulas
from ocp.errors import InputError
from ocp.formulas.bounds import Ball, Region, bound
from ocp.formulas.tree import variables_of
from ocp.model.bath import Bath
from ocp.model.quantities import Moments
from ocp.numerics import chebyshev
from ocp.numerics.arrays import Index, Mask, Real
from ocp.simulation.formula_pulse import TOLERANCE
from ocp.simulation.signals import require_finite
from ocp.simulation.steps import series_of

# A boson's rate at ω = 0 is its limit, which is read at this share of kT, or of 1/T.
_FLOOR = 1e-11
# A formula may change by this many times its size within the disc.
_GROWTH = 10.0
# How far βω may change on a step, and from where on exp(−βω) is below rounding.
_THERMAL_STEP, _FROZEN = 8.0, 36.0
# A step narrower than this share of T may err in proportion more: kinks and jumps end so.
_NARROW = 1e-2
_MOST_PARTS = 8


def beta_of(bath: Bath, moments: Moments) -> Real:
    beta = formulas.evaluate(bath.beta, moments.time, moments.final_time, moments.controls)
    if not (beta > 0).all():
        where = moments.time[~(beta > 0)][0]
        cause = f"is not above 0 at t = {where:g} under these controls"
        raise InputError(f"baths.{bath.name}.beta", cause)
    return beta


def rates_of(bath: Bath, omega: Real, moments: Moments, coupled: Mask | None = None) -> Real:
    """γ(ω) for frequencies (points, transitions); zero where they are not `coupled`."""
    beta = beta_of(bath, moments)[:, None]
    size = np.maximum(np.abs(omega), _floor(beta, moments))
    named = {name: row[:, None] for name, row in moments.controls.items()} | {"omega": size}
    gamma = formulas.evaluate(bath.rate, moments.time[:, None], moments.final_time, named)
    with np.errstate(all="ignore"):
        boltzmann = np.exp(-beta * size)
        down = gamma / (-np.expm1(-beta * size) if bath.statistics == "bose" else 1 + boltzmann)
        rates = np.where(omega > 0, down, down * boltzmann)
    rates = rates if coupled is None else np.where(coupled, rates, 0.0)
    require_finite(rates, moments.time, f"baths.{bath.name}.rate")
    return rates


class Resolver:
    """Judges the steps of one bath along one pulse. Errors count against the largest rate seen."""

    def __init__(self, bath: Bath) -> None:
        self._bath = bath
        self._largest = {"values": 0.0, "rate": 0.0, "beta": 0.0}

    def judge(
        self, start: Real, end: Real, moments: Moments, omega: Real, coupled: Mask, values: Real
    ) -> tuple[Index, Real]:
        """The `parts` and `cuts` of a `Survey`.

        `moments`, `omega`, `coupled` and the `values` that must be polynomials have a row for
        each Chebyshev point of each step.
        """
        count, width = len(start), end - start

        def by_step(rows: Any) -> Any:
            return rows.reshape(count, len(rows) // count, -1).transpose(0, 2, 1)

        allowed = TOLERANCE * np.maximum(1, _NARROW * moments.final_time / width)
        tails = np.abs(series_of(by_step(values))[..., -2:]).max(axis=(1, 2))
        excess = tails / self._size("values", values) / allowed
        # The tail falls as this power of the width, once the step is narrow enough.
        wanted = np.ceil(1.1 * excess ** (1 / (len(values) // count - 2)))
        parts = np.where(excess > 1, np.clip(wanted, 2, _MOST_PARTS), 1).astype(int)

        named = {"t": moments.time, **moments.controls, "omega": omega}
        series = {name: series_of(by_step(rows)) for name, rows in named.items()}
        doubt, crossing = self._doubt(series, moments, omega, coupled)
        doubtful = (doubt * by_step(coupled).any(axis=2)).max(axis=1) > allowed
        parts[doubtful] = np.maximum(parts[doubtful], _MOST_PARTS // 2)

        first, last = chebyshev.ends(series["omega"])
        step, which = np.nonzero(crossing & (first * last < 0) & (parts > 1)[:, None])
        share = first[step, which] / (first - last)[step, which]
        # Past this the edges of a step are hardly different numbers.
        parts[width < 1e-14 * moments.final_time] = 1
        return parts, (start[step] + share * width[step])[parts[step] > 1]

    def _doubt(
        self, series: Mapping[str, Real], moments: Moments, omega: Real, coupled: Mask
    ) -> tuple[Real, Mask]:
        """For each step and transition: the share of the rate that samples might miss, and
        whether ω may change its sign."""
        bath, final = self._bath, np.float64(moments.final_time)
        balls = {name: _ball(each) for name, each in series.items()} | {"T": Ball(final, final)}
        beta = beta_of(bath, moments)
        heat, doubt = self._bounded("beta", balls, beta)

        signed, floor = balls["omega"], _floor(beta.max(), moments)
        crossing = np.minimum(-signed.low, signed.high) > 1e-9 * signed.radius + floor
        low, high = np.maximum(signed.smallest, floor), np.maximum(signed.largest, floor)
        named = {name: row[:, None] for name, row in moments.controls.items()}
        named["omega"] = np.maximum(np.abs(omega), floor)
        gamma = formulas.evaluate(bath.rate, moments.time[:, None], final, named)
        balls["omega"] = Ball(low, high, high - low)
        rate, more = self._bounded("rate", balls, np.where(coupled, gamma, 0.0))
        if "omega" in formulas.names_in(bath.rate):
            more = np.maximum(more, crossing * self._spread("rate", rate))

        least, most = heat.low * low, heat.high * high
        steep = (most - least > _THERMAL_STEP) & (least < _FROZEN)
        return np.maximum(np.maximum(doubt, more), steep), crossing

    def _bounded(self, key: str, balls: Mapping[str, Ball], samples: Real) -> tuple[Ball, Real]:
        """Bounds on the bath's formula `key`, and its relative spread where it is not analytic."""
        tree, size = formulas.tree_of(getattr(self._bath, key)), self._size(key, samples)
        with np.errstate(all="ignore"):
            ball = bound(tree, Region(balls, rounding=0.0, flatness=1 / TOLERANCE, switches=True))
            if not variables_of(tree):
                return ball, np.zeros(1)
            return ball, np.where(ball.radius <= _GROWTH * size, 0.0, self._spread(key, ball))

    def _spread(self, key: str, ball: Ball) -> Real:
        with np.errstate(all="ignore"):
            return np.fmin((ball.high - ball.low) / self._largest[key], 1.0)

    def _size(self, key: str, values: Real) -> float:
        self._largest[key] = max(self._largest[key], float(np.abs(values).max()), 1e-300)
        return self._largest[key]


def _ball(series: Real) -> Ball:
    """The range of Chebyshev series, with a disc of that range's width around each value."""
    spread = np.abs(series[..., 1:]).sum(axis=-1)
    return Ball(series[..., 0] - spread, series[..., 0] + spread, 2 * spread)


def _floor(beta: Real, moments: Moments) -> Real:
    return _FLOOR / np.maximum(beta, moments.final_time)
