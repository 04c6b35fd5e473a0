"""A thermal bath on levels that keep their eigenvectors, as terms with formulas for factors.

Transitions with the same Bohr frequency ω(t) form one jump A. With ω counted with its sign, so that
levels keep their identity through a crossing, the bath adds

    r(ω) D[A] + r(−ω) D[A†],    r(ω) = Γ(|ω|) (1 ± n(ω)) for ω > 0, and Γ(|ω|) n(|ω|) for ω < 0,

and gives the heat Q̇ = −ω r(ω) ⟨A†A⟩ + ω r(−ω) ⟨AA†⟩.
"""

from collections.abc import Collection, Iterator
from typing import Any

import casadi as ca
import numpy as np

from ocp import formulas, limits
from ocp.dynamics.coefficients import ControlSymbols
from ocp.dynamics.term import Term, in_basis
from ocp.errors import InputError
from ocp.inputs.operators import is_diagonal
from ocp.model.bath import Bath
from ocp.model.domain import Domain
from ocp.model.levels import SAME, common_basis, level_terms
from ocp.model.quantities import Flow
from ocp.model.system import System, amplitudes
from ocp.numerics.arrays import Complex, Real, Value, library

# |ω| is rounded off within this share of the largest frequency, so that r is smooth at a crossing.
_ROUNDED = 1e-7
# Two frequencies are one function of time if they agree at so many random times and controls.
_SAMPLES = 64


def sampled_factors(system: System, domain: Domain) -> Real:
    """The generators' factors (terms, samples) at random times and controls."""
    shares = np.random.default_rng(0).uniform(size=(len(system.controls) + 2, _SAMPLES))
    return amplitudes(system, *domain.point(shares))


def fixed_basis(hamiltonians: Complex, ranges: Real) -> Complex | None:
    """The eigenvectors of Σ aⱼHⱼ if they are the same for all factors aⱼ within their `ranges`."""
    varied = ranges[:, 0] < ranges[:, 1]
    constant = np.tensordot(ranges[~varied, 0], hamiltonians[~varied], 1)
    stack = np.array([constant, *hamiltonians[varied]])
    return common_basis(stack[stack.any(axis=(1, 2))])


def transition_rate(bath: Bath, omega: Value, top: float, at: tuple[Value, Value, Any]) -> Value:
    """r(ω) at the time, the final time and the named controls `at`. No frequency passes `top`."""
    time, final_time, controls = at
    size = (omega**2 + (_ROUNDED * top) ** 2) ** 0.5
    rate = formulas.evaluate(bath.rate, time, final_time, {**controls, "omega": size})
    beta = formulas.evaluate(bath.beta, time, final_time, controls)
    tanh = library(omega, beta).tanh
    if bath.statistics == "fermi":
        return rate * (1 + tanh(beta * omega / 2)) / 2
    return rate * (1 / tanh(beta * size / 2) + omega / size) / 2


def bath_terms(
    bath: Bath,
    system: System,
    domain: Domain,
    basis: Complex,
    flows: Collection[Flow],
    symbols: ControlSymbols,
) -> Iterator[tuple[Term, Any]]:
    """The terms with their factors, for the levels' eigenvectors `basis`."""
    d, named = (
        system.dimension,
        {c.name: symbols.controls[j] for j, c in enumerate(system.controls)},
    )
    at, zero = (symbols.time, symbols.final_time, named), np.zeros((d, d), complex)
    energies = (basis.conj() * (level_terms(bath, system) @ basis)).sum(axis=1).real
    factors = amplitudes(system, symbols.controls, symbols.time, symbols.final_time)
    samples = sampled_factors(system, domain).T @ energies
    top, beta = np.ptp(samples, axis=1).max(), formulas.evaluate(bath.beta, *at)
    coupling, plain = in_basis(bath.coupling, basis), is_diagonal(basis)
    groups = _transitions(coupling, samples, top)
    _require_room(bath, len(groups), d)
    for lower, upper in groups:
        jump = zero.copy()
        jump[lower, upper] = coupling[lower, upper]
        jump = jump if plain else basis @ jump @ basis.conj().T
        slopes = energies[:, upper[0]] - energies[:, lower[0]]
        slopes[np.abs(slopes) < SAME * np.abs(energies).max(axis=1)] = 0
        frequency = ca.dot(ca.SX(slopes), factors)
        for operator, omega in ((jump, frequency), (jump.conj().T, -frequency)):
            term, rate = (
                Term.from_operators(d, None, [(operator, 1.0)]),
                transition_rate(bath, omega, top, at),
            )
            yield term, rate
            for kind, factor in (("heat", 2 * omega * rate), ("entropy", 2 * omega * rate * beta)):
                if (flow := Flow(kind, bath.name)) in flows:
                    yield Term(zero, flows={flow: term.effective}), factor


def _transitions(coupling: Complex, energies: Real, top: float) -> list[tuple[Any, Any]]:
    """The pairs of levels of each Bohr frequency, from the `energies` (samples, d)."""
    mixed = np.random.default_rng(1).uniform(1, 2, len(energies)) @ energies / len(energies)
    coupled = np.abs(coupling) > SAME * np.abs(coupling).max()
    lower, upper = np.nonzero(coupled & (mixed - mixed[:, None] > SAME * top))
    order = np.argsort(mixed[upper] - mixed[lower], kind="stable")
    lower, upper = lower[order], upper[order]
    gaps = energies[:, upper] - energies[:, lower]
    cuts = 1 + np.flatnonzero(np.abs(np.diff(gaps)).max(axis=0, initial=0.0) > SAME * top)
    groups = zip(np.split(lower, cuts), np.split(upper, cuts), strict=True)
    return [group for group in groups if len(group[0])]


def _require_room(bath: Bath, frequencies: int, d: int) -> None:
    if frequencies * d * d > limits.BATH_ENTRIES:
        raise InputError(
            f"baths.{bath.name}",
            f"has {frequencies} different Bohr frequencies, and at d = {d} a solver takes "
            f"{limits.BATH_ENTRIES // d**2}. Keep fewer levels, or give the bath simpler `levels`",
        )
