"""What a generator does to a state: its matrix on real coordinates, its action and its speed."""

from typing import Any

import numpy as np
from scipy import sparse

from ocp.inputs.operators import product, spectrum
from ocp.model.generator import Generator
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Real

# Up to this dimension, dense products cost less than setting up sparse ones.
_SMALL = 8
# Up to this one, the d⁴ entries of a whole basis of matrices take little memory.
_DENSE = 32


def real_matrix(generator: Generator, d: int) -> Real:
    """The d²×d² matrix by which the generator acts on real coordinates."""
    if d > _DENSE:
        return sparse_matrix(generator, d).toarray()
    basis = coordinates.basis(d)
    half = _effective(generator, d) @ basis
    images = half + half.conj().transpose(0, 2, 1)
    for jump in generator.jumps:
        images += jump.rate * (jump.operator @ basis @ jump.operator.conj().T)
    return coordinates.to_coordinates(images).T


def sparse_matrix(generator: Generator, d: int) -> Any:
    """`real_matrix` in sparse form. On the row-major vec(ρ), AρB† is (A ⊗ B*) vec(ρ)."""
    if d <= _SMALL:
        return sparse.csr_array(real_matrix(generator, d))
    one, effective = sparse.identity(d), sparse.coo_array(_effective(generator, d))
    total = sparse.kron(effective, one, "csr") + sparse.kron(one, effective.conj(), "csr")
    for jump in generator.jumps:
        operator = sparse.coo_array(jump.operator)
        total += sparse.kron(jump.rate * operator, operator.conj(), "csr")
    return coordinates.real_superoperator(total)


def sparse_entries(generator: Generator, d: int) -> int:
    """A bound on the number of entries that the generator has on vec(ρ)."""
    jumps = sum(int(np.count_nonzero(jump.operator)) ** 2 for jump in generator.jumps)
    return min(2 * d * int(np.count_nonzero(_effective(generator, d))) + jumps, d**4)


def applied(generator: Generator, rho: Complex) -> Complex:
    """Gρ."""
    half = _effective(generator, len(rho)) @ rho
    gains = (j.rate * product(j.operator, rho, j.operator.conj().T) for j in generator.jumps)
    return sum(gains, start=half + half.conj().T)


def speed(generator: Generator, d: int) -> float:
    """A bound on how fast the generator moves a state: its top frequency plus its top decay."""
    frequency = 0.0 if generator.hamiltonian is None else np.ptp(spectrum(generator.hamiltonian))
    decay = spectrum(_decay(generator, d, signed=False))[-1] if generator.jumps else 0.0
    return float(frequency + 2 * decay)


def _effective(generator: Generator, d: int) -> Complex:
    """K in Gρ = Kρ + ρK† + Σ rate · LρL†."""
    return -1j * _hamiltonian(generator, d) - _decay(generator, d, signed=True) / 2


def _hamiltonian(generator: Generator, d: int) -> Complex:
    given = generator.hamiltonian
    return np.zeros((d, d), dtype=complex) if given is None else given


def _decay(generator: Generator, d: int, signed: bool) -> Complex:
    total = np.zeros((d, d), dtype=complex)
    for jump in generator.jumps:
        rate = jump.rate if signed else abs(jump.rate)
        total += product(rate * jump.operator.conj().T, jump.operator)
    return total
