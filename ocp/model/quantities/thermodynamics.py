"""Energy, heat, work and entropy production. Heat and work count as positive into the system."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from ocp.errors import InputError, suggest
from ocp.formulas import Range, tree_of
from ocp.inputs.operators import spectrum
from ocp.model.checks.baths import largest_frequency, spreads
from ocp.model.domain import Domain
from ocp.model.features import Affine, Feature, VonNeumann
from ocp.model.quantities.base import Flow, Moments, Quantity, expectation_row
from ocp.model.system import System, keyed_terms
from ocp.numerics.arrays import Value, sum_rows


@dataclass(frozen=True, eq=False)
class _Energetic(Quantity):
    depends_on_terms = True

    def typical_size(self, system: System, final_time: float) -> float:
        """The width of the spectrum. With baths, wide bounds do not raise it far above kT."""
        domain = Domain(system.controls, (final_time, final_time))
        widest = largest_frequency(system, domain)
        widest = max([widest, *(largest_frequency(system, domain, b) for b in system.baths)])
        if not system.baths:
            return widest or 1.0
        low, high = domain.factor_ranges(system).T
        narrowest = spreads(system) @ np.abs(np.clip(0, low, high))
        thermal = max(1 / domain.least(tree_of(bath.beta)) for bath in system.baths)
        return float(np.clip(max(narrowest, thermal), 1e-3 * widest, widest)) or 1.0


@dataclass(frozen=True, eq=False)
class Energy(_Energetic):
    """Tr ρH(t), with the controls and the drives in H."""

    name = "energy"
    reads_controls = True

    def feature(self, system: System) -> Feature:
        zero = np.zeros((system.dimension,) * 2)
        terms = (term.hamiltonian for _, term in keyed_terms(system))
        return Affine(np.array([expectation_row(zero if h is None else h) for h in terms]))

    def combine(self, feature: Value, moments: Moments) -> Value:
        return sum_rows(feature * moments.amplitudes)

    def value_range_on(self, system: System, domain: Domain) -> Range:
        terms = (term.hamiltonian for _, term in keyed_terms(system))
        ends = np.array([(0, 0) if h is None else spectrum(h)[[0, -1]] for h in terms])
        products = ends[:, :, None] * domain.factor_ranges(system)[:, None, :]
        return float(products.min(axis=(1, 2)).sum()), float(products.max(axis=(1, 2)).sum())


@dataclass(frozen=True, eq=False)
class Heat(_Energetic):
    """∫ Tr H D(ρ) dt, the energy taken since 0 from the `bath` of that name.

    Without `bath`, it is that from all baths and jumps.
    """

    name = "heat"
    bath: Any = None

    def describe(self) -> str:
        return "heat" if self.bath is None else f"heat from {self.bath}"

    def check(self, system: System) -> None:
        names = [bath.name for bath in system.baths]
        if self.bath is not None and self.bath not in names:
            hint = suggest(self.bath, names) if names else "it has none"
            raise InputError("bath", f"must be a bath of the system, but was {self.bath!r}; {hint}")

    def flows(self, system: System) -> tuple[Flow, ...]:
        if self.bath is not None:
            return (Flow("heat", self.bath),)
        jumps = (Flow("heat", None),) * any(term.jumps for _, term in keyed_terms(system))
        return (*(Flow("heat", bath.name) for bath in system.baths), *jumps)

    def combine(self, feature: Value, moments: Moments) -> Value:
        return _total_flow(moments)


@dataclass(frozen=True, eq=False)
class Work(Energy):
    """The work done on the system since 0: the change of its energy less all heat."""

    name = "work"
    reads_start = True

    def flows(self, system: System) -> tuple[Flow, ...]:
        return Heat().flows(system)

    def combine(self, feature: Value, moments: Moments) -> Value:
        first, factors = moments.start
        return sum_rows(feature * moments.amplitudes - first * factors) - _total_flow(moments)

    def value_range_on(self, system: System, domain: Domain) -> Range:
        return -inf, inf


@dataclass(frozen=True, eq=False)
class EntropyProduction(Quantity):
    """S(t) − S(0) − Σ ∫ β dQ, over the baths."""

    name = "entropy_production"
    depends_on_terms = True
    reads_start = True

    def check(self, system: System) -> None:
        for key, term in keyed_terms(system):
            if any(jump.rate and jump.operator.any() for jump in term.jumps):
                raise InputError(
                    "quantity",
                    f"the entropy production needs a temperature for all dissipation, but "
                    f"{key or 'system.'}jumps have none. Describe them as a bath",
                )

    def feature(self, system: System) -> Feature:
        return VonNeumann(tuple(system.dims), None)

    def flows(self, system: System) -> tuple[Flow, ...]:
        return tuple(Flow("entropy", bath.name) for bath in system.baths)

    def combine(self, feature: Value, moments: Moments) -> Value:
        return feature[0, :] - moments.start[0][0, :] - _total_flow(moments)

    def value_range(self, system: System, final_time: float) -> Range:
        # Spohn's inequality holds for each bath, as long as its rates are positive.
        return -inf if system.negative_rates else 0.0, inf


def _total_flow(moments: Moments) -> Value:
    none = moments.flows is None or moments.flows.shape[0] == 0
    return 0 * moments.time if none else sum_rows(moments.flows)
