"""A user's own cost or constraint, in a form that outlives the mesh it was written on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ocp.collocation.mesh import Mesh
from ocp.collocation.program import joined
from ocp.errors import InputError
from ocp.model.layout import Layout
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real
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


def detach(expression: Any, own: Any, found: list[Any], mesh: Mesh) -> tuple[Any, tuple[Real, ...]]:
    """An Addition's function and times, from an expression of a Symbolic's `own` and `found`."""
    symbols = [ca.MX.sym("states", *states.shape) for states in found]
    (cut,) = ca.graph_substitute([expression], found, symbols)
    inputs = [own, joined(symbols)]
    whole = ca.Function("addition", inputs, [cut], {"allow_free": True})
    count, n = mesh.layout.size + 1, found[0].size1()
    if whole.has_free() or max(whole.jac_sparsity(0, 0).get_col(), default=0) >= count:
        rule = "must depend on nothing but this NLP's control values, final time and states"
        raise InputError("expression", rule)
    used = np.unique(np.array(whole.jac_sparsity(0, 1).get_col(), dtype=int) // n)
    slot_times = mesh.slots[:, 1:].ravel()
    members, slots = np.divmod(used, len(slot_times))
    unknowns, states = ca.MX.sym("unknowns", count), ca.MX.sym("states", n * len(used))
    spread = ca.MX.zeros(inputs[1].numel())
    if len(used):
        spread[(n * used[:, None] + np.arange(n)).ravel().tolist()] = states
    value = whole(ca.vertcat(unknowns, ca.MX.zeros(own.numel() - count)), spread)
    times = tuple(slot_times[slots[members == member]] for member in range(len(found)))
    return ca.Function("addition", [unknowns, states], [value]), times


def verifier(
    layout: Layout, additions: Sequence[Addition]
) -> Callable[[Problem, Pulse], Verification]:
    """Verification that also evaluates the additions on the re-simulated states."""

    def verify_all(problem: Problem, pulse: Pulse) -> Verification:
        truth = verify(problem, pulse)
        terms, checks = dict(truth.terms), list(truth.checks)
        unknowns = np.append(layout.sample(pulse), pulse.final_time)
        for addition in additions:
            states = [
                trajectory._solution(times * pulse.final_time).ravel()
                for trajectory, times in zip(truth.trajectories, addition.times, strict=True)
            ]
            value = addition.function(unknowns, np.concatenate(states)).full().ravel()
            if addition.bounds is None:
                terms[addition.name] = float(value[0])
            else:
                lower, upper = addition.bounds
                miss = np.max(np.concatenate([lower - value, value - upper]), initial=0.0)
                checks.append(Check(addition.name, float(miss), TOLERANCE))
        return replace(truth, objective=sum(terms.values()), terms=terms, checks=tuple(checks))

    return verify_all
