"""Verification's own sparse generators, on the coordinates that a start can reach.

Each term is Gρ = Kρ + ρK† + Σ rate · LρL†, with K = −iH − ½ Σ rate · L†L. All terms are built
at once from lists of entries, since a bath can bring thousands of them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Index, Mask, Real
from ocp.numerics.compiled import kernel

# Runs of columns closer than this are joined: a longer loop costs less than another one.
_GAP = 16


class Entries(NamedTuple):
    """The entries of many matrices; `owner` says to which each belongs, in rising order."""

    owner: Index
    row: Index
    column: Index
    value: Any


class Terms(NamedTuple):
    """Hamiltonians, owned by their terms, and jump operators with each one's term and rate."""

    size: int
    hamiltonians: Entries
    jumps: Entries
    term: Index
    rate: Real


class Stacked(NamedTuple):
    """The arguments of `taylor.advance`, and the coordinates on which they act."""

    starts: Any
    columns: Any
    values: Real
    runs: Index
    reached: Index


class Summed(NamedTuple):
    """The compressed rows of the pattern of ΣGⱼ, and each Gⱼ on it: sparse, (entries, terms)."""

    starts: Index
    columns: Index
    entries: Any


def entries_of(matrices: Sequence[Complex | None]) -> Entries:
    none = np.zeros(0, dtype=int)
    found = [Entries(none, none, none, np.zeros(0, dtype=complex))]
    for owner, matrix in enumerate(matrices):
        if matrix is not None:
            row, column = np.nonzero(matrix)
            found.append(Entries(np.full(len(row), owner), row, column, matrix[row, column]))
    return joined(found)


def of_jumps(jumps: Entries, count: int) -> Terms:
    """A term for each jump operator, at the rate 1."""
    return Terms(count, entries_of([]), jumps, np.arange(count), np.ones(count))


def dense(entries: Entries, count: int, d: int) -> Complex:
    matrices = np.zeros((count, d, d), dtype=complex)
    matrices[entries[:3]] = entries.value
    return matrices


def joined(parts: Sequence[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def effective(terms: Terms, d: int) -> Entries:
    """Each term's K."""
    owner, row, column, value = terms.hamiltonians
    size, jumps = terms.size * d, terms.jumps
    total = csr_array((-1j * value, (owner * d + row, column)), (size, d))
    if len(jumps.value):
        rows, height = jumps.owner * d + jumps.row, len(terms.rate) * d
        weighted = -0.5 * terms.rate[jumps.owner] * jumps.value.conj()
        left = csr_array(
            (weighted, (terms.term[jumps.owner] * d + jumps.column, rows)), (size, height)
        )
        total = total + left @ csr_array((jumps.value, (rows, jumps.column)), (height, d))
    total = total.tocoo()
    owner, row = np.divmod(total.row.astype(int), d)
    return Entries(owner, row, total.col.astype(int), total.data)


def entry_count(terms: Terms, drifts: Entries, d: int) -> int:
    """About how many entries `on_states` gives."""
    return int(2 * d * len(drifts.value) + (np.bincount(terms.jumps.owner) ** 2).sum())


def of_drifts(drifts: Entries, d: int) -> Entries:
    """The real generators of Kρ + ρK†. An entry may come in several parts."""
    # Kρ takes ρ[n, b] to (m, b). Below the diagonal it stands for ρK† above it.
    term, m, n, k = (np.repeat(part, d) for part in drifts)
    b = np.tile(np.arange(d), len(drifts.value))
    return joined(_real(term, m, b, n, b, np.where(m == b, 2 * k, k), d))


def on_states(terms: Terms, drifts: Entries, d: int) -> Entries:
    """The real generators on the d² coordinates. An entry may come in several parts."""
    jump, row, column, value = terms.jumps
    sizes = np.bincount(jump)
    p = np.repeat(np.arange(len(jump)), sizes[jump])
    q = np.arange(len(p)) + np.repeat(np.cumsum(sizes)[jump] - np.cumsum(sizes[jump]), sizes[jump])
    upper = row[p] <= row[q]
    p, q = p[upper], q[upper]
    gain = terms.rate[jump[p]] * value[p] * value[q].conj()
    gains = _real(terms.term[jump[p]], row[p], row[q], column[p], column[q], gain, d)
    return joined([of_drifts(drifts, d), *gains])


def on_kets(drifts: Entries, d: int) -> Entries:
    """The real generators on (Re ψ, Im ψ)."""
    term, m, n, k = drifts
    parts = (0, 0, k.real), (0, d, -k.imag), (d, 0, k.imag), (d, d, k.real)
    return joined([_without_zeros(Entries(term, m + a, n + b, v)) for a, b, v in parts])


def stack(generators: Entries, count: int, filled: Mask) -> Stacked:
    """[G₀ G₁ …] on the coordinates that can be reached from the `filled` ones."""
    size, (term, row, column, value) = len(filled), generators
    # With a row for each source coordinate, one sum of duplicates serves the search too.
    by_source = coo_array((value, (column, term * size + row)), (size, count * size)).tocsr()
    by_source.eliminate_zeros()
    term, row = np.divmod(by_source.indices.astype(np.int64), size)
    starts, reached = by_source.indptr.astype(np.int64), filled.copy()
    _spread(starts, row, reached)
    place, size = np.cumsum(reached) - 1, int(reached.sum())
    column = np.repeat(np.arange(len(reached)), np.diff(starts))
    kept = reached[column]
    # The terms are set apart, so that no run spans two.
    keys, row = (term * (size + _GAP) + place[column])[kept], place[row[kept]]
    used = np.flatnonzero(np.bincount(keys)) if count * size < 2**24 else np.unique(keys)
    firsts = used[np.diff(used, prepend=-_GAP - 1) > _GAP]
    lengths = used[np.diff(used, append=count * (size + _GAP) + _GAP) > _GAP] + 1 - firsts
    run = np.searchsorted(firsts, keys, "right") - 1
    columns = keys + (np.cumsum(lengths) - lengths - firsts)[run]
    matrix = coo_array((by_source.data[kept], (row, columns)), (size, lengths.sum() + 1)).tocsr()
    return Stacked(
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data,
        np.column_stack([*np.divmod(firsts, size + _GAP), lengths]),
        np.flatnonzero(reached),
    )


def summed(stacked: Stacked, count: int) -> Summed:
    (term, first, length), size = stacked.runs.T, len(stacked.reached)
    run = np.repeat(np.arange(len(term)), length)[stacked.columns]
    column = stacked.columns + (first + length - np.cumsum(length))[run]
    row = np.repeat(np.arange(size), np.diff(stacked.starts))
    keys, place = np.unique(row * size + column, return_inverse=True)
    entries = csr_array((stacked.values, (place, term[run])), (len(keys), count))
    return Summed(np.searchsorted(keys, size * np.arange(size + 1)), keys % size, entries)


def _real(term: Index, a: Index, b: Index, c: Index, e: Index, v: Complex, d: int) -> list[Entries]:
    """The real entries of 'add v·ρ[c, e] to the entry (a, b), and its conjugate to (b, a)'."""
    first = _places(d)
    row, column, out, into = first[a, b], first[c, e], np.sign(b - a), np.sign(e - c)
    parts = (
        (0, 0, v.real),
        (0, 1, -into * v.imag),
        (1, 0, out * v.imag),
        (1, 1, out * into * v.real),
    )
    return [_without_zeros(Entries(term, row + i, column + j, value)) for i, j, value in parts]


def _places(d: int) -> Index:
    """For each entry of a matrix, the coordinate of its real part; the imaginary part's is next."""
    row, column, imaginary = coordinates.entries(d)
    real, places = np.flatnonzero(~imaginary), np.empty((d, d), dtype=int)
    places[row[real], column[real]] = places[column[real], row[real]] = real
    return places


def _without_zeros(entries: Entries) -> Entries:
    kept = np.flatnonzero(entries.value)
    return Entries(*(part[kept] for part in entries))


@kernel("void(i8[::1], i8[::1], b1[::1])")
def _spread(starts: Any, targets: Any, reached: Any) -> None:
    """Mark all that can be reached in a directed graph from what is marked."""
    waiting, count = np.empty(len(reached), np.int64), 0
    for node in range(len(reached)):
        if reached[node]:
            waiting[count] = node
            count += 1
    while count:
        count -= 1
        node = waiting[count]
        for edge in range(starts[node], starts[node + 1]):
            if not reached[targets[edge]]:
                reached[targets[edge]] = True
                waiting[count] = targets[edge]
                count += 1
