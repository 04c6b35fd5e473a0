"""The costs and constraints of one scenario, for a whole population."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from ga.integrator import STAGES, integrate
from ga.peaks import highest
from ocp.model import formula
from ocp.model.features import Feature, SquaredNorm
from ocp.model.layout import Layout
from ocp.model.quantities import Moments, Quantity, same_quantity
from ocp.model.scenario import Scenario
from ocp.model.system import amplitudes
from ocp.model.terms import INITIAL, Constraint, Cost, level_at, levels, penalty, signs_of
from ocp.numerics.arrays import Index, Real, midpoints

_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(3)
_SAMPLES = np.array([0, 1 / 2])
# A quantity that reads the controls can jump at a node, so it is sampled on both sides.
_TWO_SIDED_SAMPLES = np.array([1e-9, 1 / 3, 2 / 3, 1 - 1e-9])
# Some features work on hundreds of times the memory of their states.
_BATCH_NUMBERS = 50_000


class Gauge:
    """A quantity on one scenario, with what is worth building only once."""

    def __init__(self, quantity: Quantity, scenario: Scenario) -> None:
        self.quantity, self._scenario = quantity, scenario
        self.feature: Feature = quantity._feature(scenario.system)

    @cached_property
    def initial(self) -> float:
        return self._scenario.initial(self.quantity)


def gauges_for(
    terms: Iterable[Cost | Constraint], scenario: Scenario
) -> dict[Cost | Constraint, Gauge]:
    """Terms about one quantity share a gauge, so that it is sampled once for them all."""
    found: dict[Cost | Constraint, Gauge] = {}
    for term in terms:
        known = (gauge for gauge in found.values() if same_quantity(gauge.quantity, term.quantity))
        found[term] = next(known, None) or Gauge(term.quantity, scenario)
    return found


class Reading:
    """Integrates the individuals (`vectors`, `final_times`); each method gives a value for each."""

    def __init__(
        self,
        layout: Layout,
        scenario: Scenario,
        vectors: Real,
        final_times: Real,
        edges: Real,
        *,
        dense: bool,
        rounds: int,
    ) -> None:
        self.layout, self.system, self.rounds = layout, scenario.system, rounds
        self.vectors, self.final_times, self.edges = vectors, final_times, edges
        self.everyone = np.arange(len(vectors))
        self._sampled: dict[Gauge, tuple[Real, Real]] = {}
        generators, factors = self._equation()
        self.paths = integrate(generators, scenario.start, edges, factors, dense)

    def cost(self, cost: Cost, gauge: Gauge) -> Real:
        level = next(iter(levels(cost).values()), 0.0)
        if cost.when == "max" and levels(cost):
            floor = 0.0 if cost.target is None else -np.inf
            excess = np.max(self.excesses(cost, gauge, floor), axis=0)
            return cost.weight * penalty(cost, signs_of(next(iter(levels(cost))))[0] * excess)

        def price(values: Real, who: Index, fractions: Real) -> Real:
            return penalty(cost, values - self._level(level, gauge, who, fractions))

        if cost.when == "integral":
            fractions, values = self._in_every_step(gauge, (_GAUSS_POINTS + 1) / 2)
            weights = np.outer(np.diff(self.edges), _GAUSS_WEIGHTS / 2).ravel()
            mean = weights @ price(values, self.everyone, fractions[:, None])
            return cost.weight * mean * self.final_times
        return cost.weight * self._worst(cost, gauge, [price], -np.inf)[0]

    def excesses(self, term: Cost | Constraint, gauge: Gauge, floor: float = 0.0) -> list[Real]:
        """For each side of each level, how far the quantity is past it; negative if it is not."""

        def side(level: formula.Signal, sign: int) -> Callable[[Real, Index, Real], Real]:
            return lambda values, who, at: sign * (values - self._level(level, gauge, who, at))

        sides = [side(level, s) for key, level in levels(term).items() for s in signs_of(key)]
        return self._worst(term, gauge, sides, floor)

    def final_feature(self, gauge: Gauge) -> Real:
        """The offsets from the state of a distance at the final time, (size, individuals)."""
        assert isinstance(gauge.feature, SquaredNorm)
        return gauge.feature.offsets.value(self.paths.final).T

    def _worst(
        self,
        term: Cost | Constraint,
        gauge: Gauge,
        measures: list[Callable[[Real, Index, Real], Real]],
        floor: float,
    ) -> list[Real]:
        """Each measure of the quantity at the final time, or its maximum over all times."""
        if term.when == "final":
            end = np.ones(len(self.everyone))
            values = self._read(gauge, self.paths.final, self.everyone, end)
            return [measure(values, self.everyone, end) for measure in measures]
        if gauge not in self._sampled:
            self._sampled[gauge] = self._samples(gauge)
        fractions, values = self._sampled[gauge]

        def peak(measure: Callable[[Real, Index, Real], Real]) -> Real:
            return highest(
                lambda who, at: measure(self._at(gauge, who, at), who, at),
                fractions,
                measure(values, self.everyone, fractions[:, None]),
                floor,
                self.rounds,
            )

        return [peak(measure) for measure in measures]

    def _samples(self, gauge: Gauge) -> tuple[Real, Real]:
        positions = _TWO_SIDED_SAMPLES if gauge.quantity.reads_controls else _SAMPLES
        fractions, values = self._in_every_step(gauge, positions)
        # Samples just inside the ends show a peak that lies before their next neighbours.
        more = np.setdiff1d([1e-2 * self.edges[1], 1 - 1e-2 * (1 - self.edges[-2]), 1], fractions)
        extra = self._at(gauge, *self._everyone_at(more))
        fractions, order = np.unique(np.append(fractions, more), return_index=True)
        return fractions, np.vstack([values, extra.reshape(len(more), -1)])[order]

    def _in_every_step(self, gauge: Gauge, positions: Real) -> tuple[Real, Real]:
        """The fractions (points,) at these positions, and the quantity (points, individuals)."""
        fractions = (self.edges[:-1, None] + np.diff(self.edges)[:, None] * positions).ravel()
        who, at = self._everyone_at(fractions)
        states = self.paths.in_every_step(positions).reshape(len(at), -1)
        return fractions, self._read(gauge, states, who, at).reshape(len(fractions), -1)

    def _everyone_at(self, fractions: Real) -> tuple[Index, Real]:
        return np.tile(self.everyone, len(fractions)), np.repeat(fractions, len(self.everyone))

    def _at(self, gauge: Gauge, who: Index, fractions: Real) -> Real:
        return self._read(gauge, self.paths.at(who, fractions), who, fractions)

    def _read(self, gauge: Gauge, states: Real, who: Index, fractions: Real) -> Real:
        finals, factors = self.final_times[who], None
        if gauge.quantity.reads_controls:
            controls = np.empty((len(self.layout.controls), len(who)))
            for j in range(len(controls)):
                a, b, w = _between(self.layout, j, fractions, fractions)
                controls[j] = (1 - w) * self.vectors[who, a] + w * self.vectors[who, b]
            factors = amplitudes(self.system, controls, fractions * finals, finals)
        moments = Moments(fractions * finals, finals, factors)
        batches = np.array_split(states, min(1 + states.size // _BATCH_NUMBERS, len(states)))
        feature = np.concatenate([gauge.feature.value(batch) for batch in batches])
        return gauge.quantity._combine(feature.T, moments)

    def _level(self, level: formula.Signal, gauge: Gauge, who: Index, fractions: Real) -> Real:
        finals, initial = self.final_times[who], gauge.initial if level == INITIAL else 0.0
        return level_at(level, fractions * finals, finals, initial)

    def _equation(self) -> tuple[Real, Real]:
        """The generators and factors of `integrate`. Controls that never vary join the drift."""
        edges, generators = self.edges, self.system.generators
        durations = np.outer(np.diff(edges), self.final_times)[:, None]
        first, last = (
            self.layout.values(self.vectors, at, midpoints(edges)).transpose(0, 2, 1)[:, :, None]
            for at in (edges[:-1], edges[1:])
        )
        drift, terms = generators[0], []
        for generator, a, b in zip(generators[1:], first, last, strict=False):
            if a.min() == a.max() == b.min() == b.max():
                drift = drift + a.min() * generator
            else:
                terms.append((generator, a + (b - a) * STAGES[:, None]))
        fractions = edges[:-1, None] + np.diff(edges)[:, None] * STAGES
        for generator, drive in zip(generators[1 + len(first) :], self.system.drives, strict=True):
            times = fractions[:, :, None] * self.final_times
            terms.append((generator, formula.evaluate(drive.amplitude, times, self.final_times)))
        factors = np.empty((len(durations), len(STAGES), 1 + len(terms), len(self.vectors)))
        factors[:, :, 0] = durations
        for j, (_, amplitude) in enumerate(terms, start=1):
            np.multiply(amplitude, durations, out=factors[:, :, j])
        return np.array([drift, *(generator for generator, _ in terms)]), factors


def _between(layout: Layout, j: int, fractions: Real, inside: Real) -> tuple[Real, Real, Real]:
    shape = np.broadcast(fractions, inside).shape
    indices, weights = layout.stencil(
        j, *(a.ravel() for a in np.broadcast_arrays(fractions, inside))
    )
    w = weights[:, -1] * layout.linear
    return indices[:, 0].reshape(shape), indices[:, -1].reshape(shape), w.reshape(shape)
