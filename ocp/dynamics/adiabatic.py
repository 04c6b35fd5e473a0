"""The adiabatic dissipator: a thermal bath on the eigenvectors of H(t), which the controls rotate.

Its generator, with the observables of its flows, is a smooth function of a few variables v: the
controls that it depends on, and perhaps the time. So it lies close to a space of low dimension,

    G(v) = Σₖ aₖ(v) Gₖ,

whose basis Gₖ comes from the singular vectors of samples. The factors aₖ are quintic splines if a
table of moderate size holds them. Else they are computed at each time, and so are their
differences.
"""

from collections.abc import Callable, Collection
from itertools import product

import numpy as np
from scipy.interpolate import NdBSpline, make_interp_spline

from ocp import formulas, limits
from ocp.dynamics.baths import sampled_factors, transition_rate
from ocp.dynamics.term import Elements, Term
from ocp.errors import InputError
from ocp.formulas.tree import variables_of
from ocp.model.bath import Bath
from ocp.model.domain import Domain
from ocp.model.levels import SAME, level_terms
from ocp.model.quantities import Flow
from ocp.model.system import System, amplitudes, keyed_terms
from ocp.numerics.arrays import Complex, Index, Real, Value

# The relative error of the basis and of the splines: below the tolerance of a constraint.
_ERROR = 1e-8
# The most numbers of all samples for the basis, of one batch of samples, and of all for a table.
_BASIS_WORK, _BATCH, _TABLE_WORK = 2**23, 2**20, 2**26
_MOST_NODES, _DEGREE = 40_000, 5
# Nodes stand at this share of their cells, as levels tend to meet at round numbers.
_SHIFT = 0.4617
# The step of central differences as a share of a variable's range; it suits the second ones too.
_STEP = 3e-5

# From variables (points, count), each a share of its range, to values (points, size).
Function = Callable[[Real], Real]


class AdiabaticDissipator:
    """The `terms` of a bath. As a `Part` of the coefficients it gives their rates."""

    def __init__(self, bath: Bath, system: System, domain: Domain, flows: Collection[Flow]) -> None:
        d = system.dimension
        if d > limits.ADIABATIC_DIMENSION:
            raise InputError(
                f"baths.{bath.name}",
                f"a solver follows a turning eigenbasis up to d = {limits.ADIABATIC_DIMENSION}, "
                f"but d was {d}. Keep fewer levels, or give the bath fixed `levels`",
            )
        self._bath, self._system, self._hamiltonians = bath, system, level_terms(bath, system)
        sampled = np.tensordot(sampled_factors(system, domain).T, self._hamiltonians, 1)
        self._top = float(np.ptp(np.linalg.eigvalsh(sampled), axis=1).max())
        self._flows = [flow for flow in flows if flow.bath == bath.name]
        ranges = np.array([*domain.control_ranges, domain.time_range, (0.0, 1.0)])
        self._low, self._width = ranges[:, 0], np.ptp(ranges, axis=1)
        self._used = np.flatnonzero(_depends(bath, system) & (self._width > 0))
        self._batch = max(_BATCH // d**4, 1)
        basis = _span(self._generators, len(self._used))
        self.size, self.terms = len(basis), [self._term(vector.view(complex)) for vector in basis]
        self._factors: Function = lambda shares: self._generators(shares, basis.T)
        most = min(_MOST_NODES, _TABLE_WORK // d**4)
        self._table = _tabulated(self._factors, len(self._used), most)

    def __call__(self, inputs: Real) -> tuple[Real, Real]:
        values, slopes = self._derivative(inputs), self._slopes(inputs)
        jacobian = slopes * inputs[:, -2, None, None]
        jacobian[:, :, -1] += values
        return values * inputs[:, -2, None], jacobian

    def hessians(self, inputs: Real, weights: Real) -> Real:
        count = inputs.shape[1] - 1
        found = np.zeros((len(inputs), count, count))
        for i, j in product(self._varied, repeat=2):
            second = (self._derivative(inputs, i, j) * weights).sum(axis=1)
            found[:, self._used[i], self._used[j]] = inputs[:, -2] * second
        slopes = np.einsum("pk,pka->pa", weights, self._slopes(inputs))
        found[:, -1] += slopes
        found[:, :, -1] += slopes
        return found

    @property
    def _varied(self) -> Index:
        """The variables but the fraction of T, which is no unknown."""
        return np.flatnonzero(self._used < len(self._low) - 1)

    def _slopes(self, inputs: Real) -> Real:
        slopes = np.zeros((len(inputs), self.size, inputs.shape[1] - 1))
        for i in self._varied:
            slopes[:, :, self._used[i]] = self._derivative(inputs, i)
        return slopes

    def _derivative(self, inputs: Real, *variables: int) -> Real:
        """That of the factors aₖ in these variables."""
        width, units = self._width[self._used], np.eye(len(self._used), dtype=int)[list(variables)]
        shares = (inputs[:, self._used] - self._low[self._used]) / width
        if self._table is not None:
            return self._table(shares, nu=units.sum(axis=0)) / width[list(variables)].prod()
        margin = _STEP * units.sum(axis=0)
        shares, total = np.clip(shares, margin, 1 - margin), np.zeros(())
        for signs in product((1, -1), repeat=len(variables)):
            total = total + np.prod(signs) * self._factors(shares + _STEP * (signs @ units))
        return total / (2 * _STEP * width[list(variables)]).prod()

    def _generators(self, shares: Real, projection: Real | None = None) -> Real:
        batches = np.array_split(shares, -(-len(shares) // self._batch))
        found = (self._generator(batch).view(float) for batch in batches)
        return np.vstack([each if projection is None else each @ projection for each in found])

    def _generator(self, shares: Real) -> Complex:
        """For each point: the superoperator on the row-major vec(ρ), then the flows'
        observables."""
        system, bath, d, count = self._system, self._bath, self._system.dimension, len(shares)
        inputs = np.tile(self._low, (count, 1))
        inputs[:, self._used] += shares * self._width[self._used]
        controls, final_time, time = inputs[:, :-2].T, inputs[:, -2], inputs[:, -2:].prod(axis=1)
        factors = amplitudes(system, controls, time, final_time)
        energies, basis = np.linalg.eigh(np.tensordot(factors.T, self._hamiltonians, 1))
        back = basis.conj().swapaxes(1, 2)
        omega, coupling = energies[:, None] - energies[:, :, None], back @ bath.coupling @ basis
        named = {
            c.name: row[:, None, None] for c, row in zip(system.controls, controls, strict=True)
        }
        at = time[:, None, None], final_time[:, None, None], named
        rates = transition_rate(bath, omega, self._top, at)
        rates = np.where(np.abs(omega) > SAME * self._top, rates, 0)
        # In the eigenbasis, ρ[c, e] feeds ρ[a, b] if the jumps c → a and e → b have one frequency.
        secular = np.abs(omega[:, :, None, :, None] - omega[:, None, :, None]) <= SAME * self._top
        gains = (
            secular * (rates * coupling)[:, :, None, :, None] * coupling.conj()[:, None, :, None]
        )
        losses = np.einsum("paace->paec", gains)
        decay = basis @ losses.sum(axis=1) @ back
        heat = -basis @ (losses * omega[:, :, None]).sum(axis=1) @ back
        rotation, eye = _kron(basis, basis.conj()), np.eye(d)[None]
        matrix = rotation @ gains.reshape(rotation.shape) @ rotation.conj().swapaxes(1, 2)
        matrix -= (_kron(decay, eye) + _kron(eye, decay.conj())) / 2
        weights = {"heat": 1 / self._top, "entropy": formulas.evaluate(bath.beta, *at)}
        parts = [matrix, *(weights[flow.kind] * heat for flow in self._flows)]
        return np.hstack([part.reshape(count, -1) for part in parts])

    def _term(self, vector: Complex) -> Term:
        d = self._system.dimension
        matrix, observables = vector[: d**4].reshape(d * d, -1), vector[d**4 :].reshape(-1, d, d)
        flows = {
            flow: observable * (self._top if flow.kind == "heat" else 1)
            for flow, observable in zip(self._flows, observables, strict=True)
        }
        places, norm = np.indices((d,) * 4).reshape(4, -1), float(np.linalg.norm(matrix, 2))
        return Term(
            np.zeros((d, d), complex), (), flows, Elements._make([*places, matrix.ravel(), norm])
        )


def _depends(bath: Bath, system: System) -> Real:
    """Whether the bath depends on each control, on T, and on the fraction of T."""
    terms = [term for _, term in keyed_terms(system)[1:] if term.hamiltonian is not None]
    names = {control.name for control in system.controls if control in terms}
    for signal in (bath.beta, bath.rate, *(d.amplitude for d in system.drives if d in terms)):
        names |= set(variables_of(formulas.tree_of(signal)))
    timed = [bool(names & {"t", "T"}), "t" in names]
    return np.array([control.name in names for control in system.controls] + timed)


def _span(function: Function, variables: int) -> Real:
    """Orthonormal rows that span the function's values. Twice as many samples must add none."""
    random = np.random.default_rng(0)
    samples = function(random.uniform(size=(32, variables)))
    while True:
        samples = np.vstack([samples, function(random.uniform(size=(len(samples), variables)))])
        _, sizes, rows = np.linalg.svd(samples, full_matrices=False)
        rank = max(int(np.count_nonzero(sizes > _ERROR / 10 * sizes[0])), 1)
        if 3 * rank < len(samples) or samples.size > _BASIS_WORK:
            return np.ascontiguousarray(rows[:rank])


def _tabulated(function: Function, variables: int, most: int) -> NdBSpline | None:
    """The spline on a grid that is halved along each axis in which it errs, if `most` nodes do."""
    counts, random = np.full(variables, 2 * _DEGREE), np.random.default_rng(0)
    while variables and counts.prod() <= most:
        axes, knots = [(np.arange(count) + _SHIFT) / count for count in counts], list[Real]()
        nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, variables)
        table = function(nodes).reshape(*counts, -1)
        allowed = 10 * _ERROR * np.abs(table).max()
        for i, axis in enumerate(axes):
            along = make_interp_spline(axis, table, _DEGREE, axis=i)
            table, knots = np.moveaxis(along.c, 0, i), [*knots, along.t]
        spline, rough = NdBSpline(tuple(knots), table, _DEGREE), []
        for i, count in enumerate(counts):
            tests = nodes[random.integers(len(nodes), size=count)]
            tests[:, i] = (np.arange(count) + 0.01) / count
            rough.append(not np.abs(spline(tests) - function(tests)).max() <= allowed)
        if not any(rough):
            return spline
        counts = counts * (1 + np.array(rough))
    return None


def _kron(left: Value, right: Value) -> Value:
    products = left[:, :, None, :, None] * right[:, None, :, None]
    return products.reshape(len(products), left.shape[1] ** 2, -1)
