"""Seeded random systems with baths, and the textbook equation of a bath as an oracle."""

import numpy as np
from scipy.integrate import solve_ivp
from support.physics import random_hermitian, with_spectrum

import ocp

# Each bath's β(n) and Γ(ω, n), as `random_thermal_system` spells them.
LAWS = {
    "hot": (lambda n: 0.5 + 0.1 * n, lambda omega, n: 0.2 * omega * np.exp(-omega / 5)),
    "cold": (lambda n: 2.0, lambda omega, n: 0.05 + 0.2 * n),
}


def random_thermal_system(rng, d, *, adiabatic):
    """H = H₀ + uH₁ with a hot bosonic and a cold fermionic bath, on which the control n acts."""
    levels = np.cumsum(rng.uniform(0.5, 1.5, d))
    drift = with_spectrum(rng, levels)
    vectors = np.linalg.eigh(drift)[1]
    field = (vectors * rng.normal(size=d)) @ vectors.conj().T
    field = random_hermitian(rng, d) if adiabatic else field
    controls = [ocp.Control("u", (-3, 3), hamiltonian=0.3 * field), ocp.Control("n", (0, 2))]
    baths = [
        ocp.Bath("hot", random_hermitian(rng, d), "bose", "0.5+0.1*n", "0.2*omega*exp(-omega/5)"),
        ocp.Bath("cold", random_hermitian(rng, d), "fermi", 2, "0.05+0.2*n"),
    ]
    return ocp.System(hamiltonian=drift, controls=controls, baths=baths)


def dissipated(hamiltonian, bath, n, rho):
    """D(ρ) for levels whose Bohr frequencies all differ."""
    energies, vectors = np.linalg.eigh(hamiltonian)
    (beta, rate), sign = LAWS[bath.name], 1 if bath.statistics == "bose" else -1
    total = np.zeros(rho.shape, dtype=complex)
    for low, high in zip(*np.triu_indices(len(rho), 1), strict=True):
        omega, below, above = energies[high] - energies[low], vectors[:, low], vectors[:, high]
        down = (below.conj() @ bath.coupling @ above) * np.outer(below, above.conj())
        filled = 1 / (np.exp(beta(n) * omega) - sign)
        for jump, weight in ((down, 1 + sign * filled), (down.conj().T, filled)):
            square = jump.conj().T @ jump
            change = jump @ rho @ jump.conj().T - (square @ rho + rho @ square) / 2
            total += rate(omega, n) * weight * change
    return total


def textbook(system, start, pulse):
    """The final state, each bath's heat, and Σ ∫ β dQ, by SciPy's Runge–Kutta method."""
    d = len(start)

    def slope(t, y, first, last):
        u, n = (pulse.at(name, np.clip(t, first, last - 1e-13)) for name in "un")
        h, rho = system.hamiltonian + u * system.controls[0].hamiltonian, y[:-3].reshape(d, d)
        parts = [dissipated(h, bath, n, rho) for bath in system.baths]
        heats = [np.trace(h @ part) for part in parts]
        entropy = sum(LAWS[b.name][0](n) * q for b, q in zip(system.baths, heats, strict=True))
        return [*(sum(parts) - 1j * (h @ rho - rho @ h)).ravel(), *heats, entropy]

    y = np.append(start, np.zeros(3)).astype(complex)
    for span in zip(pulse.times[:-1], pulse.times[1:], strict=True):
        y = solve_ivp(slope, span, y, "DOP853", args=span, rtol=1e-12, atol=1e-12).y[:, -1]
    return y[:-3].reshape(d, d), y[-3:-1].real, y[-1].real
