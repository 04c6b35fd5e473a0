"""Small smooth problems that between them use everything the GPMs take."""

from dataclasses import replace

import numpy as np

import ocp

LOWER = np.array([[0, 1], [0, 0]])


def qubit(time_unit=1.0, weight=1.0, **settings):
    """Steer a driven, damped qubit's entropy. With another `time_unit`, u is a frequency in it."""
    rate = 1 / time_unit
    controls = [
        ocp.Control("u", (-3 * rate, 3 * rate), hamiltonian={"X": 0.5}, guess=0.4 * rate),
        ocp.Control("n", (0, 2), jumps=[(LOWER, 0.1 * rate), (LOWER.T, 0.1 * rate)], guess=0.3),
    ]
    system = ocp.System(
        hamiltonian={"Z": 0.5 * rate}, jumps=[(LOWER, 0.1 * rate)], controls=controls
    )
    costs = [ocp.Cost(ocp.Entropy(), target=0.45, weight=weight)]
    return ocp.Problem(system, np.diag([0.7, 0.3]), 6 * time_unit, costs, **settings)


def qutrit(seed=0, **settings):
    """Least free energy of a random qutrit, with a cost on the field and no guess."""
    random = np.random.default_rng(seed)
    drift, field, jump = random.normal(size=(3, 3, 3)) + 1j * random.normal(size=(3, 3, 3))
    drift, field = (drift + drift.conj().T) / 4, (field + field.conj().T) / 4
    control = ocp.Control("u", (-1, 1), hamiltonian=field, quadratic_cost=0.02)
    system = ocp.System(hamiltonian=drift, jumps=[(jump, 0.03)], controls=[control])
    return ocp.Problem(system, [1, 0, 0], 3, ocp.J_O(drift, beta=2), **settings)


def assorted(intervals=None):
    """Problems by name, on the GPMs' own grid or on `intervals`."""
    grid = ocp.Grid(intervals)
    base = qubit(grid=grid)
    pair = ocp.Problem(ocp.two_qubits(exchange=0.4, u_max=2), [0, 1, 0, 0], 3, grid=grid)
    drive = ocp.Drive("cos(3*t) + sign(t - 2.2)", hamiltonian={"Y": 0.2})
    detuned = replace(base.system, hamiltonian={"Z": 0.7})
    members = [ocp.Member(), ocp.Member(system=detuned, initial_state=[1, 0], weight=2)]
    priced = base.with_control("u", quadratic_cost=0.01).with_control("n", linear_cost=0.01)
    tracking = ocp.Cost(ocp.Entropy(), "integral", target="0.61 - 0.02*t", weight=0.3)
    return {
        "free energy": qutrit(grid=grid),
        "gate": replace(priced, costs=[ocp.Cost(ocp.GateInfidelity([[0, 1], [1, 0]]))]),
        "cycle": replace(priced.with_control("n", constant=True), initial_state="periodic"),
        "members' costs": replace(priced, members=[ocp.Member(), ocp.Member(costs=[tracking])]),
        "tracking": replace(base, costs=[tracking]),
        "drive": replace(priced, system=replace(priced.system, drives=[drive])),
        "members": replace(priced, members=members),
        "constant": replace(priced, costs=[tracking], grid=ocp.Grid(intervals, "constant")),
        "window": priced.with_control("u", active=(0.25, 0.75)).with_control("n", end=0.1),
        "curved bounds": priced.with_control("u", bounds=("-0.1 - t/20", "0.5*sin(pi*t/T)")),
        "entropy rate": replace(
            priced, costs=[ocp.Cost(ocp.EntropyRate(), "integral", target=-0.02, weight=5)]
        ),
        "floor": replace(
            priced,
            costs=[
                ocp.Cost(ocp.Purity(), "integral", floor=0.62),
                ocp.Cost(ocp.Distance([0, 1]), power=2),
                ocp.Cost(ocp.Time(), weight=0.01),
            ],
        ),
        "mutual information": replace(
            pair.with_control("u", quadratic_cost=0.02),
            costs=[ocp.Cost(ocp.MutualInformation(), weight=-0.3), ocp.Cost(ocp.Entropy(0))],
        ),
    }
