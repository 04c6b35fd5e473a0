"""How small a part of a quantity's range a problem can span. Tolerances refer to that part.

A Lindblad equation never increases a trace distance. So, with G(t) the full generator,

    ‖ρ(t) − I/d‖₁ ≤ ‖ρ(0) − I/d‖₁ + ∫ ‖G(t) I/d‖₁ dt            (the polarisation)

and two pulses lead to states that differ by at most about that, times

    T Σⱼ ‖Gⱼ‖ · (the width of the bounds of control j)            (the leverage).
"""

from typing import NamedTuple

import numpy as np

from ocp import formulas
from ocp.formulas import tree_of
from ocp.inputs.operators import spectrum
from ocp.model.bath import Bath
from ocp.model.checks.baths import largest_frequency
from ocp.model.domain import Domain
from ocp.model.lindblad import Lindbladian
from ocp.model.scenario import Scenario
from ocp.model.system import System, keyed_terms, signals_of, speeds

# A share above this counts as 1, so that ordinary problems keep the quantities' own units.
SMALL = 0.01
# One below this is zero but for rounding. Nothing moves then, and any unit will do.
_NONE = 1e-14


class Reach(NamedTuple):
    """Shares of the space of states, each 1 unless it is small.

    motion: how far any pulse can take the state from its start, as a share of the polarisation.
    """

    polarisation: float
    leverage: float
    motion: float


def reach_of(scenario: Scenario, domain: Domain) -> Reach:
    system, (shortest, longest) = scenario.system, domain.time_range
    ranges = domain.factor_ranges(system)
    sizes, widths = np.abs(ranges).max(axis=1), np.ptp(ranges, axis=1)
    count = len(domain.controls)
    steered = any(map(formulas.names_in, signals_of(system).values()))
    leverage = motion = 1.0
    # Baths follow the levels, and a cycle adds up the effects of many periods.
    if not (system.baths or scenario.periodic):
        motion = longest * speeds(system) @ sizes
        moved = [j for j in range(1, len(sizes)) if j <= count or steered]
        leverage = longest * speeds(system)[moved] @ widths[moved]
        leverage += (longest - shortest) * speeds(system) @ sizes
    shares = _polarisation(scenario, domain), leverage, motion
    return Reach(*(float(share) if _NONE < share < SMALL else 1.0 for share in shares))


def _polarisation(scenario: Scenario, domain: Domain) -> float:
    system, rho = scenario.system, scenario.initial_state
    if rho is None or system.negative_rates:
        return 1.0
    mixed = np.diag(np.full(len(rho), 1 / len(rho), dtype=complex))
    # The Hilbert–Schmidt norm is the smaller one, and needs no eigenvalues.
    if np.linalg.norm(rho - mixed) >= SMALL:
        return 1.0
    terms = (Lindbladian.of(term, len(rho)) for _, term in keyed_terms(system))
    pumps = [np.abs(spectrum(term.on(mixed))).sum() for term in terms]
    rate = np.abs(domain.factor_ranges(system)).max(axis=1) @ pumps
    rate += sum(_pump(bath, system, domain) for bath in system.baths)
    return float(np.abs(spectrum(rho - mixed)).sum() + domain.time_range[1] * rate)


def _pump(bath: Bath, system: System, domain: Domain) -> float:
    """A bound on ‖D(I/d)‖₁. The rates down and up differ by Γ, or Γ tanh(βω/2) for fermions."""
    top = largest_frequency(system, domain, bath)
    rate = domain.extremes(tree_of(bath.rate), {"omega": (1e-9 * top, top)})[1]
    if bath.statistics == "fermi":
        rate *= np.tanh(domain.extremes(tree_of(bath.beta))[1] * top / 2)
    return float(rate * np.linalg.norm(bath.coupling) ** 2 / system.dimension)
