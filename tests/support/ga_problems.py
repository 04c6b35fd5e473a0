"""Problems that between them use every part of the model, for the genetic algorithm's tests."""

from dataclasses import replace

import numpy as np

import ocp
from comparisons import cases

DOWN = [[0, 1], [0, 0]]
Z = ocp.Expectation({"Z": 1})


def rotor(final_time, costs=(), constraints=(), bounds=(-1, 1), **settings):
    """A qubit that starts at Z = 1 and ends at Z = cos ∫u."""
    u = ocp.Control("u", bounds, hamiltonian={"X": 0.5}, **settings)
    return ocp.Problem(ocp.System(controls=[u]), [1, 0], final_time, costs, constraints)


def varied():
    """By name, problems on two qubits, and some on one."""
    system = ocp.two_qubits(u_max=2, n_max=2)
    entropy, mixed = ocp.Entropy(), np.diag([0.5, 0.3, 0.15, 0.05])
    base = ocp.Problem(system, mixed, 4, ocp.J1(), grid=ocp.Grid(5))
    steps = ocp.Grid(5, "constant")
    members = [
        ocp.Member(weight=3),
        ocp.Member(system=ocp.two_qubits(epsilon=0.2), initial_state=np.diag([0.1, 0.2, 0.3, 0.4])),
    ]
    drives = [ocp.Drive("cos(9*t)", hamiltonian={"XI": 1}), ocp.Drive("t/T", jumps=[{"IZ": 0.2}])]
    kick = ocp.Drive("20*exp(-(40*(t - 1.3))**2) + sign(t - 2.1)", hamiltonian={"IX": 1})
    limits = [
        ocp.Constraint(entropy, "always", at_least="1.15 - 0.01*t", at_most="initial"),
        ocp.Constraint(ocp.Purity([0]), equals=0.9),
        ocp.Constraint(ocp.State([1]), equals=[1, 0]),
        ocp.Constraint(ocp.State(), "always", equals=mixed),
    ]
    quantities = [
        ocp.Cost(ocp.MutualInformation(), "max", weight=-1),
        ocp.Cost(ocp.FreeEnergy({"ZZ": 1}, 2), "integral"),
        ocp.Cost(ocp.Distance(np.eye(4) / 4), "max", floor=0.3, power=1.5),
        ocp.Cost(ocp.Purity(), "integral", ceiling=0.35, power=1),
        ocp.Cost(ocp.Expectation({"XI": 1}), "max", power=2),
        ocp.Cost(ocp.Time(), weight=0.01),
    ]
    largest = ocp.Custom("largest", lambda rho: np.linalg.eigvalsh(rho)[-1])
    coherence = ocp.Custom("coherence", lambda rho: abs(rho[0, 1]) ** 2)
    own = {"quadratic_cost": 0.1, "linear_cost": 0.2, "peak_cost": 0.3, "step_cost": 0.4}
    hardware = (
        replace(base, final_time=(2, 4))
        .with_control("u", active=(0.2, 0.7), step_allowance=0.1, **own)
        .with_control("n1", max_slew=0.3, start=0.5, end=0, **own)
        .with_control("n2", fixed=0.7, **own)
    )
    flip = rotor(
        2, [ocp.Cost(ocp.GateInfidelity([[0, 1], [1, 0]]))], bounds=(-3, 3), quadratic_cost=0.01
    )
    apart = [ocp.Member(costs=ocp.J3(1.0)), ocp.Member(costs=ocp.J2(), constraints=limits[1:2])]
    budget = ocp.Constraint(ocp.ControlFormula("u**2"), "integral", at_most=0.3)
    return {
        "bath": cases.load("erasure"),
        "cycle": cases.load("engine"),
        "gate": replace(flip, initial_state=None),
        "sines": flip.with_control("u", basis={"sines": 3}, max_slew=4, peak_cost=0.01),
        "splines and a constant": base.with_control("u", basis={"splines": 5}).with_control(
            "n1", constant=True
        ),
        "members' terms": replace(base, members=apart),
        "budget": replace(base, constraints=[budget]),
        "keeping": base,
        "worst moment": replace(base, costs=ocp.J2()),
        "pure start": replace(base, initial_state=[0, 0, 0, 1], costs=ocp.J1() + ocp.J5(0.4, 0.2)),
        "tracking": replace(base, costs=[ocp.Cost(entropy, "max", target="1.1 + 0.1*sin(20*t)")]),
        "quantities": replace(base, costs=quantities, final_time=(1, 4)),
        "rate": replace(base, costs=[ocp.Cost(ocp.EntropyRate([0]), "max")]),
        "rate of steps": replace(base, costs=[ocp.Cost(ocp.EntropyRate(), "max")], grid=steps),
        "custom": replace(base, costs=[ocp.Cost(largest), ocp.Cost(coherence, "integral")]),
        "drives": replace(base, system=replace(system, drives=drives), final_time=(3, 4)),
        "kick": replace(base, system=replace(system, drives=[kick])),
        "mean": replace(base, members=members, constraints=limits[:1]),
        "worst": replace(base, members=members, combine="worst"),
        "constraints": replace(base, constraints=limits),
        "hardware": hardware,
        "hardware in steps": replace(hardware, grid=steps),
        "envelope": replace(base, final_time=(2, 4)).with_control(
            "u", bounds=("-sin(pi*t/T)", "exp(-t)"), max_slew=1
        ),
        "no grid": replace(base, grid=ocp.Grid()),
        "fine grid": replace(base, grid=ocp.Grid(90)).with_control("u", max_slew=0.5, end=1),
    }
