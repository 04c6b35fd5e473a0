"""The balance of energy and entropy over a whole pulse."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ocp.model.quantities import Entropy, Flow
from ocp.model.quantities.thermodynamics import Work
from ocp.numerics import search
from ocp.numerics.arrays import Real
from ocp.simulation.path import ScenarioPath
from ocp.simulation.rates import beta_of
from ocp.simulation.signals import moments_at

# Work or heat below this share of all heat, or of kT, is rounding.
_NOTHING = 1e-10


@dataclass(frozen=True)
class Ledger:
    """Heat and work from 0 to T, both positive into the system. What does not apply is None.

    heat: by the name of each bath. other_heat: from jumps that belong to no bath.
    entropy_production: S(T) − S(0) − Σ ∫ β dQ, if all dissipation has a temperature.
    power: −work/T, of a cycle.
    efficiency: of a cycle that gives work, −work over the heat that it takes in.
    coefficient_of_performance: of a cycle that takes work, and heat from its coldest bath alone,
        that heat over the work.
    carnot: the bound on whichever of these two applies.
    """

    heat: Mapping[str, float]
    work: float
    other_heat: float | None = None
    entropy_production: float | None = None
    power: float | None = None
    efficiency: float | None = None
    coefficient_of_performance: float | None = None
    carnot: float | None = None


def ledger_of(path: ScenarioPath) -> Ledger:
    system, end = path.motion.system, np.array([path.motion.pulse.final_time])
    names = [bath.name for bath in system.baths]
    heats, entropies = (
        path.currents.integrals(tuple(Flow(kind, name) for name in [*names, None]), end)[:, 0]
        for kind in ("heat", "entropy")
    )
    jumps = any(j.rate and j.operator.any() for term in path.motion.master.own for j in term.jumps)
    change = np.diff(path.reader(Entropy())(np.append(0, end)))[0]
    ledger = Ledger(
        heat=dict(zip(names, heats[:-1].tolist(), strict=True)),
        work=float(path.reader(Work())(end)[0]),
        other_heat=float(heats[-1]) if jumps else None,
        entropy_production=None if jumps else float(change - entropies.sum()),
    )
    return _as_cycle(ledger, path, heats) if path.periodic else ledger


def _as_cycle(ledger: Ledger, path: ScenarioPath, heats: Real) -> Ledger:
    """Carnot's bounds follow from Σ ∮ β dQ ≤ 0 and work = −Σ Q."""
    ledger = replace(ledger, power=-ledger.work / path.motion.pulse.final_time)
    if not ledger.heat:
        return ledger
    low, high = np.array([_beta_range(path, i) for i in range(len(ledger.heat))]).T
    thermal, steady = ledger.other_heat is None, high - low <= 1e-12 * high
    nothing = _NOTHING * max(np.abs(heats).sum(), 1 / high.max())
    if ledger.work < -nothing:
        # A bath whose temperature changes is the hot one and the cold one in turn.
        taken = [heats[i] if same else _intake(path, i) for i, same in enumerate(steady)]
        efficiency = -ledger.work / float(np.maximum([*taken, heats[-1]], 0).sum())
        carnot = float(1 - low.min() / high.max()) if thermal else None
        return replace(ledger, efficiency=efficiency, carnot=carnot)
    coldest = low == high.max()
    cooling, others = heats[:-1][coldest].sum(), np.append(heats[:-1][~coldest], heats[-1])
    if min(ledger.work, cooling) > nothing and steady.all() and (others <= nothing).all():
        sink = high[~coldest].max(initial=0.0)
        carnot = float(sink / (high.max() - sink)) if thermal else None
        performance = float(cooling / ledger.work)
        return replace(ledger, coefficient_of_performance=performance, carnot=carnot)
    return ledger


def _beta_range(path: ScenarioPath, i: int) -> tuple[float, float]:
    motion, bath = path.motion, path.motion.system.baths[i]
    if isinstance(bath.beta, float):
        return bath.beta, bath.beta

    def beta(times: Real) -> Real:
        return beta_of(bath, moments_at(motion.system, motion.pulse, times))

    edges = motion.steps.search_edges
    return -search.peaks(lambda t: -beta(t), edges)[1].max(), search.peaks(beta, edges)[1].max()


def _intake(path: ScenarioPath, i: int) -> float:
    """The heat from bath i at those times at which it flows in."""
    currents = path.currents
    edges, inwards = search.split_at_zeros(
        lambda t: currents.at(t)[i], path.motion.steps.search_edges
    )
    heat = currents.integrals((Flow("heat", currents.sources[i]),), edges)[0]
    return float(np.diff(heat)[inwards].sum())
