"""A system's master equation as verification builds it, before any pulse is known.

Its terms are the system's generators, and then one for each jump operator of each bath with fixed
eigenvectors. They are written in a `frame` in which these operators are sparse.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ocp import formulas, limits
from ocp.errors import InputError
from ocp.formulas.tree import Tree, substitute, summands, value_of
from ocp.model.bath import Bath
from ocp.model.quantities import Moments
from ocp.model.system import System, keyed_terms
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Mask, Real
from ocp.simulation import superoperators
from ocp.simulation.equations import EquationForm, OperatorEquation, SparseEquation
from ocp.simulation.superoperators import Entries, Terms, entries_of
from ocp.simulation.transitions import Levels, Transitions, in_basis, shared_levels, transitions_of

_MOST_KEPT = 8
# A bath with more jumps than this is worth a change of basis, which makes other terms dense.
_FEW_JUMPS = 4


class MasterEquation:
    """`pinned` holds the values of the controls that the problem does not let vary.

    fixed: the baths whose levels keep their eigenvectors. adiabatic: those whose eigenvectors
    follow H(t).
    """

    def __init__(self, system: System, pinned: Mapping[str, float]) -> None:
        self.system, self._pinned, self.d = system, pinned, system.dimension
        self.own = [term for _, term in keyed_terms(system)]
        self.closed = not (system.baths or any(term.jumps for term in self.own))
        self.fixed: list[Transitions] = []
        self.adiabatic: list[Bath] = []
        for bath in system.baths:
            if (levels := self._levels_of(bath)) is None:
                self._require_small(bath)
                self.adiabatic.append(bath)
            else:
                self.fixed.append(transitions_of(bath, levels))
        self.fixed = [each for each in self.fixed if each.slopes.size]
        counts = [each.slopes.shape[1] for each in self.fixed]
        ends = np.cumsum([len(self.own), *counts]).tolist()
        # The terms of each of the fixed baths.
        self.spans = list(map(slice, ends[:-1], ends[1:]))
        self.count: int = ends[-1]
        worth = max(counts, default=0) > _FEW_JUMPS and not self.adiabatic
        self.frame = self.fixed[int(np.argmax(counts))].basis if worth else None
        self._equations: dict[tuple[bool, bytes], EquationForm] = {}

    @classmethod
    def of(cls, system: System, pinned: Mapping[str, float]) -> "MasterEquation":
        known, key = system._cache.setdefault("verification", {}), tuple(pinned.items())
        if key not in known:
            known[key] = cls(system, pinned)
        return known[key]

    @cached_property
    def hamiltonians(self) -> Complex:
        """Each generator's H in the given basis, (generators, d, d)."""
        zero = np.zeros((self.d, self.d), dtype=complex)
        return np.array(
            [zero if t.hamiltonian is None else _centred(t.hamiltonian) for t in self.own]
        )

    @cached_property
    def loads(self) -> Real:
        """The `Transitions.loads` of all fixed baths, side by side: (their terms, baths · d)."""
        found = np.zeros((self.count, len(self.fixed), self.d))
        for i, (each, span) in enumerate(zip(self.fixed, self.spans, strict=True)):
            found[span, i] = each.loads()
        return found[len(self.own) :].reshape(-1, len(self.fixed) * self.d)

    @cached_property
    def terms(self) -> Terms:
        jumps = [(j, jump) for j, term in enumerate(self.own) for jump in term.jumps]
        operators = [entries_of([in_basis(jump.operator, self.frame) for _, jump in jumps])]
        for each, span in zip(self.fixed, self.spans, strict=True):
            owner, *rest = each.jumps_in(self.frame)
            operators.append(Entries(owner + len(jumps) + span.start - len(self.own), *rest))
        more = np.arange(len(self.own), self.count)
        given = [term.hamiltonian for term in self.own]
        return Terms(
            self.count,
            entries_of([h if h is None else _centred(in_basis(h, self.frame)) for h in given]),
            superoperators.joined(operators),
            np.append([j for j, _ in jumps], more).astype(int),
            np.append([jump.rate for _, jump in jumps], np.ones(len(more))),
        )

    @cached_property
    def drifts(self) -> Entries:
        return superoperators.effective(self.terms, self.d)

    @cached_property
    def flat_generators(self) -> Any:
        """The sparse matrix (d⁴, terms) of all generators on all coordinates."""
        term, row, column, value = superoperators.on_states(self.terms, self.drifts, self.d)
        return csr_array((value, (row * self.d**2 + column, term)), (self.d**4, self.count))

    def frequencies(self, transitions: Transitions, moments: Moments) -> Real:
        """The energy that each jump of a fixed bath takes away, (points, jumps)."""
        named = {"t": moments.time, "T": np.float64(moments.final_time), **moments.controls}
        with np.errstate(all="ignore"):
            values = [value_of(tree, named) + 0 * moments.time for tree in self._parts]
        return np.transpose(values) @ transitions.slopes

    def equation(self, filled: Mask, kets: bool) -> EquationForm:
        """The form for vectors of which the `filled` coordinates are not zero at the start."""
        key = kets, filled.tobytes()
        if key not in self._equations:
            if len(self._equations) >= _MOST_KEPT:
                self._equations.clear()
            self._equations[key] = self._equation(filled, kets)
        return self._equations[key]

    def into_frame(self, x: Real) -> Real:
        """Coordinates (..., d²) in the frame, from those in the given basis."""
        if self.frame is None:
            return x
        return coordinates.to_coordinates(in_basis(coordinates.to_matrix(x), self.frame))

    def out_of_frame(self, x: Real) -> Real:
        if self.frame is None:
            return x
        matrices = self.frame @ coordinates.to_matrix(x) @ self.frame.conj().T
        return coordinates.to_coordinates(matrices)

    def _equation(self, filled: Mask, kets: bool) -> EquationForm:
        terms, drifts, d = self.terms, self.drifts, self.d
        if kets:
            generators = superoperators.on_kets(drifts, d)
        elif superoperators.entry_count(terms, drifts, d) > min(
            OperatorEquation.work_of(terms, d), limits.SPARSE_ENTRIES // 8
        ):
            return OperatorEquation(terms, drifts, d)
        else:
            generators = superoperators.on_states(terms, drifts, d)
        return SparseEquation(superoperators.stack(generators, terms.size, filled), terms.size)

    def _levels_of(self, bath: Bath) -> Levels | None:
        if bath.levels is None:
            return self._shared_levels
        terms = np.zeros((len(self._parts), self.d, self.d), dtype=complex)
        terms[0] = bath.levels
        return shared_levels(terms)

    @cached_property
    def _shared_levels(self) -> Levels | None:
        return shared_levels(np.array(list(self._parts.values())))

    @cached_property
    def _parts(self) -> dict[Tree, Complex]:
        """H = Σ tree · matrix, from 1.0 on. Terms whose factors cannot vary apart count as one."""
        system = self.system
        trees: list[Tree] = [1.0, *(control.name for control in system.controls)]
        trees += [formulas.tree_of(drive.amplitude) for drive in system.drives]
        found: dict[Tree, Complex] = {1.0: 0 * self.hamiltonians[0]}
        for tree, hamiltonian in zip(trees, self.hamiltonians, strict=True):
            for part, weight in summands(substitute(tree, self._pinned)) * bool(hamiltonian.any()):
                found[part] = found.get(part, 0) + weight * hamiltonian
        return found

    def _require_small(self, bath: Bath) -> None:
        if self.d > limits.ADIABATIC_DIMENSION:
            raise InputError(
                f"baths.{bath.name}",
                "the terms of H do not commute, and a bath can follow turning eigenvectors only up "
                f"to the dimension {limits.ADIABATIC_DIMENSION}, but it was {self.d}. Give the "
                "bath fixed levels, or keep fewer levels",
            )


def _centred(hamiltonian: Complex) -> Complex:
    """H with zero among its diagonal entries, so that a ket turns no faster than the state."""
    levels = hamiltonian.diagonal().real
    return hamiltonian - levels[np.abs(levels).argmin()] * np.eye(len(levels))
