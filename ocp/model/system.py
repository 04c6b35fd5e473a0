"""A Lindblad system: its terms, and the factors by which they are multiplied."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ocp import formulas, limits
from ocp.errors import InputError, Mistakes, suggest
from ocp.formulas import Signal
from ocp.inputs.frozen import amended, as_flag, each_on, normalise, one_or_more
from ocp.inputs.operators import SMALLER, as_dims
from ocp.inputs.sealed import seal
from ocp.interop.mesolve.coefficients import read_context
from ocp.interop.mesolve.terms import Split
from ocp.model.bath import Bath
from ocp.model.control import Control, Drive
from ocp.model.generator import Generator, check_sizes
from ocp.model.lindblad import Lindbladian, speed
from ocp.numerics.arrays import Complex, Real, Value, library


class UnknownSplit(tuple[int, ...]):
    """The dims of a system that were read from bare matrices, which do not show subsystems."""


@dataclass(frozen=True, eq=False)
class System(Generator):
    """dρ/dt = G₀ρ + Σⱼ cⱼ(t) Gⱼρ + Σₖ fₖ(t, c) Gₖρ + the `baths`, with ħ = 1.

    `hamiltonian` and `jumps` give G₀, each of the `controls` a Gⱼ and each of the `drives` a Gₖ.
    `dims` lists the subsystems' sizes, the leftmost Kronecker factor first; when left out it is
    read from the operators. `negative_rates` allows a time-local equation with memory.

    `hamiltonian` and `jumps` may also be the `H` and `c_ops` of QuTiP's `mesolve`, with its `args`
    and `tlist`. Their terms that depend on time are added to the `drives`.

    >>> u = Control("u", bounds=(-1, 1), hamiltonian={"X": 0.5})
    >>> System(hamiltonian={"Z": 0.5}, jumps=[([[0, 1], [0, 0]], 0.1)], controls=[u]).dims
    (2,)
    """

    dims: Sequence[int] = ()
    _: KW_ONLY
    controls: Sequence[Control] = ()
    drives: Sequence[Drive] = ()
    baths: Sequence[Bath] = ()
    negative_rates: bool = False
    args: InitVar[Mapping[str, Any] | None] = None
    tlist: InitVar[Any] = None

    def __post_init__(self, args: Mapping[str, Any] | None, tlist: Any) -> None:
        mistakes = Mistakes()
        for key, kind in (("controls", Control), ("drives", Drive), ("baths", Bath)):
            normalise(self, key, one_or_more(kind), mistakes)
        normalise(self, "negative_rates", as_flag, mistakes)
        controls = self.controls if isinstance(self.controls, tuple) else ()
        names = [control.name for control in controls if isinstance(control, Control)]
        split = self._normalise_operators(mistakes, read_context(args, tlist, names, mistakes))
        mistakes.raise_any()
        self._add_drives(split, mistakes)
        if isinstance(self.dims, tuple) and not self.dims:
            vars(self)["dims"] = self._dims_of_operators()
        elif not isinstance(self.dims, UnknownSplit):
            vars(self)["dims"] = as_dims(self.dims)
        self._check_counts(mistakes)
        self._make_matrices(mistakes)
        for key, part in _keyed_parts(self):
            check_sizes(part, tuple(self.dims), key, mistakes)
        for key, signal in signals_of(self).items():
            with mistakes.under(key):
                require_names(signal, self.controls, of_frequency=key.endswith(".rate"))
        mistakes.raise_any()

    def _add_drives(self, split: Split, mistakes: Mistakes) -> None:
        drives = list(self.drives)
        for key, amplitude, hamiltonian, jumps, relation in split.varying:
            with mistakes.under(key):
                drive = Drive(amplitude, hamiltonian=hamiltonian, jumps=jumps)
                drives.append(amended(drive, _relation=relation))
        mistakes.raise_any()
        vars(self)["drives"] = tuple(drives)
        vars(self)["negative_rates"] |= split.signed_rates

    def _check_counts(self, mistakes: Mistakes) -> None:
        for key, parts in (("controls", self.controls), ("baths", self.baths)):
            names = [part.name for part in parts]
            mistakes.require(len(set(names)) == len(names), key, "of different names", names)
        count = len(self.controls) + len(self.drives)
        rule = f"at most {limits.CONTROLS}, drives included (add up terms that share a factor)"
        mistakes.require(count <= limits.CONTROLS, "controls", rule, count)
        rule = f"at most {limits.BATHS} (give those with constant rates as jumps)"
        mistakes.require(len(self.baths) <= limits.BATHS, "baths", rule, len(self.baths))
        require_room(sum(len(p._operators()) for _, p in _keyed_parts(self)) * self.dimension**2)

    def _make_matrices(self, mistakes: Mistakes) -> None:
        dims, before = tuple(self.dims), len(mistakes.found)
        with mistakes.under(""):
            vars(self).update(vars(self._on(dims)))
        for name, key in (
            ("controls", "controls.{item.name}"),
            ("drives", "drive[{i}]"),
            ("baths", "baths.{item.name}"),
        ):
            vars(self)[name] = each_on(getattr(self, name), key, mistakes, dims)
        if len(mistakes.found) > before:
            mistakes.raise_any()

    def _until(self, final_time: float) -> "System":
        """The system with a table in place of each Python function."""
        mistakes, drives = Mistakes(), list(self.drives)
        for i, drive in enumerate(self.drives):
            with mistakes.under(f"drive[{i}].amplitude"):
                drives[i] = drive._until(final_time)
        mistakes.raise_any()
        for relation in dict.fromkeys(drive._relation for drive in drives if drive._relation):
            with mistakes.under("hamiltonian"):
                relation.check(final_time, [d.amplitude for d in drives if d._relation is relation])
        mistakes.raise_any()
        drives = [amended(drive, _relation=None) for drive in drives]
        return self if drives == list(self.drives) else amended(self, drives=tuple(drives))

    def _split_as(self, dims: Sequence[int] | None) -> "System":
        """The system with these subsystems, if its own operators showed none."""
        fits = dims is not None and len(dims) > 1 and prod(dims) == self.dimension
        return amended(self, dims=dims) if fits and isinstance(self.dims, UnknownSplit) else self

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
            found[j] = Lindbladian.of(term, d).dense_matrix()
        return seal(found)

    @cached_property
    def _cache(self) -> dict[str, Any]:
        """What is costly to work out again, but too large to pickle."""
        return {}

    @cached_property
    def _speeds(self) -> Real:
        return np.array([speed(term) for _, term in keyed_terms(self)])

    def with_control(self, name: str, /, **changes: Any) -> "System":
        """A copy in which the control `name` has other settings, such as `guess=0.5`."""
        names = [control.name for control in self.controls]
        if name not in names:
            raise InputError(name, f"is no control of this system; {suggest(name, names)}")
        controls = [replace(c, **changes) if c.name == name else c for c in self.controls]
        return replace(self, controls=controls)

    def _dims_of_operators(self) -> tuple[int, ...]:
        found = [item for _, part in _keyed_parts(self) for item in part._operators()]
        found = [item for item in found if not isinstance(item[1], str)]
        if not found:
            raise InputError("dims", "must be given for a system with no operator but expressions")
        dims = as_dims(max((own or (len(matrix),) for _, matrix, own in found), key=len))
        return UnknownSplit(dims) if len(dims) == 1 else dims


def keyed_terms(system: System) -> list[tuple[str, Generator]]:
    """The system's generators in their order, each with the prefix of its keys."""
    return [
        ("", system),
        *((f"controls.{control.name}.", control) for control in system.controls),
        *((f"drive[{i}].", drive) for i, drive in enumerate(system.drives)),
    ]


def _keyed_parts(system: System) -> list[tuple[str, Any]]:
    return [*keyed_terms(system), *((f"baths.{bath.name}.", bath) for bath in system.baths)]


def signals_of(system: System) -> dict[str, Signal]:
    """The formulas that may name controls, by their keys."""
    found = {f"drive[{i}].amplitude": drive.amplitude for i, drive in enumerate(system.drives)}
    for bath in system.baths:
        found |= {f"baths.{bath.name}.beta": bath.beta, f"baths.{bath.name}.rate": bath.rate}
    return {key: signal for key, signal in found.items() if isinstance(signal, str)}


def require_names(signal: Signal, controls: Sequence[Control], of_frequency: bool = False) -> None:
    """Refuse a formula with a name that is no control, or that could mean two things."""
    names = [control.name for control in controls]
    formulas.as_signal(signal, names + ["omega"] * of_frequency)
    if of_frequency and "omega" in names and "omega" in formulas.names_in(signal):
        raise InputError("", "has omega, which is a Bohr frequency here; rename the control omega")


def require_room(entries: int) -> None:
    """Refuse operators with that many entries in all."""
    if entries > limits.OPERATOR_ENTRIES:
        raise InputError(
            "",
            f"the operators would take more than {limits.OPERATOR_ENTRIES // 2**16} MiB, at 16 d² "
            f"bytes each. Use fewer jumps, costs or members. Or: {SMALLER.lower()}",
        )


def sparse_generators(system: System) -> list[Any]:
    """The generators of `keyed_terms` as real sparse matrices on the d² coordinates."""
    if "sparse" not in system._cache:
        d = system.dimension
        terms = [Lindbladian.of(term, d) for _, term in keyed_terms(system)]
        entries = sum(term.sparse_entries() for term in terms) if d > 32 else 0
        if entries > limits.SPARSE_ENTRIES:
            raise InputError(
                "dims",
                f"the generators would have {entries:.3g} entries that are not zero, and may have "
                f"{limits.SPARSE_ENTRIES:.3g}. Choose a basis in which the operators are sparse, "
                "set entries that are only rounding to zero, or keep fewer levels",
            )
        system._cache["sparse"] = [term.sparse_matrix() for term in terms]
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
    named = {control.name: controls[j, :] for j, control in enumerate(system.controls)}
    signals = [1.0, *(drive.amplitude for drive in system.drives)]
    one, *drives = (formulas.evaluate(signal, time, final_time, named) for signal in signals)
    module = library(controls, time)
    if module is np:
        return np.vstack([one, controls, *drives])
    return module.vertcat(one, controls, *drives)
