"""Generated problems whose objectives and levels are scaled down, with nothing in their weights or
operators to show it.

All but a share ε of the population sits in an extra level that nothing couples. So each expectation
is ε times that of the problem without it, and both problems have the same optimal pulses.
"""

from dataclasses import replace

import numpy as np
from generated import oracle
from generated.problems import Drawing
from support.physics import random_state

import ocp


def scaled(seed):
    """The function from ε to a problem, and a pulse that meets its constraint."""
    drawing = Drawing(seed)
    # On a grid, a descent that goes on from a result has the same unknowns.
    drawing.grid = replace(drawing.grid, intervals=drawing.grid.intervals or 12)
    system, pulse, d = drawing.system(), drawing.pulse(), drawing.d
    start = random_state(drawing.rng, d, 1)
    # Positive operators, so that neither the objective nor the level is near zero by chance.
    cost, limited = (h @ h + np.eye(d) / 10 for h in (drawing.hermitian(2), drawing.hermitian(2)))
    when = drawing.pick(["final", "always", None])
    replay = oracle.Replay(system, start, pulse)
    level = 1.01 * oracle.limited(ocp.Expectation(limited), when or "final", replay).max()

    def problem(share):
        controls = [
            replace(padded(c), quadratic_cost=share * c.quadratic_cost) for c in system.controls
        ]
        larger = padded(
            system, dims=[d + 1], controls=controls, drives=[*map(padded, system.drives)]
        )
        state = np.pad(share * start, (0, 1)) + np.diag(np.append(np.zeros(d), 1 - share))
        limit = ocp.Expectation(np.pad(limited, (0, 1)))
        limits = [ocp.Constraint(limit, when, at_most=share * level)] if when else []
        costs = ocp.Cost(ocp.Expectation(np.pad(cost, (0, 1))))
        return ocp.Problem(larger, state, drawing.T, costs, limits, grid=drawing.grid)

    return problem, pulse


def padded(generator, **more):
    hamiltonian = generator.hamiltonian
    return replace(
        generator,
        hamiltonian=None if hamiltonian is None else np.pad(hamiltonian, (0, 1)),
        jumps=[(np.pad(jump.operator, (0, 1)), jump.rate) for jump in generator.jumps],
        **more,
    )
