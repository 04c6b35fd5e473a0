"""The condensed form: the states are eliminated, so every iterate obeys the dynamics.

CasADi differentiates the costs and constraints in the probes, and the sweeps carry these
derivatives back to the controls by the chain rule.
"""

from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ocp.collocation import cache
from ocp.collocation.buffers import Buffered
from ocp.collocation.form import Form, Values
from ocp.collocation.sweep import Sweep
from ocp.collocation.transcription import Transcription
from ocp.model.features import Jet
from ocp.numerics.arrays import Index, Real

# Numbers that one array of derivatives may hold.
_BATCH = 4_000_000
_LARGEST_CHAIN = 30_000_000


class _Outer:
    """The derivatives of a transcription in its variables (w) and its probes (y)."""

    def __init__(self, function: ca.Function, unknowns: int) -> None:
        self.values = Buffered(function)
        self._symbols = w, y, _ = [ca.MX.sym(n, function.size1_in(i)) for i, n in enumerate("wyp")]
        self._objective, self._rows = function.call(self._symbols, True, False)[:2]
        both, count = ca.vertcat(w, y), w.numel()
        gradient = ca.densify(ca.gradient(self._objective, both))
        jacobian = ca.jacobian(self._rows, both) if self._rows.numel() else ca.MX(0, both.numel())
        direct, through = jacobian[:, :count], jacobian[:, count:]
        rows, used = (np.unique(np.array(i, dtype=int)) for i in through.sparsity().get_triplet())
        self.used_by_rows = used
        reached = ca.Sparsity.rowcol(rows.tolist(), list(range(unknowns)), *direct.shape)
        self.jacobian_pattern = direct.sparsity() + reached
        entries = (np.array(i, dtype=int) for i in self.jacobian_pattern.get_triplet())
        row, column = entries
        self.reached = np.flatnonzero(np.isin(row, rows) & (column < unknowns))
        through = through[rows.tolist(), :] if len(rows) else ca.MX(0, y.numel())
        outputs = [gradient, ca.project(direct, self.jacobian_pattern), through]
        self.first = Buffered(ca.Function("first", self._symbols, outputs))
        self.through = self.first.matrix(2)

    @cached_property
    def second(self) -> tuple[Buffered, Any]:
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", self._rows.numel())
        lagrangian = weight * self._objective + ca.dot(multipliers, self._rows)
        hessian, gradient = ca.hessian(lagrangian, ca.vertcat(*self._symbols[:2]))
        inputs = [*self._symbols, weight, multipliers]
        second = Buffered(ca.Function("second", inputs, [hessian, ca.densify(gradient)]))
        return second, second.matrix(0)


class Condensed(Form):
    def __init__(self, transcription: Transcription, hessian: str) -> None:
        super().__init__(transcription, hessian)
        function, self.count = transcription.function, transcription.unknowns.numel()
        key = "outer", function.serialize(), self.count
        self._outer = cache.fetch(key, lambda: _Outer(function, self.count))
        self._probes = transcription.probes
        self._ends = np.cumsum([0, *(probe.symbol.numel() for probe in self._probes)])
        self._at: Real = np.zeros(0)
        self._sweeps: list[Sweep] = []
        self._slopes: dict[int, Real] = {}
        self._known_tangents: Real | None = None
        self.jacobian_pattern = self._outer.jacobian_pattern

    @cached_property
    def hessian_pattern(self) -> Any:
        return ca.Sparsity.upper(len(self.columns.lower))

    @cached_property
    def _triangle(self) -> tuple[Index, ...]:
        return np.tril_indices(len(self.columns.lower))

    def start(self, unknowns: Real) -> Real:
        variables = np.append(unknowns, np.zeros(len(self.columns.lower) - len(unknowns)))
        variables[len(unknowns) :] = self.values(variables).tight
        return variables

    def values(self, variables: Real) -> Values:
        return Values.of(self._outer.values(variables, self._probe_values(variables), self.numbers))

    def gradient(self, variables: Real) -> Real:
        both = self._outer.first(variables, self._probe_values(variables), self.numbers)[0]
        gradient, in_probes = both[: len(variables)].copy(), both[len(variables) :]
        if self.hessian != "l-bfgs":
            gradient[: self.count] += in_probes @ self._tangents()
        else:
            for member, sweep in enumerate(self._sweeps):
                gradient[: self.count] += sweep.gradients(self._seeds(member, in_probes)[:, None])[
                    0
                ]
        return gradient

    def jacobian(self, variables: Real) -> Real:
        outer = self._outer
        entries = outer.first(variables, self._probe_values(variables), self.numbers)[1].copy()
        if len(outer.reached):
            through = outer.through if self.hessian != "l-bfgs" else outer.through[:, self._needed]
            entries[outer.reached] += (through @ self._tangents()).T.ravel()
        return entries

    def curvature(self, variables: Real, weight: float, multipliers: Real) -> Real:
        second, outer = self._outer.second
        probes, size, count = self._probe_values(variables), len(variables), self.count
        in_probes = second(variables, probes, self.numbers, weight, multipliers)[1][size:]
        chain = np.zeros((size + len(probes), size))
        np.fill_diagonal(chain, 1.0)
        chain[size:, :count] = self._tangents()
        bent = outer @ chain
        total = bent[:size]
        total[:count] += self._tangents().T @ bent[size:]
        for member, sweep in enumerate(self._sweeps if self.hessian == "exact" else ()):
            curvatures = [
                (self._probes[i].slots, jet.hessian(self._part(i, in_probes)))
                for i, jet in self._jets_of(member)
                if jet.hessian is not None
            ]
            total[:count, :count] += sweep.hessian(self._seeds(member, in_probes), curvatures)
        return total[self._triangle]

    def _probe_values(self, variables: Real) -> Real:
        unknowns = variables[: self.count]
        if not np.array_equal(unknowns, self._at):
            self._at, self._sweeps = np.zeros(0), []
            self._sweeps = [Sweep(d, unknowns, d.factors(unknowns)) for d in self.dynamics]
            self._jets = [p.feature.jet(self._sweeps[p.member].at(p.slots)) for p in self._probes]
            self._values = np.concatenate([[], *(jet.value.ravel() for jet in self._jets)])
            self._at, self._slopes, self._known_tangents = unknowns.copy(), {}, None
            self.evaluations += 1
        return self._values

    def _jets_of(self, member: int) -> list[tuple[int, Jet]]:
        return [(i, jet) for i, jet in enumerate(self._jets) if self._probes[i].member == member]

    def _part(self, i: int, in_probes: Real) -> Real:
        return in_probes[self._ends[i] : self._ends[i + 1]].reshape(self._jets[i].value.shape)

    def _slope(self, i: int) -> Real:
        if i not in self._slopes:
            self._slopes[i] = self._jets[i].jacobian()
        return self._slopes[i]

    def _seeds(self, member: int, in_probes: Real) -> Real:
        """A gradient in the probes as one in a member's states, (steps, slots, d²)."""
        seeds = np.zeros_like(self._sweeps[member].states)
        for i, _ in self._jets_of(member):
            pulled = self._part(i, in_probes)[:, None] @ self._slope(i)
            seeds.reshape(-1, seeds.shape[2])[self._probes[i].slots] += pulled[:, 0]
        return seeds

    @cached_property
    def _wanted(self) -> list[int]:
        """The probes whose derivatives are needed one by one: for L-BFGS, only the rows'."""
        if self.hessian != "l-bfgs":
            return list(range(len(self._probes)))
        return np.unique(
            np.searchsorted(self._ends, self._outer.used_by_rows, "right") - 1
        ).tolist()

    @cached_property
    def _needed(self) -> Index:
        return np.concatenate([np.arange(*self._ends[i : i + 2]) for i in self._wanted])

    def _tangents(self) -> Real:
        """The derivatives of the wanted probes' values in the unknowns."""
        if self._known_tangents is None:
            parts = [self._tangents_of(i) for i in self._wanted]
            self._known_tangents = np.concatenate([np.zeros((0, self.count)), *parts])
        return self._known_tangents

    def _tangents_of(self, i: int) -> Real:
        probe, slope = self._probes[i], self._slope(i)
        sweep = self._sweeps[probe.member]
        steps, slots, n = sweep.states.shape
        rows = sum(self._ends[j + 1] - self._ends[j] for j in self._wanted) / len(self._sweeps)
        fits = max(steps, len(probe.slots)) * n * self.count <= _LARGEST_CHAIN
        if fits and (self.hessian == "exact" or rows > n):
            return sweep.tangents(probe.slots, slope).reshape(-1, self.count)
        step, within = np.divmod(np.repeat(probe.slots, slope.shape[1]), slots)
        flat, batch, parts = slope.reshape(-1, n), max(1, _BATCH // sweep.states.size), []
        for first in range(0, len(flat), batch):
            part = slice(first, first + batch)
            seeds = np.zeros((steps, len(flat[part]), slots, n))
            seeds[step[part], np.arange(seeds.shape[1]), within[part]] = flat[part]
            parts.append(sweep.gradients(seeds))
        return np.concatenate(parts)
