"""The jump operators of a bath whose levels keep their eigenvectors.

If the terms Hⱼ of H = Σ fⱼHⱼ commute, level a has the energy Σ fⱼEⱼₐ. The entry ⟨a|A|b⟩ of the
coupling then lowers the energy by ω = Σ fⱼ(Eⱼᵦ − Eⱼₐ). Entries that agree in all these slopes form
one jump operator, which keeps its identity where frequencies cross or pass zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ocp.model.bath import Bath
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Index, Real
from ocp.simulation.steps import require_room
from ocp.simulation.superoperators import Entries, dense, effective, of_jumps

# Frequencies that differ by less than this share of the spectrum's width are the same.
SAME = 1e-9
# What a change of basis leaves of an entry that is zero, as a share of the largest.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Transitions:
    """The `jumps` in the eigenbasis `basis` (None for the given one), and their frequencies'
    `slopes` (terms, jumps) in the factors fⱼ."""

    bath: Bath
    basis: Complex | None
    jumps: Entries
    slopes: Real

    def jumps_in(self, frame: Complex | None) -> Entries:
        """The jump operators in another basis."""
        if frame is self.basis or not len(self.jumps.value):
            return self.jumps
        d, count = len(self.bath.coupling), self.slopes.shape[1]
        require_room(4 * count * d * d, f"the {count} jumps of the bath {self.bath.name}")
        own = dense(self.jumps, count, d)
        given = own if self.basis is None else self.basis @ own @ self.basis.conj().T
        matrices = in_basis(given, frame)
        owner, row, column = np.nonzero(matrices)
        return Entries(owner, row, column, matrices[owner, row, column])

    def activities(self, x: Real) -> Real:
        """Each jump's ⟨L†L⟩, (points, jumps), for coordinates in the given basis."""
        rho = coordinates.to_matrix(x)
        if self.basis is not None:
            rho = self.basis.conj().T @ rho @ self.basis
        return (self._squares @ rho.reshape(len(x), -1).T).real.T

    @cached_property
    def _squares(self) -> Any:
        """A sparse row for each jump, whose product with the flattened ρ is Tr L†Lρ."""
        count, d = self.slopes.shape[1], len(self.bath.coupling)
        owner, row, column, value = effective(of_jumps(self.jumps, count), d)
        return csr_array((-2 * value, (owner, column * d + row)), (count, d * d))

    def loads(self) -> Real:
        """(jumps, d): the row sums of |L|†|L|, whose greatest bounds the norm of Σ L†L."""
        owner, row, column, value = self.jumps
        sums, loads = np.zeros((2, self.slopes.shape[1], len(self.bath.coupling)))
        np.add.at(sums, (owner, row), np.abs(value))
        np.add.at(loads, (owner, column), np.abs(value) * sums[owner, row])
        return loads


class Levels(NamedTuple):
    """Shared eigenvectors (None for the given basis), and each term's energies (terms, d)."""

    basis: Complex | None
    energies: Real


def shared_levels(terms: Complex) -> Levels | None:
    """The levels of Hermitian matrices (terms, d, d), or None if they do not commute."""
    d = terms.shape[1]
    apart = ~np.eye(d, dtype=bool)
    if not terms[:, apart].any():
        return Levels(None, terms.diagonal(axis1=1, axis2=2).real)
    terms = terms - np.trace(terms, axis1=1, axis2=2)[:, None, None] * np.eye(d) / d
    sizes = np.linalg.norm(terms, axis=(1, 2))
    # Weights with no rational relation leave only the degeneracies that all terms share.
    weights = np.exp(np.sin(1.0 + np.arange(len(terms)))) / np.where(sizes > 0, sizes, 1.0)
    basis = np.linalg.eigh(np.tensordot(weights, terms, 1))[1]
    rotated = basis.conj().T @ terms @ basis
    if (np.abs(rotated[:, apart]).max(axis=1) > SAME * sizes).any():
        return None
    return Levels(basis, rotated.diagonal(axis1=1, axis2=2).real)


def transitions_of(bath: Bath, levels: Levels) -> Transitions:
    coupling = in_basis(bath.coupling, levels.basis)
    row, column = np.nonzero(coupling)
    slopes = levels.energies[:, column] - levels.energies[:, row]
    same = SAME * np.ptp(levels.energies, axis=1)
    slopes[np.abs(slopes) <= same[:, None]] = 0
    moving = slopes.any(axis=0)
    row, column, slopes = row[moving], column[moving], slopes[:, moving]
    labels = np.array([clusters(*pair) for pair in zip(slopes, same, strict=True)])
    _, first, owner = np.unique(labels, axis=1, return_index=True, return_inverse=True)
    order = np.argsort(owner.ravel(), kind="stable")
    jumps = Entries(owner.ravel()[order], row[order], column[order], coupling[row, column][order])
    return Transitions(bath, levels.basis, jumps, slopes[:, first])


def clusters(values: Real, gap: Real | float) -> Index:
    """Rising labels along the last axis, the same for values within `gap` of a neighbour."""
    order = np.argsort(values, axis=-1)
    ordered = np.take_along_axis(values, order, -1)
    labels = np.empty(values.shape, dtype=np.int64)
    rises = np.diff(ordered, axis=-1, prepend=ordered[..., :1]) > gap
    np.put_along_axis(labels, order, np.cumsum(rises, axis=-1), -1)
    return labels


def in_basis(operators: Complex, basis: Complex | None) -> Complex:
    """V†AV for operators (..., d, d), without the entries that are only rounding."""
    if basis is None:
        return operators
    rotated = basis.conj().swapaxes(-1, -2) @ operators @ basis
    sizes = np.abs(rotated)
    return np.where(sizes > _ROUNDING * sizes.max(axis=(-2, -1), keepdims=True), rotated, 0)
