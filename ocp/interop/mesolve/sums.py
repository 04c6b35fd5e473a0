"""A sum Σ cₖ(t) Aₖ with complex coefficients, as a sum of valid terms with real amplitudes.

In f(t) a + f*(t) a† no term is Hermitian, though the sum is. With v the real and the imaginary
parts of the coefficients, the sum is Σ vⱼ Bⱼ, and is valid where Σ vⱼ Nⱼ = 0. The defect Nⱼ is the
anti-Hermitian part of Bⱼ, and for a Liouvillian also the change that it makes to the trace.
That fixes some amplitudes by the others, vᵢ = Σⱼ Mᵢⱼ vⱼ. Each of those others then multiplies
Bⱼ + Σᵢ Mᵢⱼ Bᵢ, which is valid, and the relation is checked once the final time is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ocp import formulas
from ocp.errors import InputError
from ocp.formulas.amplitudes import Amplitude, Coefficient, Function, leaves, values
from ocp.formulas.tabulation import uneven_times
from ocp.inputs.operators import SINGLE
from ocp.interop.mesolve.superoperators import trace_change
from ocp.numerics.arrays import Real, midpoints

_TIMES = 4096


@dataclass(frozen=True, eq=False)
class Relation:
    """`rows` · `amplitudes` = 0 at all times, or else the sum is refused with the `rule`."""

    amplitudes: Sequence[Amplitude]
    rows: Real
    rounding: float
    rule: str

    def check(self, final_time: float, signals: Sequence[formulas.Signal]) -> None:
        """It is tried in every piece of the `signals` too, so that no narrow pulse escapes."""
        parts = [leaf for amplitude in self.amplitudes for leaf in leaves(amplitude)]
        known = [s for s in (*signals, *parts) if formulas.varies(s) and not formulas.names_in(s)]
        pieces = (midpoints(formulas.resolve(signal, final_time, 1e-3)) for signal in known)
        times = np.concatenate([uneven_times(_TIMES, final_time), *pieces])
        names = {
            name for a in self.amplitudes if isinstance(a, str) for name in formulas.names_in(a)
        }
        random = np.random.default_rng(0)
        controls = {name: random.uniform(-1, 1, len(times)) for name in sorted(names)}
        found = np.nan_to_num(
            [
                formulas.evaluate(a, times, final_time, controls)
                if isinstance(a, str)
                else values(a, times, final_time)
                for a in self.amplitudes
            ]
        )
        single = any(isinstance(part, Function) and part.single_precision for part in parts)
        # An imaginary part that should vanish is measured by the real part beside it.
        sizes = np.abs(found).max(axis=1).reshape(-1, 2).max(axis=1).repeat(2)
        allowed = (SINGLE if single else self.rounding) * np.abs(self.rows) @ sizes
        wrong = (np.abs(self.rows @ found) > allowed[:, None]).any(axis=0)
        if wrong.any():
            raise InputError("", self.rule.format(f" at t = {times[wrong].min():.6g}"))


def real_terms(
    terms: Sequence[tuple[Any, Coefficient]], liouvillian: bool, rounding: float
) -> tuple[list[tuple[Any, Amplitude]], Relation | None]:
    """From sparse operators, or the Choi matrices of a `liouvillian`, with their coefficients."""
    rule = _LIOUVILLIAN if liouvillian else _HAMILTONIAN
    amplitudes = [part for _, coefficient in terms for part in coefficient]
    matrices = [unit * matrix for matrix, _ in terms for unit in (1, 1j)]
    present = [j for j, part in enumerate(amplitudes) if part != 0 and abs(matrices[j]).max()]
    if not present:
        return [], None
    sizes = np.array([abs(matrix).max() or 1.0 for matrix in matrices])
    defects = _defects([matrices[j] / sizes[j] for j in present], liouvillian)
    fixed: list[int] = []
    found: list[tuple[Any, Amplitude]] = []
    rows = np.zeros((len(amplitudes),) * 2)
    # The last terms are the first to be fixed, so that a constant one stays free if it can.
    for column, j in reversed(list(enumerate(present))):
        others = defects[:, [present.index(i) for i in fixed]]
        shares = np.linalg.lstsq(others, -defects[:, column])[0] if others.size else np.zeros(0)
        if np.abs(others @ shares + defects[:, column]).max(initial=0.0) > rounding:
            fixed.append(j)
            rows[j, j] = 1
            continue
        for i, share in zip(fixed, shares, strict=False):
            rows[i, j] = -share * sizes[j] / sizes[i] if abs(share) > 1e-12 else 0.0
        valid = sum((-rows[i, j] * matrices[i] for i in fixed if rows[i, j]), start=matrices[j])
        if abs(valid).max() > rounding * sizes[j]:
            found.insert(0, ((valid + valid.conj().T) / 2, amplitudes[j]))
    if not fixed:
        return found, None
    if all(isinstance(amplitude, float) for _, amplitude in found):
        raise InputError("", rule.format(""))
    return found, Relation(amplitudes, rows[fixed], rounding, rule)


def _defects(matrices: Sequence[Any], liouvillian: bool) -> Real:
    """A column for each matrix, on the entries where any of them has a defect."""
    rows = []
    for matrix in matrices:
        parts = [matrix - matrix.conj().T, *([trace_change(matrix)] if liouvillian else [])]
        rows.append([sparse.coo_array(part) for part in parts])
    width = matrices[0].shape[0]
    places = [
        np.concatenate([(k * width + p.row.astype(int)) * width + p.col for k, p in enumerate(row)])
        for row in rows
    ]
    used = np.unique(np.concatenate(places))
    found = np.zeros((len(used), len(matrices)), dtype=complex)
    for j, (row, place) in enumerate(zip(rows, places, strict=True)):
        found[np.searchsorted(used, place), j] = np.concatenate([part.data for part in row])
    return np.vstack([found.real, found.imag])


_HAMILTONIAN = (
    "the terms of the Hamiltonian must add up to a Hermitian operator, but do not{}. Add the "
    "adjoint of each term, with the conjugate coefficient; decay is given by jumps"
)
_LIOUVILLIAN = (
    "a superoperator must be a Liouvillian, which keeps ρ Hermitian and of trace 1, but this one "
    "does not{}. Give a lost population a level of its own; a channel is no Liouvillian"
)
