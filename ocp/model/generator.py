"""One term of a Lindblad equation: Gρ = −i[H, ρ] + Σ rate · D[L]ρ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, refuse
from ocp.inputs.frozen import amended, as_number, each_on, normalise, optional, tuple_of
from ocp.inputs.operators import (
    Operator,
    as_hermitian,
    as_operator,
    implied_dims,
    operator_on,
    or_expression,
    require_dims,
    require_size,
)
from ocp.inputs.sealed import Sealed
from ocp.interop.mesolve.coefficients import Context
from ocp.interop.mesolve.terms import Split, is_collapse_term, needs_splitting
from ocp.numerics.arrays import Complex, is_sequence, plain


@dataclass(frozen=True, eq=False)
class Jump(Sealed):
    """The dissipator rate · D[L]ρ, with D[L]ρ = LρL† − ½{L†L, ρ} and L the `operator`."""

    operator: Operator
    rate: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "_dims", implied_dims(self.operator))
        mistakes = Mistakes()
        normalise(self, "operator", or_expression(as_operator), mistakes)
        normalise(self, "rate", as_number, mistakes)
        mistakes.raise_any()

    def _on(self, dims: tuple[int, ...]) -> "Jump":
        return amended(self, operator=operator_on(self.operator, dims, as_operator))


@dataclass(frozen=True, eq=False, kw_only=True)
class Generator(Sealed):
    """A Hamiltonian and jumps. A jump is a Jump, an (operator, rate) pair or a bare operator."""

    hamiltonian: Operator = None
    jumps: Sequence[Any] = ()

    def _normalise_operators(self, mistakes: Mistakes, context: Context | None = None) -> Split:
        """Check the operators. Those that depend on time need a `context`, and are returned."""
        split, before = self._split(mistakes, context or Context()), len(mistakes.found)
        vars(self)["_dims"] = implied_dims(self.hamiltonian)
        normalise(self, "hamiltonian", optional(or_expression(as_hermitian)), mistakes)
        normalise(self, "jumps", _as_jumps, mistakes)
        for term in split.varying if context is None else ():
            mistakes.add(
                term.key,
                "must be constant here, but depends on time. Write the whole factor as the "
                "amplitude of a Drive, such as 'u*cos(t)' for a control u",
            )
        if len(mistakes.found) == before and (split.hamiltonians or split.jumps):
            with mistakes.under("hamiltonian"):
                self._include(split)
        return split

    def _split(self, mistakes: Mistakes, context: Context) -> Split:
        """Take out of the fields what is in one of QuTiP's forms, and no plain operator."""
        split, jumps = Split(context), () if self.jumps is None else self.jumps
        if needs_splitting(self.hamiltonian):
            with mistakes.under("hamiltonian"):
                split.read("hamiltonian", self.hamiltonian, collapse=False)
            vars(self)["hamiltonian"] = None
        jumps = [jumps] if _is_one_jump(jumps) else jumps
        if isinstance(jumps, list | tuple) and len(jumps) <= limits.JUMPS:
            given, jumps = jumps, []
            for i, jump in enumerate(given):
                with mistakes.under(f"jumps[{i}]"):
                    if isinstance(jump, Jump) or not is_collapse_term(jump):
                        jumps.append(_as_jump(jump))
                    else:
                        split.read(f"jumps[{i}]", jump, collapse=True)
        vars(self)["jumps"] = jumps
        return split

    def _include(self, split: Split) -> None:
        """Add the constant terms that were taken out."""
        vars(self)["jumps"] = _as_jumps([*self.jumps, *(Jump(*jump) for jump in split.jumps)])
        if not split.hamiltonians:
            return
        if isinstance(self.hamiltonian, str):
            cause = "must be a matrix and no expression, as a superoperator in jumps adds to it"
            raise InputError("", cause)
        parts = [part.matrix for part in split.hamiltonians]
        parts += [] if self.hamiltonian is None else [self.hamiltonian]
        if len(sizes := {len(part) for part in parts}) > 1:
            raise refuse("", "of the size of the superoperators in jumps", sorted(sizes))
        vars(self)["_dims"] = vars(self)["_dims"] or split.hamiltonians[0].factors
        vars(self)["hamiltonian"] = as_hermitian(sum(parts))

    def _on(self, dims: tuple[int, ...]) -> Any:
        """The term with its expressions as matrices."""
        mistakes = Mistakes()
        with mistakes.under("hamiltonian"):
            hamiltonian = operator_on(self.hamiltonian, dims, as_hermitian)
        jumps = each_on(self.jumps, "jumps[{i}].operator", mistakes, dims)
        mistakes.raise_any()
        return amended(self, hamiltonian=hamiltonian, jumps=jumps)

    def _operators(self) -> list[tuple[str, Complex, tuple[int, ...] | None]]:
        """Each operator with its key and the subsystem sizes it came with, if any."""
        found = [(f"jumps[{i}].operator", j.operator, j._dims) for i, j in enumerate(self.jumps)]
        if self.hamiltonian is not None:
            found.insert(0, ("hamiltonian", self.hamiltonian, vars(self)["_dims"]))
        return found


def check_sizes(part: Any, dims: tuple[int, ...], key: str, mistakes: Mistakes) -> None:
    d = int(np.prod(dims))
    for name, matrix, own in part._operators():
        require_size(matrix, d, key + name, mistakes)
        require_dims(own, dims, key + name, mistakes)


def _as_jumps(jumps: Any) -> tuple[Jump, ...]:
    if is_sequence(jumps) and len(jumps) > limits.JUMPS:
        rule = f"must be at most {limits.JUMPS} jumps, but was {len(jumps)}"
        raise InputError("", f"{rule}. Leave out the weakest, or describe them as a bath")
    return tuple_of(_as_jump)(jumps)


def _as_jump(value: Any) -> Jump:
    if isinstance(value, Jump):
        return value
    return Jump(*value) if _has_rate(value) else Jump(value)


def _is_one_jump(value: Any) -> bool:
    matrix = len(getattr(value, "shape", ())) == 2
    return matrix or callable(value) or isinstance(value, Jump) or _has_rate(value)


def _has_rate(value: Any) -> bool:
    pair = isinstance(value, tuple | list) and len(value) == 2
    return pair and isinstance(plain(value[1]), int | float | complex)
