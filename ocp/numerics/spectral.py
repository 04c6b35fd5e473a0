"""The von Neumann entropy from eigenvalues: the one that verification uses."""

import numpy as np

from ocp.numerics.arrays import Complex, Real
from ocp.numerics.coordinates import to_matrix


def entropies(rho: Complex) -> Real:
    """−Σ λ ln λ for matrices (..., d, d). An eigenvalue that rounding made negative counts as 0."""
    eigenvalues = np.linalg.eigvalsh(rho)
    terms = eigenvalues * np.log(np.where(eigenvalues > 0, eigenvalues, 1.0))
    return np.maximum(-terms.sum(axis=-1), 0.0)


def entropies_at(states: Real) -> Real:
    """The entropies of states given by their coordinates (points, d²)."""
    return entropies(to_matrix(states))


def entropy_rates(rho: Complex, velocity: Complex) -> Real:
    """−Tr(ρ̇ ln ρ) for states (points, d, d) and traceless velocities (points, k, d, d).

    The rate is infinite where population flows into an empty level. An eigenvalue counts as at
    least the rounding error, which keeps it finite there and leaves its integral as it is.
    """
    eigenvalues, vectors = np.linalg.eigh(rho)
    logs = np.log(np.maximum(eigenvalues, np.finfo(float).eps))
    log_rho = (vectors * logs[:, None, :]) @ vectors.conj().transpose(0, 2, 1)
    return -np.einsum("pkij,pji->pk", velocity, log_rho).real
