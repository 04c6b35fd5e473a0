"""The real vector x that stands for a state, cut down to what the start can reach.

`Densities` holds M = Re ρ + Im ρ, a real matrix with the Hilbert–Schmidt norm of ρ. A superoperator
S that keeps ρ Hermitian acts on it as Re S · M + Im S · Mᵀ, which keeps the long diagonals of S.
`Kets` holds the vectors ψₖ of ρ = Σ ψₖψₖ†, where nothing dissipates. The flows, such as the heat,
follow the state in x, so they are integrated with it.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ocp.dynamics.liouvillian import (
    RUN_COST,
    GeneratorEntries,
    Liouvillian,
    Products,
    Runs,
    dense_cost,
    mirror_of,
)
from ocp.dynamics.term import Term
from ocp.dynamics.views import LinearView, QuadraticView, View
from ocp.inputs.operators import is_diagonal
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Index, Mask, Real
from ocp.numerics.coordinates import Sparse
from ocp.numerics.lanes import WIDTH, padded

# Past this many entries, packing them into runs would take too much memory.
_MOST_ENTRIES = 8_000_000
# Past this dimension, the kernel's dense products fall out of the cache.
_LARGEST_DENSE = 64
# In nanoseconds: an entry of a run; a call of BLAS from Python; d³ of a complex matrix product.
_ENTRY_COST, _CALL_COST, _CUBE_COST = 0.25, 8000.0, 0.3
# A population of the start below this is rounding.
_EMPTY = 1e-14


class Space(ABC):
    """x has `count` entries for the state, then one for each flow, then padding."""

    count: int
    flows: Sequence[Hashable]
    liouvillian: Liouvillian
    start: Real

    @abstractmethod
    def view(self, linear: Sparse) -> View:
        """The map from x to linear · (the d² coordinates of ρ)."""

    def flow_view(self, flows: Sequence[Hashable]) -> View:
        places = np.array([self.count + self.flows.index(flow) for flow in flows])
        rows = np.arange(len(flows))
        return LinearView(rows, places, np.ones(len(flows)), (len(flows), len(self.start)))


def space_for(
    terms: Sequence[Term], start: Complex, flows: Sequence[Hashable], mixed: bool = False
) -> Space:
    """The smaller of the two spaces, or that of densities if the states may be `mixed` anyway."""
    links = sum(term.links for term in terms) > 0
    sectors = connected_components(csr_array(links), directed=False)[1]
    reached = _reached(terms, start, sectors)
    if not (mixed or any(term.jumps or term.flows or term.elements for term in terms)):
        kets = kets_of(start)
        # Kets turn half as fast as densities, which makes up for their imaginary parts.
        if len(kets) * reached.diagonal().sum() < reached.sum():
            return Kets(terms, kets, sectors, flows)
    return Densities(terms, start, sectors, reached, flows)


def without_jumps(terms: Sequence[Term], start: Complex) -> "Lossy":
    """The space of the start's kets under the effective Hamiltonians alone."""
    quiet = []
    for term in terms:
        effective = term.effective
        for jump, rate in term.jumps:
            if np.allclose(jump, jump.conj().T):
                # D[L] is D[L − c] for a Hermitian L. With the start's mean c, it jumps least.
                mean = np.vdot(jump, start).real
                effective = effective + rate * mean * (jump - mean / 2 * np.eye(len(jump)))
        quiet.append(Term(effective))
    sectors = connected_components(csr_array(sum(t.links for t in quiet) > 0), directed=False)[1]
    return Lossy(quiet, kets_of(start), sectors, ())


def kets_of(state: Complex) -> Complex:
    """The rows ψₖ with Σ ψₖψₖ† = state."""
    weights, vectors = np.linalg.eigh(state)
    return (vectors * np.sqrt(np.abs(weights)))[:, weights > _EMPTY].T


def _reached(terms: Sequence[Term], start: Complex, sectors: Index) -> Mask:
    """The entries of ρ that can differ from zero. The Hamiltonians connect the levels of a sector,
    and jumps lead from one block of two sectors to another."""
    member = np.eye(sectors.max() + 1, dtype=np.float32)[sectors]

    def blocks(matrix: Complex) -> Real:
        return np.sign(member.T @ (matrix != 0).astype(np.float32) @ member)

    patterns = (blocks(jump) for term in terms for jump, _ in term.jumps)
    moves = list({pattern.tobytes(): pattern for pattern in patterns}.values())
    reached, known = blocks(start), 0
    while known < (known := int(np.count_nonzero(reached))):
        for move in moves:
            reached = np.sign(reached + move @ reached @ move.T)
    return reached[np.ix_(sectors, sectors)] > 0


class Densities(Space):
    def __init__(
        self,
        terms: Sequence[Term],
        start: Complex,
        sectors: Index,
        reached: Mask,
        flows: Sequence[Hashable],
    ) -> None:
        a, b = np.nonzero(reached)
        order = np.lexsort((sectors[b], sectors[a]))
        self._a, self._b, self._terms, self.flows = a[order], b[order], terms, flows
        self.count, self.d, size = len(a), len(start), padded(len(a) + len(flows))
        self._place = np.full(reached.shape, -1)
        self._place[self._a, self._b] = np.arange(self.count)
        self.start = self.vector(start)
        levels = np.flatnonzero(reached.diagonal())
        norms = np.array([_norm(term, levels) for term in terms])
        products = sum(1 + 2 * len(term.jumps) for term in terms)
        cost = products * (_CALL_COST + _CUBE_COST * self.d**3)
        in_effective, entries = self._entry_counts()
        if dense := not sectors.any() and _is_dense(terms):
            cost -= dense_cost(self.d, len(terms))
        else:
            entries += in_effective
        if entries < min(cost / _ENTRY_COST, _MOST_ENTRIES) or any(t.elements for t in terms):
            effective = np.array([term.effective for term in terms]) if dense else None
            mirror = mirror_of(self._place, sectors)
            self.liouvillian = Runs(size, norms, *self._entries(size, dense), mirror, effective)
        else:
            self.liouvillian = Products(size, norms, cost, self._images)

    def vector(self, matrix: Complex) -> Real:
        """x for a Hermitian matrix. The dot product of two such vectors is the product's trace."""
        x = np.zeros(padded(self.count + len(self.flows)))
        x[: self.count] = (matrix.real + matrix.imag)[self._a, self._b]
        return x

    def matrix(self, x: Real) -> Complex:
        """The inverse of `vector`."""
        m = np.zeros((self.d, self.d))
        m[self._a, self._b] = x[: self.count]
        return (m + m.T) / 2 + 0.5j * (m - m.T)

    @cached_property
    def losses(self) -> Real:
        """Each term's rates of jumps, summed over the levels."""
        return np.array([term.loss for term in self._terms])

    @cached_property
    def effective(self) -> Complex | None:
        """Each term's K, without its mean energy. None if some term has no such form."""
        if any(term.elements for term in self._terms):
            return None
        own = np.array([term.effective for term in self._terms])
        return own - 1j * np.einsum("jaa->j", own).imag[:, None, None] * np.eye(self.d) / self.d

    def view(self, linear: Sparse) -> View:
        row, a, b, imaginary, value = _matrix_entries(linear)
        places = np.concatenate([self._place[a, b], self._place[b, a]])
        values, kept = np.append(value, np.where(imaginary, -value, value)) / 2, places >= 0
        shape = linear.shape[0], len(self.start)
        return LinearView(np.tile(row, 2)[kept], places[kept], values[kept], shape)

    def matrices(self) -> list[Sparse]:
        """The generators Gⱼ on the state and the flows, without padding."""
        size = self.count + len(self.flows)
        term, row, column, value = self._entries(size)[0]
        unmirrored = np.append(np.arange(size), self._place[self._b, self._a])[column]
        owners = (term == j for j in range(len(self._terms)))
        return [
            csr_array((value[own], (row[own], unmirrored[own])), (size, size)) for own in owners
        ]

    def _entry_counts(self) -> tuple[int, int]:
        """Those of all Kρ + ρK†, and of all jumps."""
        effective = total = 0
        for term in self._terms:
            effective += 2 * np.count_nonzero(term.effective, axis=0)[self._a].sum()
            for jump, _ in term.jumps:
                counts = np.count_nonzero(jump, axis=0)
                total += counts[self._a] @ counts[self._b]
        return int(effective), int(total)

    def _entries(self, size: int, dense: bool = False) -> tuple[GeneratorEntries, GeneratorEntries]:
        """Those of Re S + Im S · mirror, and the same for S†. A `dense` K is left out."""
        a, b, found = self._a, self._b, list[tuple[int, Index, Index, Any]]()
        for j, term in enumerate(self._terms):
            effective = term.effective * (not dense)
            source, level, value = _columns(effective, a)
            found.append((j, self._place[level, b[source]], source, value))
            source, level, value = _columns(effective, b)
            found.append((j, self._place[a[source], level], source, value.conj()))
            for jump, rate in term.jumps:
                source, left, first = _columns(jump, a)
                pair, right, second = _columns(jump, b[source])
                value = rate * first[pair] * second.conj()
                found.append((j, self._place[left[pair], right], source[pair], value))
            if (given := term.elements) is not None:
                source, target = self._place[given.c, given.e], self._place[given.a, given.b]
                found.append(
                    (j, target[source >= 0], source[source >= 0], given.value[source >= 0])
                )
            for flow, observable in term.flows.items():
                weights = self.vector(observable)
                source = np.flatnonzero(weights)
                target = np.full(len(source), self.count + self.flows.index(flow))
                found.append((j, target, source, weights[source]))
        term_of = np.concatenate([np.full(len(part[1]), part[0]) for part in found])
        row, column, value = (np.concatenate([part[i] for part in found]) for i in (1, 2, 3))
        real, imaginary = np.flatnonzero(value.real), np.flatnonzero(value.imag)
        both, shift = np.append(real, imaginary), np.repeat([0, size], [len(real), len(imaginary)])
        return (
            GeneratorEntries(
                term_of[both], row[both], column[both] + shift, _parts(value, both, shift)
            ),
            GeneratorEntries(
                term_of[both], column[both], row[both] + shift, _parts(value.conj(), both, shift)
            ),
        )

    def _images(self, x: Real, transposed: bool) -> Real:
        rho, images = self.matrix(x), np.empty((len(self._terms), len(x)))
        for image, term in zip(images, self._terms, strict=True):
            image[:] = self.vector(term.adjoint_on(rho) if transposed else term.on(rho))
            for flow, observable in term.flows.items():
                place = self.count + self.flows.index(flow)
                if transposed:
                    image += x[place] * self.vector(observable)
                else:
                    image[place] = self.vector(observable) @ x
        return images


class Kets(Space):
    """x holds the real parts of the amplitudes that can differ from zero, then their imaginary."""

    def __init__(
        self, terms: Sequence[Term], kets: Complex, sectors: Index, flows: Sequence[Hashable]
    ) -> None:
        member = np.eye(sectors.max() + 1)[sectors]
        ket, level = np.nonzero((np.abs(kets) @ member > _EMPTY)[:, sectors])
        order = np.lexsort((sectors[level], ket))
        ket, level, half = ket[order], level[order], len(ket)
        self.count, self.flows, size = 2 * half, flows, padded(2 * half + len(flows))
        self._place = np.full(kets.shape, -1)
        self._place[ket, level] = np.arange(half)
        self.start = np.zeros(size)
        self.start[: self.count] = np.append(kets[ket, level].real, kets[ket, level].imag)
        found, norms, used = [], [], np.unique(level)
        for j, term in enumerate(terms):
            # A common phase is of no account, so the energies are centred on zero.
            low, high = _spectrum(1j * term.effective, used)
            norms.append((high - low) / 2 + _spectrum(-term.effective, used)[1])
            centred = term.effective + 0.5j * (low + high) * np.eye(len(sectors))
            source, target, value = _columns(centred, level)
            target = self._place[ket[source], target]
            for row, column, part in (
                (target, source, value.real),
                (target, source + half, -value.imag),
                (target + half, source, value.imag),
                (target + half, source + half, value.real),
            ):
                found.append((np.full(len(row), j), row, column, part))
        entries = GeneratorEntries(*map(np.concatenate, zip(*found, strict=True)))
        adjoint = entries._replace(row=entries.column, column=entries.row)
        self.liouvillian = Runs(size, np.array(norms), entries, adjoint)

    def view(self, linear: Sparse) -> QuadraticView:
        row, a, b, imaginary, value = _matrix_entries(linear)
        ket, entry = np.nonzero((self._place[:, a] >= 0) & (self._place[:, b] >= 0))
        a, b, half = self._place[ket, a[entry]], self._place[ket, b[entry]], self.count // 2
        imaginary, value = imaginary[entry], value[entry]
        # With ψ = p + iq, ψₐψ_b* = pₐp_b + qₐq_b + i (qₐp_b − pₐq_b).
        first = np.append(a + half * imaginary, a + half * ~imaginary)
        values = np.append(value, np.where(imaginary, -value, value))
        shape = linear.shape[0], len(self.start)
        return QuadraticView(np.tile(row[entry], 2), first, np.append(b, b + half), values, shape)


class Lossy(Kets):
    """Decaying kets, the no-jump surrogate for weak dissipation: ρ = Σ ψₖψₖ† + (1 − Σ ‖ψₖ‖²) I/d.

    That is exact up to the first jump, and takes the jump for the loss of all that was known.
    """

    def view(self, linear: Sparse) -> QuadraticView:
        d = len(self._place.T)
        trace = csr_array(coordinates.to_coordinates(np.eye(d, dtype=complex))[None])
        mixed = linear @ trace.T / d
        view = super().view(csr_array(linear - mixed @ trace))
        view.offset = mixed.toarray().ravel()
        return view


def _is_dense(terms: Sequence[Term]) -> bool:
    """Whether products with the whole K are quicker than runs. A real or imaginary part of an entry
    of K acts on a row and on a column, and about a quarter of the runs' lanes are idle."""
    d = len(terms[0].effective)
    parts = sum(np.count_nonzero([term.effective.real, term.effective.imag]) for term in terms)
    runs = 2 * d * int(parts) / (0.75 * WIDTH)
    return d <= _LARGEST_DENSE and dense_cost(d, len(terms)) < RUN_COST * runs


def _parts(values: Complex, picked: Index, shift: Index) -> Real:
    return np.where(shift > 0, values.imag[picked], values.real[picked])


def _columns(matrix: Complex, wanted: Index) -> tuple[Index, Index, Complex]:
    """The nonzeros of the `wanted` columns: the position in `wanted`, the row and the value."""
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(len(matrix) + 1))
    counts = np.diff(starts)[wanted]
    owner = np.repeat(np.arange(len(wanted)), counts)
    picked = np.arange(len(owner)) + (starts[wanted] - np.cumsum(counts) + counts)[owner]
    return owner, rows[picked], matrix[rows, columns][picked]


def _matrix_entries(linear: Sparse) -> tuple[Index, Index, Index, Mask, Real]:
    """For each nonzero of a map on coordinates: its row, the entry (a, b) of ρ that it reads,
    whether it reads the imaginary part, and its value."""
    a, b, imaginary = coordinates.entries(int(np.sqrt(linear.shape[1]) + 0.5))
    row, read = np.repeat(np.arange(linear.shape[0]), np.diff(linear.indptr)), linear.indices
    return row, a[read], b[read], imaginary[read], linear.data


def _spectrum(matrix: Complex, levels: Index) -> tuple[float, float]:
    """The least and the greatest eigenvalue of the Hermitian part, on these levels."""
    block = matrix[np.ix_(levels, levels)]
    block = (block + block.conj().T) / 2
    eigenvalues = block.diagonal().real if is_diagonal(block) else np.linalg.eigvalsh(block)
    return float(eigenvalues.min()), float(eigenvalues.max())


def _norm(term: Term, levels: Index) -> float:
    """A bound on the term's highest frequency plus its fastest decay."""
    low, high = _spectrum(1j * term.effective, levels)
    decay = 2 * max(map(abs, _spectrum(term.effective, levels)))
    if any(rate < 0 for _, rate in term.jumps):
        gains = sum(abs(rate) * jump.conj().T @ jump for jump, rate in term.jumps)
        decay = max(decay, _spectrum(np.asarray(gains), levels)[1])
    return high - low + 2 * decay + (term.elements.norm if term.elements else 0.0)
