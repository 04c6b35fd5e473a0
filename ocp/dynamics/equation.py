"""A scenario's master equation as ẋ = Σⱼ aⱼ Gⱼ x: its generators, coefficients and start."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ocp.dynamics.adiabatic import AdiabaticDissipator
from ocp.dynamics.baths import bath_terms, fixed_basis
from ocp.dynamics.coefficients import Coefficients, ControlSymbols
from ocp.dynamics.spaces import space_for, without_jumps
from ocp.dynamics.term import Term, in_basis
from ocp.dynamics.views import View
from ocp.inputs.operators import is_diagonal
from ocp.model.domain import Domain
from ocp.model.levels import level_terms
from ocp.model.quantities import Flow
from ocp.model.quantities.channels import choi_state
from ocp.model.scenario import Scenario
from ocp.model.system import System, amplitudes, keyed_terms
from ocp.numerics import coordinates

# Up to this dimension the state is held in a bath's eigenbasis, where its jumps are sparse.
_ROTATED = 32


class Generators:
    """The `terms` of a system and their `coefficients`, with these `flows` integrated too.

    `frame` is the basis in which the baths' jumps are sparse, unless that is the given one.
    """

    def __init__(self, system: System, domain: Domain, flows: tuple[Flow, ...]) -> None:
        self.system, self.flows, self.frame = system, flows, None
        symbols, d, plain = (
            ControlSymbols.new(len(system.controls)),
            system.dimension,
            1 + len(system.controls),
        )
        own = [Term.of(generator, d) for _, generator in keyed_terms(system)]
        factors = amplitudes(system, symbols.controls, symbols.time, symbols.final_time)
        others, tables = [(own[j], factors[j]) for j in range(plain, len(own))], []
        if Flow("heat", None) in flows:
            others += _heat_of_jumps(system, own, factors)
        for bath in system.baths:
            basis = fixed_basis(level_terms(bath, system), domain.factor_ranges(system))
            if basis is None:
                tables.append(AdiabaticDissipator(bath, system, domain, flows))
            else:
                others += bath_terms(bath, system, domain, basis, flows, symbols)
                self.frame = basis if d <= _ROTATED and not is_diagonal(basis) else self.frame
        self.frame, self.terms, formulas = None if tables else self.frame, own[:plain], []
        for term, factor in others:
            if factor.is_constant():
                self.terms[0] = self.terms[0].plus(float(factor), term)
            else:
                self.terms.append(term)
                formulas.append(factor)
        self.terms += [term for table in tables for term in table.terms]
        self.coefficients = Coefficients(symbols, formulas, tables)


class Equation:
    """That of a scenario's state, or of its map's Choi state on the basis states `subspace`.

    The block of all |sᵢ⟩⟨sⱼ| is one state of an idle ancilla and the system. With `mixed`, x is
    linear in the density matrix even where kets would do. Without `jumps`, it holds kets that
    decay.
    """

    def __init__(
        self,
        generators: Generators,
        scenario: Scenario,
        subspace: tuple[int, ...] | None,
        mixed: bool = False,
        jumps: bool = True,
    ) -> None:
        self.generators, self.coefficients = generators, generators.coefficients
        terms, frame, d = generators.terms, generators.frame, generators.system.dimension
        self.periodic = scenario.periodic and subspace is None
        start: Any = np.eye(d, dtype=complex) / d if self.periodic else scenario.initial_state
        if subspace is not None:
            terms, frame = [term.beside_ancilla(len(subspace)) for term in terms], None
            start = choi_state([np.eye(len(subspace), dtype=complex)], subspace, d)
        self._to_given = None
        if frame is not None:
            terms, start = [term.in_basis(frame) for term in terms], in_basis(start, frame)
            self._to_given = coordinates.real_superoperator(csr_array(np.kron(frame, frame.conj())))
        self.dimension, flows = len(start), generators.flows if subspace is None else ()
        self.space = (
            space_for(terms, start, flows, mixed or self.periodic)
            if jumps
            else without_jumps(terms, start)
        )
        self.start, self._jumps = start, terms[0].jumps

    @property
    def loss(self) -> float:
        """The rate of the drift's jumps in the start."""
        return sum(abs(rate) * np.vdot(jump, jump @ self.start).real for jump, rate in self._jumps)

    def view(self, linear: coordinates.Sparse) -> View:
        """The map from x to linear · (the coordinates of the state)."""
        return self.space.view(linear if self._to_given is None else linear @ self._to_given)


def _heat_of_jumps(system: System, own: list[Term], factors: Any) -> Iterator[tuple[Term, Any]]:
    """Q̇ = Σⱼₖ aⱼ aₖ Tr Hₖ Dⱼρ, for the dissipators Dⱼ and the Hamiltonians Hₖ of the generators."""
    d = system.dimension
    for j, term in enumerate(own):
        dissipator = Term.from_operators(d, None, term.jumps)
        for k, (_, generator) in enumerate(keyed_terms(system)):
            if term.jumps and generator.hamiltonian is not None:
                flows = {Flow("heat", None): dissipator.adjoint_on(generator.hamiltonian)}
                yield Term(np.zeros((d, d), complex), flows=flows), factors[j] * factors[k]
