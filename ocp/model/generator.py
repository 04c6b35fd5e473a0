"""One term of a Lindblad equation: Gρ = −i[H, ρ] + Σ rate · D[L]ρ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import Mistakes, refuse
from ocp.model.frozen import as_number, normalise, optional, tuple_of
from ocp.model.operators import (
    Operator,
    as_hermitian,
    as_operator,
    implied_dims,
    require_dims,
    require_size,
)
from ocp.numerics import coordinates
from ocp.numerics.arrays import Complex, Real, is_number, is_sequence


@dataclass(frozen=True, eq=False)
class Jump:
    """The dissipator rate · D[L]ρ, with D[L]ρ = LρL† − ½{L†L, ρ} and L the `operator`."""

    operator: Operator
    rate: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "_dims", implied_dims(self.operator))
        mistakes = Mistakes()
        normalise(self, "operator", as_operator, mistakes)
        normalise(self, "rate", as_number, mistakes)
        mistakes.raise_any()


@dataclass(frozen=True, eq=False, kw_only=True)
class Generator:
    """A Hamiltonian and jumps. A jump is a Jump, an (operator, rate) pair or a bare operator."""

    hamiltonian: Operator = None
    jumps: Sequence[Any] = ()

    def _normalise_operators(self, mistakes: Mistakes) -> None:
        given = implied_dims(self.hamiltonian)
        object.__setattr__(self, "_dims", given)
        normalise(self, "hamiltonian", optional(as_hermitian), mistakes)
        normalise(self, "jumps", _as_jumps, mistakes)

    def _operators(self) -> list[tuple[str, Complex, tuple[int, ...] | None]]:
        """Each operator with its key and the subsystem sizes it came with, if any."""
        found = [(f"jumps[{i}].operator", j.operator, j._dims) for i, j in enumerate(self.jumps)]
        if self.hamiltonian is not None:
            found.insert(0, ("hamiltonian", self.hamiltonian, vars(self)["_dims"]))
        return found


def check_sizes(generator: Generator, dims: tuple[int, ...], key: str, mistakes: Mistakes) -> None:
    d = int(np.prod(dims))
    for name, matrix, own in generator._operators():
        require_size(matrix, d, key + name, mistakes)
        require_dims(own, dims, key + name, mistakes)


def real_matrix(generator: Generator, d: int) -> Real:
    """The d²×d² matrix by which the generator acts on real coordinates."""
    effective = -1j * _hamiltonian(generator, d) - _decay(generator, d, signed=True) / 2
    basis = coordinates.basis(d)
    half = effective @ basis
    images = half + half.conj().transpose(0, 2, 1)
    for jump in generator.jumps:
        images += jump.rate * (jump.operator @ basis @ jump.operator.conj().T)
    return coordinates.to_coordinates(images).T


def speed(generator: Generator, d: int) -> float:
    """A bound on how fast the generator moves a state: its top frequency plus its top decay."""
    levels = np.linalg.eigvalsh(_hamiltonian(generator, d))
    return float(np.ptp(levels) + 2 * np.linalg.eigvalsh(_decay(generator, d, signed=False))[-1])


def _hamiltonian(generator: Generator, d: int) -> Complex:
    given = generator.hamiltonian
    return np.zeros((d, d), dtype=complex) if given is None else given


def _decay(generator: Generator, d: int, signed: bool) -> Complex:
    total = np.zeros((d, d), dtype=complex)
    for jump in generator.jumps:
        total += (jump.rate if signed else abs(jump.rate)) * jump.operator.conj().T @ jump.operator
    return total


def _as_jumps(jumps: Any) -> tuple[Jump, ...]:
    if is_sequence(jumps) and len(jumps) > limits.JUMPS:
        raise refuse("", f"at most {limits.JUMPS} jumps", len(jumps))
    return tuple_of(_as_jump)(jumps)


def _as_jump(value: Any) -> Jump:
    if isinstance(value, Jump):
        return value
    pair = isinstance(value, tuple | list) and len(value) == 2 and is_number(value[1])
    return Jump(*value) if pair else Jump(value)
