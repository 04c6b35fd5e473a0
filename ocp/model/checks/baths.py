"""Whether a bath's temperature and rates stay finite and positive within the controls' bounds.

Γ(ω) matters only at the Bohr frequencies that the coupling meets. It is first tried on all ω up
to a bound on them, which settles most baths; only if that fails are the frequencies worked out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ocp import formulas, limits
from ocp.errors import InputError, Mistakes, show
from ocp.formulas import Range, tree_of
from ocp.formulas.tree import Call, Tree, substitute
from ocp.inputs.operators import spectrum
from ocp.model.bath import Bath
from ocp.model.domain import Domain, combination
from ocp.model.levels import common_basis, level_terms
from ocp.model.system import System, amplitudes, keyed_terms
from ocp.numerics.arrays import Complex, Real

# A frequency or a matrix element below this share of the largest counts as zero.
_ZERO = 1e-9
# The search for the extremes of a frequency, in an adiabatic dissipator: each round draws this
# many points around the best, from a box that shrinks to 1e-12 of the bounds.
_POINTS, _ROUNDS, _SHRINK = 48, 55, 0.6


class Transition(NamedTuple):
    """The range of a Bohr frequency, and its formula if it has one."""

    span: Range
    tree: Tree | None = None


def check_bath(bath: Bath, system: System, domain: Domain) -> None:
    mistakes = Mistakes()
    with mistakes.under("beta"):
        least = domain.finite(bath.beta)[0]
        if least <= 0:
            rule = "must stay above 0, where the temperature is finite and positive"
            raise InputError("", f"{rule}, but can fall to {least:.6g}")
    with mistakes.under("rate"):
        _check_rate(bath, system, domain)
    mistakes.raise_any()


def largest_frequency(system: System, domain: Domain, bath: Bath | None = None) -> float:
    """A bound on the Bohr frequencies of H(t), or on those that a bath sees."""
    if bath is not None and bath.levels is not None:
        return float(np.ptp(spectrum(bath.levels)))
    return float(spreads(system) @ np.abs(domain.factor_ranges(system)).max(axis=1))


def spreads(system: System) -> Real:
    """For each generator, the distance between the ends of its Hamiltonian's spectrum."""
    terms = (term.hamiltonian for _, term in keyed_terms(system))
    return np.array([0.0 if h is None else np.ptp(spectrum(h)) for h in terms])


def _check_rate(bath: Bath, system: System, domain: Domain) -> None:
    top = largest_frequency(system, domain, bath)
    if top == 0:
        cause = "cannot act, as the Hamiltonian has no Bohr frequency. Give the bath its levels"
        raise InputError("", cause)
    floor = _ZERO * top

    def fault(transition: Transition) -> str:
        low, high = max(transition.span[0], floor), max(transition.span[1], floor)
        tree = tree_of(bath.rate)
        if transition.tree is not None:
            omega = Call("max", (Call("abs", (transition.tree,)), floor))
            tree = substitute(tree, {"omega": omega})
        least, most = domain.extremes(tree, {"omega": (low, high)})
        where = f" for omega from {transition.span[0]:.6g} to {high:.6g}"
        where *= "omega" in formulas.names_in(bath.rate)
        if not np.isfinite([least, most]).all():
            return f"must stay finite{where}, but {show(bath.rate)} does not"
        if least < -1e-12 * abs(most) and not system.negative_rates:
            return f"must stay at 0 or more{where}, but can fall to {least:.6g}"
        return ""

    if _diverges(bath, domain, top) or fault(Transition((0.0, top))):
        transitions = list(_transitions(bath, system, domain, floor))
        if any(t.span[0] <= floor for t in transitions) and _diverges(bath, domain, top):
            bose = bath.statistics == "bose"
            raise InputError(
                "",
                "must keep the transition rates finite, but a Bohr frequency can reach 0 within "
                f"the bounds, where {'Γ(ω) n(ω)' if bose else 'Γ(ω)'} is infinite. Keep the "
                "levels apart" + ", or let the rate vanish like '0.1*omega'" * bose,
            )
        for transition in _suspects(bath, transitions, domain, floor):
            if cause := fault(transition):
                raise InputError("", cause)


def _diverges(bath: Bath, domain: Domain, top: float) -> bool:
    """Whether the rates grow without end as ω → 0, where a boson's n is 1/βω."""
    sizes = []
    for omega in (1e-8 * top, 1e-12 * top):
        rate = np.abs(domain.extremes(tree_of(bath.rate), {"omega": (omega, omega)})).max()
        sizes.append(rate / omega if bath.statistics == "bose" else rate)
    # Even a logarithm grows by half between these two.
    return not sizes[1] <= 1.2 * sizes[0]


def _suspects(
    bath: Bath, transitions: list[Transition], domain: Domain, floor: float
) -> list[Transition]:
    """The transitions that interval bounds, taken for all at once, do not clear."""
    spans = np.maximum(np.reshape([t.span for t in transitions], (-1, 2)), floor)
    ranges: dict = {c.name: r for c, r in zip(domain.controls, domain.control_ranges, strict=True)}
    ranges["omega"] = tuple(spans.T)
    low, high = formulas.enclose(bath.rate, (0, domain.time_range[1]), domain.time_range, ranges)
    return [transitions[i] for i in np.flatnonzero(~((low > 0) & (high < np.inf)))]


def _transitions(bath: Bath, system: System, domain: Domain, floor: float) -> Iterator[Transition]:
    factors, ranges = domain.factors(system), domain.factor_ranges(system)
    stack = level_terms(bath, system)
    stack[~ranges.any(axis=1)] = 0
    basis = common_basis(stack)
    if basis is None:
        yield from _adiabatic_transitions(bath, system, domain, stack)
        return
    energies = (basis.conj() * (stack @ basis)).sum(axis=1).real
    rows, columns = np.nonzero(np.triu(_coupled(bath.coupling, basis), 1))
    slopes = (energies[:, rows] - energies[:, columns]).T
    slopes[np.abs(slopes) * np.abs(ranges).max(axis=1) <= floor] = 0
    for slope in np.unique(slopes[slopes.any(axis=1)], axis=0):
        tree = combination(slope, factors)
        low, high = np.sort(slope[:, None] * ranges, axis=1).sum(axis=0)
        if low <= 0 <= high and np.count_nonzero(slope[1:]) > 1:
            low, high = domain.extremes(tree)
        yield Transition((max(low, -high, 0.0), max(high, -low)), tree)


def _coupled(coupling: Complex, basis: Complex) -> Real:
    elements = np.abs(basis.conj().swapaxes(-1, -2) @ coupling @ basis)
    return elements > _ZERO * np.abs(coupling).max()


def _adiabatic_transitions(
    bath: Bath, system: System, domain: Domain, stack: Complex
) -> Iterator[Transition]:
    """The ranges of the coupled gaps between the sorted levels, by a seeded search."""
    if system.dimension > limits.ADIABATIC_DIMENSION:
        raise InputError(
            "",
            "depends on eigenvectors that turn, as the terms of H do not commute. That is followed "
            f"up to the dimension {limits.ADIABATIC_DIMENSION}, but it was {system.dimension}. "
            "Give the bath its levels, or keep fewer",
        )
    random, size = np.random.default_rng(0), len(domain.controls) + 2
    centre, low, high = np.full((size, 1), 0.5), np.inf, -np.inf
    for reach in _SHRINK ** np.arange(_ROUNDS):
        # Points past the bounds are put on them, so that corners are among the first.
        shares = np.clip(centre + reach * random.uniform(-1, 1, (size, _POINTS)), 0, 1)
        shares[:, :1] = centre
        factors = amplitudes(system, *domain.point(shares))
        energies, basis = np.linalg.eigh(np.tensordot(factors.T, stack, 1))
        gaps = energies[:, None, :] - energies[:, :, None]
        # Levels that stay degenerate exchange nothing with the bath.
        met = _coupled(bath.coupling, basis) & (gaps > _ZERO * gaps.max(axis=(1, 2), keepdims=True))
        least = np.where(met, gaps, np.inf)
        low = np.minimum(low, least.min(axis=0))
        high = np.maximum(high, np.where(met, gaps, -np.inf).max(axis=0))
        centre = shares[:, [least.min(axis=(1, 2)).argmin()]]
    for first, last in zip(np.ravel(low), np.ravel(high), strict=True):
        if first <= last:
            # A crossing is approached only until the gap counts as a degeneracy.
            yield Transition((first if first > 100 * _ZERO * np.max(high) else 0.0, last))
