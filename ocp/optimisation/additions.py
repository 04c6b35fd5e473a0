"""A user's own cost or constraint, in a form that outlives the mesh it was written on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from ocp.errors import InputError
from ocp.evaluation.assembly import Assembly, Sum, Wanted
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Mesh
from ocp.evaluation.probes import Source
from ocp.model.features import Affine
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real
from ocp.numerics.pointwise import Pointwise
from ocp.simulation.verify import Check, Verification, verify

TOLERANCE = 1e-6


class Addition(NamedTuple):
    """`function` takes the unknowns and the stacked states at each member's `times`.

    The times are fractions of the final time. A constraint has `bounds`, a cost has None.
    """

    name: str
    function: Any
    times: tuple[Real, ...]
    bounds: tuple[Real, Real] | None

    def add_to(self, assembly: Assembly) -> None:
        formulation, count = assembly.formulation, assembly.layout.size + 1
        sources = [
            (full_state(formulation, member), np.array([time]))
            for member, times in enumerate(self.times)
            for time in times
        ]
        unknowns = np.arange(count)[None], np.ones((1, count)), np.arange(count)
        function = formulation.cached(self.name, self._pointwise)
        read, times = tuple(pair[0] for pair in sources), tuple(pair[1] for pair in sources)
        columns = assembly.add(Wanted(function, read, times, unknowns, np.zeros((1, 0))))
        if self.bounds is None:
            assembly.minimise(Sum(columns[0]))
        else:
            places = np.arange(columns.size, dtype=float)
            assembly.require(self.name, places, [Sum(columns.T)], self.bounds, 1.0, TOLERANCE)

    def _pointwise(self) -> Pointwise:
        count = self.function.numel_in(1)
        inputs = ca.MX.sym("inputs", count + self.function.numel_in(0))
        states, unknowns = ca.vertsplit(inputs, [0, count, inputs.numel()])
        return Pointwise(inputs, self.function(unknowns, states))


def full_state(formulation: Formulation, member: int) -> Source:
    """All d² coordinates of a member's state."""
    index = formulation.index[member, None]
    feature = Affine(sparse.eye_array(formulation.problem.system.dimension**2))
    return Source(index, formulation.equations[index].view(feature.linear), feature)


def detach(expression: Any, z: Any, states: list[Any], mesh: Mesh) -> tuple[Any, tuple[Real, ...]]:
    """An Addition's function and times, from an expression of z and of each member's `states`."""
    symbols = [ca.MX.sym("states", *own.shape) for own in states]
    (cut,) = ca.graph_substitute([expression], states, symbols)
    inputs = [z, ca.vertcat(ca.MX(0, 1), *map(ca.vec, symbols))]
    whole = ca.Function("addition", inputs, [cut], {"allow_free": True})
    count, n = mesh.layout.size + 1, mesh.layout.problem.system.dimension**2
    if whole.has_free() or max(whole.jac_sparsity(0, 0).get_col(), default=0) >= count:
        rule = "must depend on nothing but this NLP's control values, final time and states"
        raise InputError("expression", rule)
    used = np.unique(np.array(whole.jac_sparsity(0, 1).get_col(), dtype=int) // n)
    members, edges = np.divmod(used, len(mesh.edges))
    unknowns, read = ca.MX.sym("unknowns", count), ca.MX.sym("states", n * len(used))
    spread = ca.MX.zeros(inputs[1].numel())
    if len(used):
        spread[(n * used[:, None] + np.arange(n)).ravel().tolist()] = read
    value = whole(ca.vertcat(unknowns, ca.MX.zeros(z.numel() - count)), spread)
    times = tuple(mesh.edges[edges[members == member]] for member in range(len(states)))
    return ca.Function("addition", [unknowns, read], [value]), times


def verifier(
    layout: Layout, additions: Sequence[Addition]
) -> Callable[[Problem, Pulse], Verification]:
    """Verification that also evaluates the additions on the re-simulated states."""

    def verify_all(problem: Problem, pulse: Pulse) -> Verification:
        verified = verify(problem, pulse)
        terms, checks = dict(verified.terms), list(verified.checks)
        unknowns = np.append(layout.sample(pulse), pulse.final_time)
        for addition in additions:
            states = [
                trajectory._solution(times * pulse.final_time).ravel()
                for trajectory, times in zip(verified.trajectories, addition.times, strict=False)
                if len(times)
            ]
            value = addition.function(unknowns, np.concatenate([[], *states])).full().ravel()
            if addition.bounds is None:
                terms[addition.name] = float(value[0])
            else:
                lower, upper = addition.bounds
                miss = np.max(np.concatenate([lower - value, value - upper]), initial=0.0)
                checks.append(Check(addition.name, float(miss), TOLERANCE))
        return replace(verified, objective=sum(terms.values()), terms=terms, checks=tuple(checks))

    return verify_all
