"""A Liouvillian as a Hamiltonian and jumps, in the canonical form with traceless operators.

With |A⟩ the entries of A as a vector, the map ρ → AρB† has the Choi matrix |A⟩⟨B|. So

    Gρ = Kρ + ρK† + Σ γ LρL†     has     C = |K⟩⟨I| + |I⟩⟨K| + Σ γ |L⟩⟨L|.

G keeps ρ Hermitian if C is, and keeps its trace if K + K† + Σ γ L†L = 0. As ⟨I|L⟩ = 0, K follows
from C|I⟩, the Hamiltonian is i(K − K†)/2, and the rest of C has the eigenpairs (γ, |L⟩).
"""

from math import isqrt
from typing import Any

import numpy as np
from scipy import sparse

from ocp import limits
from ocp.errors import InputError
from ocp.inputs.operators import too_large
from ocp.numerics.arrays import Complex

# Entries and rates below this share of the largest entry of C are rounding.
_ROUNDING = 1e-14


def choi_matrix(liouvillian: Any) -> Any:
    """The sparse C of a QuTiP superoperator."""
    d = isqrt(liouvillian.shape[0])
    if liouvillian.superrep != "super" or liouvillian.shape != (d * d, d * d):
        cause = "must be a square superoperator in the form 'super'; convert it by qutip.to_super"
        raise InputError("", cause)
    if d > limits.DIMENSION:
        raise too_large("", d)
    given = sparse.coo_array(liouvillian.to("csr").data.as_scipy())
    if given.nnz > limits.SPARSE_ENTRIES:
        raise _too_dense(f"has {given.nnz} entries, and may have {limits.SPARSE_ENTRIES}")
    if not np.isfinite(given.data).all():
        raise InputError("", "must be a superoperator of finite numbers")
    # QuTiP stacks columns, so that its entry [(b, a), (j, i)] is ⟨a|G(|i⟩⟨j|)|b⟩.
    (b, a), (j, i) = np.divmod(given.row, d), np.divmod(given.col, d)
    return sparse.csr_array((given.data, (a * d + i, b * d + j)), shape=given.shape)


def trace_change(choi: Any) -> Any:
    """The sparse N with Tr Gρ = Σ Nᵢⱼ ρᵢⱼ."""
    given, d = choi.tocoo(), isqrt(choi.shape[0])
    (a, i), (b, j) = np.divmod(given.row, d), np.divmod(given.col, d)
    return sparse.csr_array((given.data[a == b], (i[a == b], j[a == b])), shape=(d, d))


def lindblad_form(choi: Any) -> tuple[Complex, list[tuple[Complex, float]]]:
    """H and the pairs (L, γ) of a G that keeps ρ Hermitian and of trace 1. A γ may be negative."""
    # Imported here, as few problems need it.
    from scipy.sparse.csgraph import connected_components

    d, floor = isqrt(choi.shape[0]), _ROUNDING * abs(choi).max()
    one = np.eye(d).ravel()
    k = choi @ one / d
    k -= one * (one @ k).real / (2 * d)
    k[np.abs(k) <= floor] = 0
    half = sparse.csr_array(k[:, None]) @ sparse.csr_array(one[None])
    rest = sparse.csr_array(choi - half - half.conj().T)
    rest.data[np.abs(rest.data) <= 4 * floor] = 0
    rest.eliminate_zeros()
    # Block by block, operators of equal rates are not mixed, and stay as sparse as they were.
    labels, jumps = connected_components(abs(rest), directed=False)[1], []
    for label in np.unique(labels[np.diff(rest.indptr) > 0]):
        block = np.flatnonzero(labels == label)
        if len(block) > limits.DISSIPATOR_BLOCK:
            most = limits.DISSIPATOR_BLOCK
            raise _too_dense(f"has jumps with {len(block)} entries, and they may have {most}")
        rates, vectors = np.linalg.eigh(rest[block][:, block].toarray())
        for i in np.flatnonzero(np.abs(rates) > 4 * floor * len(block)):
            operator = np.zeros(d * d, dtype=complex)
            largest = vectors[np.abs(vectors[:, i]).argmax(), i]
            operator[block] = vectors[:, i] / largest
            jumps.append((operator.reshape(d, d), float(rates[i] * abs(largest) ** 2)))
        if len(jumps) > limits.JUMPS or len(jumps) * d * d > limits.OPERATOR_ENTRIES:
            raise _too_dense(f"has more than {len(jumps) - 1} jumps")
    k = k.reshape(d, d)
    hamiltonian = 0.5j * (k - k.conj().T)
    return np.where(np.abs(hamiltonian) > floor, hamiltonian, 0), jumps


def _too_dense(cause: str) -> InputError:
    remedy = "Give the Hamiltonian and the collapse operators that it was made of"
    return InputError("", f"the superoperator {cause}. {remedy}")
