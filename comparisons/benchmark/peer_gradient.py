"""The peer on the hard cases: the baseline's method, with dynamiqs and JAX for the gradient."""

from typing import Any

import numpy as np

from comparisons.benchmark.peer import libraries
from comparisons.benchmark.restarts import final_cost
from ocp.errors import Unsupported
from ocp.model.problem import Problem
from ocp.model.quantities import Expectation
from ocp.numerics.arrays import Real
from ocp.numerics.coordinates import trace_out

# About as accurate as the baseline's steps.
_TOLERANCE = 1e-5
# Enough that the backward pass repeats few steps.
_CHECKPOINTS = 512
_MOST_STEPS = 4096
# Keeps the derivative of λ ln λ finite at zero.
_TINY = 1e-14


class PeerGradient:
    """Called with controls (intervals, controls), it gives the objective and its gradient."""

    def __init__(self, problem: Problem, intervals: int) -> None:
        system, self.cost = problem.system, final_cost(problem)
        if any(control.jumps for control in system.controls):
            raise Unsupported("problem", "here the peer takes only coherent controls")
        self.dq, self.jax = dq, jax = libraries()
        self.problem, self.knots = problem, np.linspace(0, problem.time_range[1], intervals + 1)
        # Sparse diagonal storage pays from four qubits on.
        layout = dq.dia if system.dimension > 8 else dq.dense
        self.drift = dq.asqarray(system.hamiltonian, layout=layout)
        self.fields = [dq.asqarray(c.hamiltonian, layout=layout) for c in system.controls]
        self.jumps = [dq.asqarray(j.rate**0.5 * j.operator, layout=layout) for j in system.jumps]
        self.evaluate = jax.jit(jax.value_and_grad(self._objective))

    def __call__(self, controls: Real) -> tuple[float, Real]:
        value, gradient = self.evaluate(controls)
        return float(value), np.asarray(gradient)

    def _objective(self, controls: Any) -> Any:
        dq, jnp = self.dq, self.jax.numpy
        pieces = (dq.pwc(self.knots, controls[:, j], h) for j, h in enumerate(self.fields))
        hamiltonian = sum(pieces, self.drift)
        options = {
            "method": dq.method.Tsit5(_TOLERANCE, _TOLERANCE, max_steps=_MOST_STEPS),
            "gradient": dq.gradient.BackwardCheckpointed(_CHECKPOINTS),
        }
        start, ends = self.problem.initial_state, self.knots[[0, -1]]
        populations, vectors = np.linalg.eigh(start)
        if not self.jumps and np.isclose(populations[-1], 1):
            found = dq.sesolve(hamiltonian, dq.asqarray(vectors[:, -1:]), ends, **options)
        else:
            found = dq.mesolve(hamiltonian, self.jumps, dq.asqarray(start), ends, **options)
        state, dims = found.final_state.todm().to_jax(), tuple(self.problem.system.dims)
        if keep := getattr(self.cost.quantity, "subsystem", None):
            state = trace_out(state, dims, keep)
        if isinstance(self.cost.quantity, Expectation):
            return self.cost.weight * jnp.vdot(self.cost.quantity.operator, state).real
        spectrum = jnp.maximum(jnp.linalg.eigvalsh(state), _TINY)
        return -self.cost.weight * spectrum @ jnp.log(spectrum)
