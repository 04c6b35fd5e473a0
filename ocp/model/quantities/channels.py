"""Quantities of the map Eₜ from ρ(0) to ρ(t), on a subspace of k basis states sᵢ.

Their features act on the map's Choi state, of the dims (k, d) and of trace 1:

    C = (1/k) Σᵢⱼ |i⟩⟨j| ⊗ Eₜ(|sᵢ⟩⟨sⱼ|)
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt, log, prod, sqrt
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, Mistakes, keyed_call, notice, refuse
from ocp.formulas import Range
from ocp.inputs.frozen import amended, normalise, optional, tuple_of
from ocp.inputs.operators import (
    SINGLE,
    Operator,
    as_operator,
    hermitian_part,
    implied_dims,
    is_qobj,
    is_superoperator,
    operator_on,
    or_expression,
    require_dims,
)
from ocp.inputs.sealed import seal
from ocp.model.features import Affine, Feature, VonNeumann
from ocp.model.quantities.base import (
    Moments,
    Quantity,
    UnitScaling,
    expectation_row,
    root_of,
    squared_distance,
)
from ocp.model.system import System
from ocp.numerics.arrays import Complex, Value, is_count, is_sequence, plain

# Entries that are typed to three digits, such as 0.707, leave Σ K†K this far from the identity.
_TYPED = 2e-3
# That of the quantities which are linear in the Choi state, and so exact to rounding.
_LINEAR = UnitScaling(0, 1e-8)


@dataclass(frozen=True, eq=False)
class OfMap(Quantity):
    """A number that the map has at each time. Subclasses have the field `subspace`."""

    def __post_init__(self) -> None:
        mistakes = Mistakes()
        self._normalise(mistakes)
        normalise(self, "subspace", optional(_as_subspace), mistakes)
        mistakes.raise_any()

    def _normalise(self, mistakes: Mistakes) -> None:
        """Check the fields beside `subspace`."""

    def choi_subspace(self, system: System) -> tuple[int, ...]:
        return vars(self)["subspace"] or tuple(range(system.dimension))

    def dims_in(self, system: System) -> tuple[int, ...]:
        """The subspace's own subsystems, if it is a product of some levels of each."""
        states = self.choi_subspace(system)
        if max(states) < system.dimension:
            levels = np.unravel_index(states, system.dims)
            kept = [list(dict.fromkeys(row.tolist())) for row in levels]
            if prod(map(len, kept)) == len(states):
                ordered = np.ravel_multi_index(np.ix_(*kept), system.dims).ravel()
                if tuple(ordered) == states:
                    return tuple(len(row) for row in kept if len(row) > 1) or (1,)
        return (len(states),)

    def check(self, system: System) -> None:
        states, d = self.choi_subspace(system), system.dimension
        if max(states) >= d:
            raise refuse("subspace", f"among the basis states 0 to {d - 1}", states)
        if len(states) * d > limits.DIMENSION:
            raise InputError(
                "subspace",
                f"its {len(states)} states times the dimension {d} must be at most "
                f"{limits.DIMENSION}. List only the states that matter, or keep fewer levels",
            )

    def _require_size(self, key: str, matrix: Complex, system: System) -> None:
        k, size, mistakes = len(self.choi_subspace(system)), len(matrix), Mistakes()
        if size != k and vars(self)["subspace"] is None:
            rule = f"must be {k}×{k} like the system, or come with a subspace of {size} states"
            mistakes.add(key, f"{rule}, but was {size}×{size}")
        elif size != k:
            rule = f"must list {size} basis states, as {key} is {size}×{size}"
            mistakes.add("subspace", f"{rule}, but had {k}")
        require_dims(vars(self)["_dims"], self.dims_in(system), key, mistakes)
        mistakes.raise_any()

    def unit_scaling(self) -> UnitScaling:
        return UnitScaling(0, 1e-5)

    def value_range(self, system: System, final_time: float) -> Range:
        return 0.0, 1.0

    def _kept(self, system: System) -> Complex:
        """The observable of P, the mean population that stays in the subspace."""
        states = self.choi_subspace(system)
        return np.diag(np.tile(np.isin(np.arange(system.dimension), states), len(states)) + 0j)


@dataclass(frozen=True, eq=False)
class GateInfidelity(OfMap):
    """1 − (kF + P)/(k + 1), the infidelity with the unitary `gate` in the mean over all kets.

    The gate is k×k, and acts on the basis states listed in `subspace` (all by default). F is the
    overlap of the Choi states, and P the mean population that stays in the subspace.
    """

    name = "gate_infidelity"
    gate: Operator
    subspace: Any = None

    def _normalise(self, mistakes: Mistakes) -> None:
        vars(self)["_dims"] = implied_dims(self.gate)
        normalise(self, "gate", or_expression(_as_gate), mistakes)

    def for_system(self, system: System) -> Any:
        OfMap.check(self, system)
        gate = keyed_call("gate", operator_on, self.gate, self.dims_in(system), _as_gate)
        return amended(self, gate=gate)

    def check(self, system: System) -> None:
        super().check(system)
        self._require_size("gate", self.gate, system)

    def feature(self, system: System) -> Feature:
        k = len(self.gate)
        ideal = choi_state([self.gate], self.choi_subspace(system), system.dimension)
        return _one_less((k * ideal + self._kept(system)) / (k + 1))

    def unit_scaling(self) -> UnitScaling:
        return _LINEAR


@dataclass(frozen=True, eq=False)
class Leakage(OfMap):
    """1 − P, the mean population that has left the basis states listed in `subspace`."""

    name = "leakage"
    subspace: Any

    def feature(self, system: System) -> Feature:
        return _one_less(self._kept(system))

    def unit_scaling(self) -> UnitScaling:
        return _LINEAR


@dataclass(frozen=True, eq=False)
class ChannelDistance(OfMap):
    """The Hilbert–Schmidt distance of the Choi state from that of a channel on the `subspace`.

    `kraus` is a list of the channel's k×k Kraus operators, or a QuTiP superoperator.
    """

    name = "channel_distance"
    kraus: Any
    subspace: Any = None

    def _normalise(self, mistakes: Mistakes) -> None:
        listed = isinstance(self.kraus, list | tuple) and self.kraus
        vars(self)["_dims"] = implied_dims(self.kraus[0] if listed else self.kraus)
        normalise(self, "kraus", _as_kraus, mistakes)

    def for_system(self, system: System) -> Any:
        OfMap.check(self, system)
        if not any(isinstance(operator, str) for operator in self.kraus):
            return self
        matrices = tuple_of(lambda k: operator_on(k, self.dims_in(system), as_operator))
        return amended(self, kraus=keyed_call("kraus", lambda: _as_kraus(matrices(self.kraus))))

    def check(self, system: System) -> None:
        super().check(system)
        self._require_size("kraus", self.kraus[0], system)

    def feature(self, system: System) -> Feature:
        ideal = choi_state(self.kraus, self.choi_subspace(system), system.dimension)
        return squared_distance(ideal, (len(ideal),), None)

    def combine(self, feature: Value, moments: Moments) -> Value:
        return root_of(feature)

    def value_range(self, system: System, final_time: float) -> Range:
        return 0.0, sqrt(2)


@dataclass(frozen=True, eq=False)
class ChannelEntropy(OfMap):
    """S(C), the entropy of the Choi state on the `subspace`. It is 0 for a unitary map."""

    name = "channel_entropy"
    subspace: Any = None

    def feature(self, system: System) -> Feature:
        return VonNeumann((len(self.choi_subspace(system)), system.dimension), None)

    def value_range(self, system: System, final_time: float) -> Range:
        return 0.0, log(len(self.choi_subspace(system)) * system.dimension)


def choi_state(kraus: Sequence[Complex], states: Sequence[int], d: int) -> Complex:
    """C of the channel with these k×k Kraus operators on the basis `states`."""
    kets = np.zeros((len(kraus), len(states), d), dtype=complex)
    kets[:, :, list(states)] = np.swapaxes(kraus, 1, 2)
    rows = kets.reshape(len(kraus), -1)
    return rows.T @ rows.conj() / len(states)


def _one_less(observable: Complex) -> Feature:
    return Affine(-expectation_row(observable)[None], -np.ones(1))


def _as_subspace(value: Any) -> tuple[int, ...]:
    states = [*map(plain, value)] if is_sequence(value) or isinstance(value, range) else []
    if not (states and all(is_count(s, 0) for s in states) and len(set(states)) == len(states)):
        raise refuse("", "a list of different basis states, counted from 0", value)
    return tuple(states)


def _as_gate(value: Any) -> Complex:
    kraus = _kraus_of(value) if is_superoperator(value) else [as_operator(value)]
    if len(kraus) > 1:
        raise InputError("", "must be unitary, but was a channel with noise; see channel_distance")
    return _complete(kraus, "be unitary, with U†U = 1")[0]


def _as_kraus(value: Any) -> tuple[Any, ...]:
    if is_qobj(value):
        value = _kraus_of(value) if value.type == "super" else [value]
    if not (is_sequence(value) and 0 < len(value) <= limits.JUMPS):
        raise refuse("", f"a list of 1 to {limits.JUMPS} Kraus operators", value)
    kraus = tuple_of(or_expression(as_operator))(value)
    if any(isinstance(operator, str) for operator in kraus):
        return kraus
    if len({len(operator) for operator in kraus}) > 1:
        raise refuse("", "operators of one size", [len(operator) for operator in kraus])
    return _complete(kraus, "be complete, with Σ K†K = 1")


def _complete(kraus: Sequence[Complex], rule: str) -> tuple[Complex, ...]:
    """The operators with Σ K†K = 1. Rounding is mended, as it would be a floor to the cost."""
    sizes, basis = np.linalg.eigh(sum(operator.conj().T @ operator for operator in kraus))
    miss = np.abs(sizes - 1).max()
    if miss > _TYPED:
        raise InputError("", f"must {rule}, but that is missed by {miss:.3g}")
    if miss > SINGLE:
        notice(f"operators that must {rule} missed that by {miss:.3g}, and were corrected")
    if miss < 1e-13:
        return tuple(kraus)
    correction = (basis / np.sqrt(sizes)) @ basis.conj().T
    return tuple(seal(operator @ correction) for operator in kraus)


def _kraus_of(channel: Any) -> list[Complex]:
    """The Kraus operators of a QuTiP superoperator in any representation."""
    k = isqrt(channel.shape[0])
    if channel.shape[0] != channel.shape[1] or k * k > limits.DIMENSION:
        raise refuse("", f"a channel on at most {isqrt(limits.DIMENSION)} states", channel.shape)
    # QuTiP stacks columns, so that its entry [b, a, j, i] is ⟨a|E(|i⟩⟨j|)|b⟩.
    entries = sys.modules["qutip"].to_super(channel).full().reshape(k, k, k, k)
    choi = hermitian_part(entries.transpose(3, 1, 2, 0).reshape(k * k, k * k), SINGLE)
    weights, kets = np.linalg.eigh(choi)
    if weights[0] < -SINGLE or weights[-1] <= 0:
        cause = f"its Choi matrix has the eigenvalue {weights[0]:.3g}"
        raise InputError("", f"must be a completely positive map, but {cause}")
    kept = weights > max(1e-13, -10 * weights[0])
    return [as_operator(ket.reshape(k, k).T) for ket in (kets[:, kept] * weights[kept] ** 0.5).T]
