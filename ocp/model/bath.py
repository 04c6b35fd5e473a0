"""A thermal bath that follows the levels of the Hamiltonian."""

from dataclasses import dataclass
from typing import Any

from ocp.errors import Mistakes
from ocp.formulas import Signal
from ocp.inputs.frozen import amended, as_name, normalise, one_of, optional
from ocp.inputs.operators import (
    Operator,
    as_hermitian,
    implied_dims,
    operator_on,
    or_expression,
)
from ocp.inputs.sealed import Sealed
from ocp.model.control import as_formula

OPERATORS = ("coupling", "levels")


@dataclass(frozen=True, eq=False)
class Bath(Sealed):
    """Σ Γ(ω) (1 ± n) D[A(ω)] + Γ(ω) n D[A(ω)†], over the Bohr frequencies ω > 0 of H(t).

    A(ω) is the part of the Hermitian `coupling` that lowers the energy by ω, and
    n = 1/(exp(βω) ∓ 1), with the upper signs for the `statistics` "bose", the lower for "fermi".

    beta: a number, or a formula in t and the controls.
    rate: Γ(ω), a number or a formula in omega, t and the controls.
    levels: an operator that takes the place of H(t), for this bath and its heat.

    >>> Bath("hot", {"X": 1}, "bose", beta=0.5, rate="0.1*omega").beta
    0.5
    """

    name: str
    coupling: Operator
    statistics: str
    beta: Signal
    rate: Signal
    levels: Operator = None

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        vars(self)["_dims"] = {key: implied_dims(getattr(self, key)) for key in OPERATORS}
        normalise(self, "name", as_name, mistakes)
        normalise(self, "coupling", or_expression(as_hermitian), mistakes)
        normalise(self, "statistics", one_of("bose", "fermi"), mistakes)
        for key in ("beta", "rate"):
            normalise(self, key, lambda value: as_formula(value, names=None), mistakes)
        normalise(self, "levels", optional(or_expression(as_hermitian)), mistakes)
        if isinstance(self.beta, float):
            mistakes.require(self.beta > 0, "beta", "above 0", self.beta)
        mistakes.raise_any()

    def _on(self, dims: tuple[int, ...]) -> "Bath":
        """The bath with its expressions as matrices."""
        mistakes, found = Mistakes(), {}
        for key in OPERATORS:
            with mistakes.under(key):
                found[key] = operator_on(getattr(self, key), dims, as_hermitian)
        mistakes.raise_any()
        return amended(self, **found)

    def _operators(self) -> list[tuple[str, Any, tuple[int, ...] | None]]:
        """Each operator with its key and the subsystem sizes it came with, if any."""
        found = [(key, getattr(self, key), vars(self)["_dims"][key]) for key in OPERATORS]
        return [item for item in found if item[1] is not None]
