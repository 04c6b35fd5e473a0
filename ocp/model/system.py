"""A Lindblad system that is affine in its controls."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, suggest
from ocp.model import formula
from ocp.model.control import Control, Drive
from ocp.model.frozen import each_on, instance_of, normalise, tuple_of
from ocp.model.generator import (
    Generator,
    check_sizes,
    real_matrix,
    sparse_entries,
    sparse_matrix,
    speed,
)
from ocp.model.operators import SMALLER, as_dims
from ocp.model.sealed import seal
from ocp.numerics.arrays import Complex, Real, Value, library


@dataclass(frozen=True, eq=False)
class System(Generator):
    """dρ/dt = G₀ρ + Σⱼ cⱼ(t) Gⱼρ + Σₖ fₖ(t) Gₖρ, with ħ = 1.

    `hamiltonian` and `jumps` give G₀, each of the `controls` a Gⱼ and each of the `drives` a Gₖ.
    `dims` lists the subsystems' sizes, the leftmost Kronecker factor first; when left out it is
    read from the operators.

    >>> u = Control("u", bounds=(-1, 1), hamiltonian={"X": 0.5})
    >>> System(hamiltonian={"Z": 0.5}, jumps=[([[0, 1], [0, 0]], 0.1)], controls=[u]).dims
    (2,)
    """

    dims: Sequence[int] = ()
    _: KW_ONLY
    controls: Sequence[Control] = ()
    drives: Sequence[Drive] = ()

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        self._normalise_operators(mistakes)
        normalise(self, "controls", tuple_of(instance_of(Control)), mistakes)
        normalise(self, "drives", tuple_of(instance_of(Drive)), mistakes)
        mistakes.raise_any()
        left_out = isinstance(self.dims, tuple) and not self.dims
        dims = as_dims(self._dims_of_operators() if left_out else self.dims)
        object.__setattr__(self, "dims", dims)
        require_room(sum(len(term._operators()) for _, term in keyed_terms(self)) * prod(dims) ** 2)
        with mistakes.under(""):
            vars(self).update(vars(self._on(dims)))
        controls = each_on(self.controls, "controls.{item.name}", mistakes, dims)
        drives = each_on(self.drives, "drive[{i}]", mistakes, dims)
        vars(self).update(controls=controls, drives=drives)
        mistakes.raise_any()
        for key, term in keyed_terms(self):
            check_sizes(term, dims, key, mistakes)
        names = [control.name for control in self.controls]
        mistakes.require(len(set(names)) == len(names), "controls", "of different names", names)
        count = len(self.controls) + len(self.drives)
        rule = f"at most {limits.CONTROLS}, drives included"
        mistakes.require(count <= limits.CONTROLS, "controls", rule, count)
        mistakes.raise_any()

    @property
    def dimension(self) -> int:
        """d, the size of the density matrix."""
        return prod(self.dims)

    @cached_property
    def generators(self) -> Real:
        """G₀, the controls' and the drives' generators on real coordinates: (terms, d², d²)."""
        terms, d = keyed_terms(self), self.dimension
        if len(terms) * d**4 > limits.DENSE_ENTRIES:
            raise InputError(
                "dims",
                f"the dense generators would take {len(terms) * d**4 / 2**27:.3g} GiB at d = {d}, "
                f"and may take {limits.DENSE_ENTRIES / 2**27:g}. Work with the hamiltonian and the "
                "jumps themselves, as ocp.solve in its default form and ocp.simulate do",
            )
        found = np.empty((len(terms), d * d, d * d))
        for j, (_, term) in enumerate(terms):
            found[j] = real_matrix(term, d)
        return seal(found)

    @cached_property
    def _cache(self) -> dict[str, Any]:
        """What is costly to work out again, but too large to pickle."""
        return {}

    @cached_property
    def _speeds(self) -> Real:
        return np.array([speed(term, self.dimension) for _, term in keyed_terms(self)])

    def with_control(self, name: str, /, **changes: Any) -> "System":
        """A copy in which the control `name` has other settings, such as `guess=0.5`."""
        names = [control.name for control in self.controls]
        if name not in names:
            raise InputError(name, f"is no control of this system; {suggest(name, names)}")
        controls = [replace(c, **changes) if c.name == name else c for c in self.controls]
        return replace(self, controls=controls)

    def _dims_of_operators(self) -> tuple[int, ...]:
        found = [item for _, term in keyed_terms(self) for item in term._operators()]
        found = [item for item in found if not isinstance(item[1], str)]
        if not found:
            raise InputError("dims", "must be given for a system with no operator but expressions")
        return max((own or (len(matrix),) for _, matrix, own in found), key=len)


def keyed_terms(system: System) -> list[tuple[str, Generator]]:
    """The system's generators in their order, each with the prefix of its keys."""
    return [
        ("", system),
        *((f"controls.{control.name}.", control) for control in system.controls),
        *((f"drive[{i}].", drive) for i, drive in enumerate(system.drives)),
    ]


def require_room(entries: int) -> None:
    """Refuse operators with that many entries in all."""
    if entries > limits.OPERATOR_ENTRIES:
        raise InputError(
            "",
            f"the operators would take more than {limits.OPERATOR_ENTRIES // 2**16} MiB, at 16 d² "
            f"bytes each. Use fewer jumps or members. Or: {SMALLER.lower()}",
        )


def sparse_generators(system: System) -> list[Any]:
    """The generators of `keyed_terms` as real sparse matrices on the d² coordinates."""
    if "sparse" not in system._cache:
        terms, d = [term for _, term in keyed_terms(system)], system.dimension
        entries = sum(sparse_entries(term, d) for term in terms) if d > 32 else 0
        if entries > limits.SPARSE_ENTRIES:
            raise InputError(
                "dims",
                f"the generators would have {entries:.3g} entries that are not zero, and may have "
                f"{limits.SPARSE_ENTRIES:.3g}. Choose a basis in which the operators are sparse, "
                "set entries that are only rounding to zero, or keep fewer levels",
            )
        system._cache["sparse"] = [sparse_matrix(term, d) for term in terms]
    return system._cache["sparse"]


def speeds(system: System) -> Real:
    """For each generator, a bound on the rate at which it moves a state."""
    return system._speeds


def channels(system: System) -> list[tuple[Complex, Real]]:
    """Each distinct jump operator, scaled to norm 1, with its rate in each of the generators."""
    terms = keyed_terms(system)
    found: list[tuple[Complex, Real]] = []
    # Operators that differ by a factor have their zeros in the same places.
    alike: dict[bytes, list[tuple[Complex, Real]]] = {}
    for j, (_, term) in enumerate(terms):
        for jump in term.jumps:
            size = np.linalg.norm(jump.operator)
            if size == 0:
                continue
            unit = jump.operator / size
            group = alike.setdefault(np.packbits(np.abs(unit) > 1e-9).tobytes(), [])
            same = next((c for c in group if abs(np.vdot(c[0], unit)) > 1 - 1e-12), None)
            if same is None:
                same = unit, np.zeros(len(terms))
                group.append(same)
                found.append(same)
            same[1][j] += jump.rate * size**2
    return found


def amplitudes(system: System, controls: Value, time: Value, final_time: Value) -> Value:
    """The factor of each generator, (terms, points), given the controls (controls, points)."""
    signals = [1.0, *(drive.amplitude for drive in system.drives)]
    one, *drives = (formula.evaluate(signal, time, final_time) for signal in signals)
    module = library(controls, time)
    if module is np:
        return np.vstack([one, controls, *drives])
    return module.vertcat(one, controls, *drives)
