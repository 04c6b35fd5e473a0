"""Seeded random states, systems and pulses, and QuTiP as an outside oracle for them."""

import numpy as np
import qutip

import ocp


def random_hermitian(rng, d):
    matrix = rng.normal(size=(d, d)) + 1j * rng.normal(size=(d, d))
    return (matrix + matrix.conj().T) / (2 * np.sqrt(d))


def with_spectrum(rng, eigenvalues):
    _, vectors = np.linalg.eigh(random_hermitian(rng, len(eigenvalues)))
    return (vectors * eigenvalues) @ vectors.conj().T


def random_state(rng, d, rank=None):
    weights = np.pad(rng.uniform(0.2, 1, rank or d), (0, d - (rank or d)))
    return with_spectrum(rng, weights / weights.sum())


def random_system(rng, dims, *, closed=False, driven=False):
    """Controls u (coherent) and n (a rate with a level shift); the drive is cos 3t."""
    d = int(np.prod(dims))

    def jumps():
        operator = random_hermitian(rng, d) + 1j * random_hermitian(rng, d)
        return [] if closed else [(operator, rng.uniform(0.05, 0.3))]

    controls = [
        ocp.Control("u", (-3, 3), hamiltonian=random_hermitian(rng, d)),
        ocp.Control("n", (0, 2), hamiltonian=0.1 * random_hermitian(rng, d), jumps=jumps()),
    ]
    drives = [ocp.Drive("cos(3*t)", hamiltonian=random_hermitian(rng, d))] if driven else []
    return ocp.System(
        dims, hamiltonian=random_hermitian(rng, d), jumps=jumps(), controls=controls, drives=drives
    )


def random_pulse(rng, final_time, intervals=5, interpolation="linear"):
    times = np.cumsum([0, *rng.uniform(0.2, 1, intervals)])
    count = intervals + (interpolation == "linear")
    values = {"u": rng.uniform(-3, 3, count), "n": rng.uniform(0, 2, count)}
    return ocp.Pulse(times / times[-1] * final_time, values, interpolation)


def qutip_states(system, start, pulse):
    """The states of a `random_system` at the pulse's times, restarting mesolve at each."""

    def operator(matrix):
        return qutip.Qobj(matrix, dims=[list(system.dims)] * 2)

    def liouvillian(term):
        jumps = [np.sqrt(jump.rate) * operator(jump.operator) for jump in term.jumps]
        return qutip.liouvillian(operator(term.hamiltonian), jumps)

    def line(times, values):
        return lambda t: np.interp(t, times, values)

    states = [start if isinstance(start, qutip.Qobj) else operator(start)]
    for i in range(len(pulse.times) - 1):
        span = pulse.times[i : i + 2]
        parts = [liouvillian(system)]
        parts += [[liouvillian(drive), lambda t: np.cos(3 * t)] for drive in system.drives]
        for control in system.controls:
            ends = [side[i] for side in pulse.ends(control.name)]
            parts.append([liouvillian(control), line(span, ends)])
        options = {"method": "dop853", "atol": 1e-13, "rtol": 1e-13, "nsteps": 10**6}
        states.append(qutip.mesolve(parts, states[-1], span, options=options).states[-1])
    return states


def differences(function, x, step=1e-6):
    """The derivative of `function` at the vector x by central differences; x's axis comes last."""
    slopes = [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    return np.moveaxis(np.array(slopes), 0, -1)


def derivatives_of(feature, states, weights):
    """A feature's Jacobians in the coordinates of the states, and the Hessians of weights · it."""
    linear = feature.linear.toarray()
    jet = feature.jet_at(states @ linear.T)
    directions = np.broadcast_to(linear.T, (len(states), *linear.T.shape))
    products = jet.hvp(weights, directions) if jet.hvp else 0 * directions
    return jet.jvp(directions).swapaxes(1, 2), products @ linear


def assert_derivatives_agree(feature, states, step=1e-6):
    """The exact value, the expression and the jet agree, and match finite differences."""
    import casadi as ca

    close = np.testing.assert_allclose
    weights = np.random.default_rng(1).normal(size=(len(states), feature.size))
    jet = feature.jet_at(states @ feature.linear.T)
    close(jet.value, feature.exact(states), atol=1e-7)
    close(jet.value, feature.value(states), atol=1e-12)
    (jacobians, hessians), size = derivatives_of(feature, states, weights), states.shape[1]
    x, w = ca.MX.sym("x", size), ca.MX.sym("w", feature.size)
    y = feature.expression(x)
    symbolic = ca.Function("f", [x, w], [y, ca.jacobian(y, x), ca.hessian(ca.dot(w, y), x)[0]])
    for i, state in enumerate(states):
        value, jacobian, hessian = (out.full() for out in symbolic(state, weights[i]))
        close(value.ravel(), jet.value[i], atol=1e-9)
        close(jacobian, jacobians[i], rtol=1e-7, atol=1e-8)
        close(hessian, hessians[i], rtol=1e-7, atol=1e-7)
        slope = differences(lambda z: feature.value(z[None])[0], state, step)
        close(jacobians[i], slope, rtol=1e-5, atol=1e-6)
        numeric = differences(
            lambda z, w=weights[[i]]: w[0] @ derivatives_of(feature, z[None], w)[0][0], state, step
        )
        close(hessians[i], numeric, rtol=1e-4, atol=1e-5)
