"""Splits `H` and `c_ops` into a constant generator, and generators with real amplitudes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ocp.errors import InputError, Mistakes, notice, refuse
from ocp.formulas import Table, extremes
from ocp.formulas.amplitudes import Amplitude, Coefficient
from ocp.inputs.operators import (
    Factored,
    Operator,
    as_operator,
    implied_dims,
    is_qobj,
    is_superoperator,
    rounding_of,
)
from ocp.interop.mesolve.coefficients import Context, read_coefficient, refuse_feedback
from ocp.interop.mesolve.sums import Relation, real_terms
from ocp.interop.mesolve.superoperators import choi_matrix, lindblad_form
from ocp.numerics.arrays import is_sequence


class Varying(NamedTuple):
    """What becomes a Drive. `key` is where it was given."""

    key: str
    amplitude: Amplitude
    hamiltonian: Operator
    jumps: list[tuple[Operator, float]]
    relation: Relation | None = None


class _OperatorSum(NamedTuple):
    """Σ coefficient · matrix, of sparse operators or of the Choi matrices of a Liouvillian."""

    terms: list[tuple[Any, Coefficient]]
    liouvillian: bool
    dims: tuple[int, ...] | None
    rounding: float


@dataclass
class Split:
    """The terms read so far. With `signed_rates`, some of their rates have to be negative."""

    context: Context
    hamiltonians: list[Factored] = field(default_factory=list)
    jumps: list[tuple[Factored, float]] = field(default_factory=list)
    varying: list[Varying] = field(default_factory=list)
    signed_rates: bool = False

    def read(self, key: str, given: Any, collapse: bool) -> None:
        """Add a Hamiltonian, a `collapse` operator, or a Liouvillian in the place of either."""
        found = _read_sum(given, self.context)
        if collapse and not found.liouvillian:
            return self._read_collapse(key, found)
        terms, relation = real_terms(found.terms, found.liouvillian, found.rounding)
        # A sum that is zero still tells the dimension.
        for matrix, amplitude in terms or [(0 * found.terms[0][0], 1.0)]:
            hamiltonian, jumps = (
                lindblad_form(matrix) if found.liouvillian else (matrix.toarray(), [])
            )
            self._add(Varying(key, amplitude, hamiltonian, jumps, relation), found.dims)

    def _read_collapse(self, key: str, found: _OperatorSum) -> None:
        """D[Σ cₖAₖ] = Σ |cₖ|² D[Aₖ] + cross terms. Those of A and B, with z = c_A c_B*, are

        Re z (D[A + B] − D[A − B])/2 + Im z (D[iA + B] − D[iA − B])/2.
        """
        terms = [(matrix.toarray(), coefficient) for matrix, coefficient in found.terms]
        for matrix, coefficient in terms:
            rate = coefficient.squared_modulus()
            if isinstance(rate, Table):
                # A spline through samples that reach 0 may swing below it.
                least, most = extremes(rate, (rate.times[-1],) * 2)
                self.signed_rates |= least < -1e-6 * most
            self._add(Varying(key, rate, None, [(matrix, 1.0)]), found.dims)
        for (a, first), (b, second) in combinations(terms, 2):
            self.signed_rates = True
            for unit, part in zip((1, 1j), first.times(second.conj()), strict=True):
                jumps = [(unit * a + b, 0.5), (unit * a - b, -0.5)]
                self._add(Varying(key, part, None, jumps), found.dims)

    def _add(self, term: Any, dims: tuple[int, ...] | None) -> None:
        constant = isinstance(term.amplitude, float)
        factor = term.amplitude if constant else 1.0
        if factor == 0:
            return
        jumps = [(Factored(operator, dims), factor * rate) for operator, rate in term.jumps]
        acts = term.hamiltonian is not None and (term.hamiltonian.any() or not jumps)
        hamiltonian = Factored(factor * term.hamiltonian, dims) if acts else None
        if constant:
            self.hamiltonians += [hamiltonian] if hamiltonian else []
            self.jumps += jumps
        else:
            self.varying.append(term._replace(hamiltonian=hamiltonian, jumps=jumps))


def needs_splitting(value: Any) -> bool:
    """Whether a value is a superoperator, a QobjEvo or a list of terms, and no plain operator."""
    if isinstance(value, list | tuple):
        return any(_is_operator(item) or _is_pair(item) for item in value)
    return is_superoperator(value) if is_qobj(value) else callable(value)


def is_collapse_term(jump: Any) -> bool:
    """Whether a jump is in one of QuTiP's forms. Their coefficient is the root of a rate."""
    if _is_pair(jump) and np.ndim(jump[1]) == 0 and np.asarray(jump[1]).dtype.kind in "biufc":
        if needs_splitting(jump[0]):
            return is_qobj(jump[0])
        if isinstance(jump, list) and is_qobj(jump[0]) and jump[1] not in (0, 1):
            notice(
                f"in the jump [operator, {jump[1]}] the number is a rate, whereas mesolve would "
                "square it. Write ocp.Jump(operator, rate), or multiply the operator by it"
            )
        return False
    if _is_pair(jump) and isinstance(jump, tuple):
        raise InputError(
            "",
            "has a rate that depends on time. Give ocp.Drive(rate, jumps=[operator]), or "
            "QuTiP's list [operator, coefficient], whose coefficient is the root of the rate",
        )
    return needs_splitting(jump)


def _read_sum(given: Any, context: Context) -> _OperatorSum:
    mistakes, operators, terms = Mistakes(), [], []
    for key, operator, coefficient in _listed(given):
        with mistakes.under(key):
            if callable(operator) and not is_qobj(operator):
                raise InputError(
                    "",
                    "is a function of time that returns an operator, which no file can hold. "
                    "Write it as [H0, [H1, f1], [H2, f2], …], with functions that return numbers",
                )
            matrix = choi_matrix(operator) if is_superoperator(operator) else as_operator(operator)
            terms.append((sparse.csr_array(matrix), read_coefficient(coefficient, context)))
            operators.append(operator)
    mistakes.raise_any()
    if len(kinds := set(map(is_superoperator, operators))) > 1:
        raise InputError("", "mixes operators and superoperators; make all of them Liouvillians")
    dims = sorted({own for own in map(implied_dims, operators) if own}, key=len)
    shapes = {matrix.shape for matrix, _ in terms}
    if len(shapes) > 1 or sum(len(own) > 1 for own in dims) > 1:
        raise refuse("", "terms on one space", sorted(shapes) if len(shapes) > 1 else dims)
    rounding = max(map(rounding_of, [*operators, *(c for _, _, c in _listed(given))]))
    return _OperatorSum(_constants_first(terms), kinds.pop(), dims[-1] if dims else None, rounding)


def _listed(given: Any, key: str = "") -> list[tuple[str, Any, Any]]:
    """The key, the operator and the coefficient of each term."""
    if hasattr(given, "to_list"):
        refuse_feedback(given)
        return [(key, a, c) for item in given.to_list() for _, a, c in _listed(item)]
    if _is_pair(given) or (is_sequence(given) and len(given) == 2 and _is_function(given[0])):
        return [(key, given[0], given[1])]
    if not key and isinstance(given, list | tuple) and needs_splitting(given):
        return [term for i, item in enumerate(given) for term in _listed(item, f"[{i}]")]
    return [(key, given, 1.0)]


def _constants_first(terms: Sequence[tuple[Any, Coefficient]]) -> list[tuple[Any, Coefficient]]:
    """The terms with all constant ones added up."""
    constant, varying = [], []
    for matrix, (real, imag) in terms:
        if isinstance(real, float) and isinstance(imag, float):
            constant.append(complex(real, imag) * matrix)
        else:
            varying.append((matrix, Coefficient(real, imag)))
    return [(sum(constant[1:], constant[0]), Coefficient(1.0)), *varying] if constant else varying


def _is_function(value: Any) -> bool:
    return callable(value) and not (is_qobj(value) or hasattr(value, "to_list"))


def _is_operator(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return len(value) > 0 and all(is_sequence(row) and _is_row(row) for row in value)
    return isinstance(value, Mapping) or len(getattr(value, "shape", ())) == 2


def _is_row(value: Any) -> bool:
    return len(value) > 0 and np.isscalar(value[0])


def _is_pair(value: Any) -> bool:
    """Whether a value is [operator, coefficient], and not a list of two terms."""
    return (
        isinstance(value, list | tuple)
        and len(value) == 2
        and _is_operator(value[0])
        and not _is_operator(value[1])
        and not (isinstance(value[1], list | tuple) and any(map(_is_operator, value[1][:1])))
    )
