"""The levels that a bath sees, for the model's checks and the solvers. Verification has its own."""

import numpy as np

from ocp.inputs.operators import is_diagonal
from ocp.model.bath import Bath
from ocp.model.system import System, keyed_terms
from ocp.numerics.arrays import Complex

# Frequencies that differ by less than this share of the largest are the same, or zero.
SAME = 1e-9


def level_terms(bath: Bath, system: System) -> Complex:
    """The Hamiltonian whose levels the bath sees: a matrix for each generator's factor."""
    terms = [term.hamiltonian for _, term in keyed_terms(system)]
    if bath.levels is not None:
        terms = [bath.levels] + [None] * (len(terms) - 1)
    return np.array([0 * bath.coupling if h is None else h for h in terms], dtype=complex)


def common_basis(stack: Complex) -> Complex | None:
    """The eigenvectors that the terms share, if they commute."""
    if all(map(is_diagonal, stack)):
        return np.eye(stack.shape[1], dtype=complex)
    scaled = stack / np.maximum(np.abs(stack).max(axis=(1, 2), keepdims=True), 1e-300)
    # A mixture with unrelated weights has no degeneracy but those that all terms share.
    weights = np.random.default_rng(0).uniform(1, 2, len(stack))
    basis = np.linalg.eigh(np.tensordot(weights, scaled, 1))[1]
    rest = (basis.conj().T @ scaled @ basis) * (1 - np.eye(len(basis)))
    return basis if np.abs(rest).max() < SAME else None
