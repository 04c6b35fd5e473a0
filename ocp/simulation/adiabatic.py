"""Adiabatic dissipators: baths on the eigenvectors of H(t), by diagonalising H at each time.

With H = Σ Eₐ|a⟩⟨a| and ωₐᵦ = Eᵦ − Eₐ, a bath adds Kρ + ρK and the gain

    ⟨a|gain|c⟩ = Σ γ(ωₐᵦ) Aₐᵦ A*꜀ₑ ⟨b|ρ|e⟩,   over the b and e with ωₐᵦ = ω꜀ₑ,

where ⟨b|K|e⟩ = −½ Σₐ γ(ωₐᵦ) A*ₐᵦ Aₐₑ if Eᵦ = Eₑ. Neither depends on the order of the levels or on
the phases of their vectors, so none has to be followed in time.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ocp.errors import InputError
from ocp.model.bath import Bath
from ocp.model.quantities import Moments
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Index, Mask, Real
from ocp.numerics.compiled import kernel
from ocp.simulation import superoperators
from ocp.simulation.rates import rates_of
from ocp.simulation.transitions import SAME, clusters, in_basis

# Frequencies that only touch are the same to SAME for less than this share of the final time.
_BRIEF = 2e-4


class Spectrum(NamedTuple):
    """At each point: the eigenvectors, and for each entry (a, b), flattened, its frequency, a
    label that equal frequencies share, and whether that frequency is zero."""

    vectors: Complex
    omega: Real
    labels: Index
    level: Mask


class Dissipator(NamedTuple):
    """A bath at many points: its `coupling` in the eigenbasis, and each entry's rate."""

    spectrum: Spectrum
    coupling: Complex
    coupled: Mask
    rates: Real

    def decay(self) -> Real:
        """A bound on the norm of Σ γ L†L."""
        return np.abs(self._weighted(np.abs(self.rates))).sum(axis=2).max(axis=1)

    def heat_operator(self) -> Complex:
        """−Σ ω γ L†L, whose mean is Tr H D(ρ), since [H, L] = −ωL."""
        return self._given(self._weighted(-self.spectrum.omega * self.rates))

    def drift(self) -> Complex:
        """K, in the given basis."""
        return self._given(self._weighted(-self.rates / 2))

    def _weighted(self, weights: Real) -> Complex:
        """Σ weight · L†L in the eigenbasis."""
        shape = self.coupling.shape
        left = (self.coupling.conj() * weights.reshape(shape)).swapaxes(1, 2)
        return (left @ self.coupling) * self.spectrum.level.reshape(shape)

    def _given(self, operators: Complex) -> Complex:
        vectors = self.spectrum.vectors
        return vectors @ operators @ vectors.conj().swapaxes(1, 2)


def spectrum_at(hamiltonians: Complex, moments: Moments) -> Spectrum:
    energies, vectors = np.linalg.eigh(np.tensordot(moments.amplitudes.T, hamiltonians, 1))
    omega = (energies[:, None, :] - energies[:, :, None]).reshape(len(energies), -1)
    labels = clusters(omega, SAME * (energies[:, -1:] - energies[:, :1]))
    return Spectrum(np.ascontiguousarray(vectors), omega, labels, labels == labels[:, :1])


def dissipator_at(bath: Bath, spectrum: Spectrum, moments: Moments) -> Dissipator:
    coupling, coupled = _coupling(bath, spectrum)
    return Dissipator(spectrum, coupling, coupled, rates_of(bath, spectrum.omega, moments, coupled))


def generators(baths: Sequence[Dissipator]) -> Real:
    """The sum of some baths at the same points, on the real coordinates: (points, d², d²)."""
    vectors, _, labels, _ = baths[0].spectrum
    count, d = vectors.shape[:2]
    drift = coordinates.to_coordinates(sum(bath.drift() for bath in baths))
    found = np.ascontiguousarray((_anticommutators(d) @ drift.T).T).reshape(count, d * d, -1)
    amplitudes = np.stack([bath.coupling.reshape(count, -1) * bath.coupled for bath in baths], -1)
    rates, order = np.stack([bath.rates for bath in baths], -1), np.argsort(labels, axis=1)
    _add_gain(vectors, amplitudes, rates, labels, order, *coordinates.entries(d), found)
    return found


def require_apart(bath: Bath, spectrum: Spectrum, times: Real, widths: Real) -> None:
    """Refuse a pulse on which levels or frequencies are equal for a while, and apart elsewhere.

    Equal frequencies share a jump operator, and different ones do not, however close. So the
    equation jumps there, and the least change of the controls would change the result.
    """
    labels, d = spectrum.labels, spectrum.vectors.shape[1]
    distinct, degeneracy = labels.max(axis=1), spectrum.level.sum(axis=1)
    # An entry's block is named by the first level that is equal to each of its two.
    first = spectrum.level.reshape(-1, d, d).argmax(axis=2)
    blocks = (first[:, :, None] * d + first[:, None, :]).reshape(len(labels), -1)
    coupled = _coupling(bath, spectrum)[1]
    shared = _count(blocks, coupled) > _count(labels, coupled)
    met = (distinct < distinct.max()) & (shared | (degeneracy > degeneracy.min()))
    if widths[met].sum() > _BRIEF * widths.sum():
        raise InputError(
            f"baths.{bath.name}",
            f"its master equation is ill-defined near t = {times[met][widths[met].argmax()]:.6g}: "
            "Bohr frequencies of H meet there for a while, and are apart at other times. Keep "
            "them apart, by the bounds or by a small detuning, or give the bath fixed levels",
        )


def _coupling(bath: Bath, spectrum: Spectrum) -> tuple[Complex, Mask]:
    coupling = in_basis(bath.coupling, spectrum.vectors)
    return coupling, (coupling.reshape(len(coupling), -1) != 0) & ~spectrum.level


def _count(labels: Index, chosen: Mask) -> Index:
    """The number of different chosen labels in each row."""
    ordered = np.sort(np.where(chosen, labels, -1), axis=1)
    return (np.diff(ordered, axis=1, prepend=-1) > 0).sum(axis=1)


@cache
def _anticommutators(d: int) -> Any:
    """The sparse matrix that takes the coordinates of K to the flat generator of Kρ + ρK."""
    drifts = superoperators.entries_of(list(coordinates.basis(d)))
    term, row, column, value = superoperators.of_drifts(drifts, d)
    return csr_array((value, (row * d * d + column, term)), (d**4, d * d))


@kernel(
    "void(c16[:, :, ::1], c16[:, :, ::1], f8[:, :, ::1], i8[:, ::1], i8[:, ::1], i8[::1],"
    " i8[::1], b1[::1], f8[:, :, ::1])"
)
def _add_gain(
    vectors: Any,
    amplitudes: Any,
    rates: Any,
    labels: Any,
    order: Any,
    row: Any,
    column: Any,
    imaginary: Any,
    found: Any,
) -> None:
    """Add the gain to `found`. `order` sorts the entries of the coupling by their labels."""
    d, n = vectors.shape[1], len(row)
    # reads[be] gives ⟨b|ρ|e⟩ from the coordinates, and gains[ac] likewise ⟨a|gain|c⟩.
    reads, gains = np.empty((n, n), np.complex128), np.empty((n, n), np.complex128)
    read, gained = np.empty(n, np.bool_), np.empty(n, np.bool_)
    for p in range(len(vectors)):
        v, first = vectors[p], 0
        read[:] = False
        gained[:] = False
        for i in range(n):
            one = order[p, i]
            if labels[p, one] != labels[p, order[p, first]]:
                first = i
            for k in range(first, n):
                other = order[p, k]
                if labels[p, other] != labels[p, one]:
                    break
                weight = 0j
                for bath in range(rates.shape[2]):
                    product = amplitudes[p, one, bath] * amplitudes[p, other, bath].conjugate()
                    weight += rates[p, one, bath] * product
                if weight == 0:
                    continue
                b, e, ac = one % d, other % d, one // d * d + other // d
                be = b * d + e
                if not read[be]:
                    read[be] = True
                    for x in range(n):
                        upper = v[row[x], b].conjugate() * v[column[x], e]
                        lower = v[column[x], b].conjugate() * v[row[x], e]
                        if imaginary[x]:
                            reads[be, x] = 1j * (upper - lower)
                        else:
                            reads[be, x] = upper + lower if row[x] < column[x] else upper
                if not gained[ac]:
                    gained[ac] = True
                    for x in range(n):
                        gains[ac, x] = 0
                for x in range(n):
                    gains[ac, x] += weight * reads[be, x]
        for ac in range(n):
            if gained[ac]:
                for y in range(n):
                    entry = v[row[y], ac // d] * v[column[y], ac % d].conjugate()
                    entry = -1j * entry if imaginary[y] else entry
                    for x in range(n):
                        gain = gains[ac, x]
                        found[p, y, x] += entry.real * gain.real - entry.imag * gain.imag
