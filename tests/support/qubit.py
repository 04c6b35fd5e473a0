"""One qubit, for problems whose answers are known in closed form."""

import numpy as np

import ocp

DOWN = np.array([[0, 1], [0, 0]])
X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
LEAST_TIME = [ocp.Cost(ocp.Time())]
FLIPPED = [ocp.Constraint(ocp.State(), equals=[0, 1])]


def binary_entropy(p):
    return -p * np.log(p) - (1 - p) * np.log(1 - p)


def rotor(bounds=(-1, 1), detuning=0.0, strength=1.0, **settings):
    """A closed qubit that u turns about x by strength · ∫u."""
    control = ocp.Control("u", bounds, hamiltonian=strength * X / 2, **settings)
    return ocp.System([2], hamiltonian=detuning * Z / 2, controls=[control])


def cooler(most=1.0, **settings):
    """A qubit whose excited population decays as exp(−∫n)."""
    return ocp.System([2], controls=[ocp.Control("n", (0, most), jumps=[DOWN], **settings)])


def bath(scale=1.0):
    """A qubit with a field and a controlled temperature, all `scale` times as fast."""
    heating = [(DOWN, 0.1 * scale), (DOWN.T, 0.1 * scale)]
    controls = [
        ocp.Control("u", (-2 * scale, 2 * scale), hamiltonian=X / 2),
        ocp.Control("n", (0, 5), jumps=heating),
    ]
    return ocp.System([2], hamiltonian=scale * Z / 2, jumps=heating[:1], controls=controls)


def solved(problem, *options, **keywords):
    result = ocp.solve(problem, *options, **keywords)
    assert result.status == "converged", result.message
    assert result.constraint_violation <= 1e-6
    return result
