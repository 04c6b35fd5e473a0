"""The peer: dynamiqs for the dynamics, JAX for the gradient and SciPy's L-BFGS-B for the descent.

It is written as a skilled user would write it for an entropy problem: in double precision, with
one jitted value-and-gradient function, jumps of the same operator merged, and states saved only
where a cost needs them. Two ways to integrate are worth a user's while:

- "expm": piecewise constant controls, propagated exactly by matrix exponentials;
- "tsit5": piecewise linear controls and the adaptive Tsit5, with enough checkpoints that the
  backward pass repeats no step.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from ocp.errors import Unsupported, import_extra
from ocp.model.problem import Grid, Problem, has_free_time, scenarios
from ocp.model.pulse import Pulse
from ocp.model.quantities import Entropy
from ocp.model.system import channels, keyed_terms
from ocp.model.terms import INITIAL, levels, power_of
from ocp.model.unknowns.guess import first_guess
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real

_CHECKPOINTS = 512
_MOST_STEPS = 4096
# L-BFGS-B's memory. SciPy's default of 10 takes more evaluations on these problems.
_HISTORY = 30
# Keeps the derivative of a rate's square root, and of λ ln λ, finite at zero.
_TINY = 1e-14
# Expm reuses an interval's exponential for its samples, which then cost about this share of it.
_SAMPLE_SHARE = 0.2


class Setting(NamedTuple):
    """How the peer discretises: `samples` for an integral cost, `tolerance` for Tsit5."""

    method: str
    intervals: int
    samples: int
    tolerance: float


class PeerDescent(NamedTuple):
    """Where L-BFGS-B ended. `work` counts Tsit5's steps, or Expm's exponentials, in all."""

    pulse: Pulse
    objective: float
    iterations: int
    evaluations: int
    work: float


class TooMuchWork(Exception):
    """A descent took more work than it was allowed."""


@cache
def libraries() -> tuple[Any, Any]:
    """dynamiqs and JAX, set to double precision."""
    dq = import_extra("dynamiqs", "benchmark")
    dq.set_precision("double")
    dq.set_progress_meter(False)
    jax = import_extra("jax", "benchmark")
    # L-BFGS-B waits for each value, so handing it to another thread would only add latency.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    return dq, jax


class Peer:
    """One compiled objective.

    It has the exact shapes of `largest`, and serves any coarser setting by padding, so that a
    search among settings need not compile for each.
    """

    def __init__(self, problem: Problem, largest: Setting) -> None:
        _check(problem)
        self.problem, self.capacity = problem, largest.intervals
        self.linear = largest.method == "tsit5"
        self.running = any(cost.when == "integral" for cost in problem.costs)
        self.saved = self._per_interval(largest) * largest.intervals + 1
        self.dq, self.jax = libraries()
        dq, system = self.dq, problem.system
        # Sparse diagonal storage pays from four qubits on, and only in a differential equation.
        layout = dq.dia if self.linear and system.dimension > 8 else dq.dense
        self.hamiltonians = [
            (j, dq.asqarray(term.hamiltonian, layout=layout))
            for j, (_, term) in enumerate(keyed_terms(system))
            if term.hamiltonian is not None
        ]
        self.jumps = [(dq.asqarray(jump, layout=layout), rate) for jump, rate in channels(system)]
        self.evaluate = self.jax.jit(self.jax.value_and_grad(self._objective, has_aux=True))

    def descend(
        self,
        setting: Setting,
        stop: Callable[[int, float, Callable[[], Pulse]], bool],
        most_work: float = inf,
    ) -> PeerDescent:
        """Run L-BFGS-B from the problem's guess until `stop(iteration, objective, pulse)`."""
        grid = Grid(setting.intervals, "linear" if self.linear else "constant")
        layout = Layout.uniform(replace(self.problem, grid=grid), setting.intervals)
        start, final_time = first_guess(layout)
        mesh = self.jax.device_put(self._mesh(setting, final_time))
        padded = np.zeros((len(layout.controls), self.capacity + self.linear))
        used, iterations, work = setting.intervals + self.linear, 0, 0.0

        def value_and_gradient(vector: Real) -> tuple[float, Real]:
            nonlocal work
            padded[:, :used] = vector.reshape(-1, used)
            (value, steps), gradient = self.evaluate(padded, *mesh)
            work += int(steps) if self.linear else setting.intervals + _SAMPLE_SHARE * int(steps)
            if work > most_work:
                raise TooMuchWork
            return float(value), np.asarray(gradient)[:, :used].ravel()

        def after_iteration(intermediate_result: Any) -> None:
            nonlocal iterations
            iterations += 1
            vector, value = intermediate_result.x, intermediate_result.fun
            if stop(iterations, value, lambda: layout.pulse(vector, final_time)):
                raise StopIteration

        found = minimize(
            value_and_gradient,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=np.transpose(layout.bounds(final_time)),
            callback=after_iteration,
            options={"ftol": 0, "gtol": 0, "maxcor": _HISTORY},
        )
        pulse = layout.pulse(found.x, final_time)
        return PeerDescent(pulse, float(found.fun), iterations, found.nfev, work)

    def _per_interval(self, setting: Setting) -> int:
        return 2 * ceil(setting.samples / setting.intervals / 2) if self.running else 1

    def _mesh(self, setting: Setting, final_time: float) -> tuple[Real, Real, Real, float]:
        """The knots, the saved times with their weights in Simpson's rule, and the tolerance."""
        each = self._per_interval(setting)
        times = np.linspace(0, final_time, each * setting.intervals + 1)
        beyond = final_time * (2 + np.arange(self.capacity - setting.intervals))
        knots = np.concatenate([times[::each], beyond])
        if not self.running:
            return knots, times[[0, -1]], np.zeros(2), setting.tolerance
        weights = np.where(np.arange(len(times)) % 2, 4.0, 2.0) * times[1] / 3
        weights[[0, -1]] /= 2
        spare = (0, self.saved - len(times))
        return knots, np.pad(times, spare, "edge"), np.pad(weights, spare), setting.tolerance

    def _objective(self, controls: Any, knots: Any, times: Any, weights: Any, tol: Any) -> Any:
        jnp = self.jax.numpy
        factors = jnp.vstack([jnp.ones(controls.shape[1]), controls])
        result = self._simulate(factors, knots, times, tol)
        states = result.states.to_jax()
        spectra = jnp.maximum(jnp.linalg.eigvalsh(states if self.running else states[-1:]), _TINY)
        entropy, total = -(spectra * jnp.log(spectra)).sum(axis=-1), 0.0
        for cost in self.problem.costs:
            ((key, level),) = levels(cost).items()
            if level == INITIAL:
                level = scenarios(self.problem)[0].initial(cost.quantity)
            gap = entropy - level
            squares = (jnp.maximum(gap, 0) if key == "ceiling" else gap) ** 2
            total += cost.weight * (squares[-1] if cost.when == "final" else weights @ squares)
        return total, result.infos.nsteps

    def _simulate(self, factors: Any, knots: Any, times: Any, tolerance: Any) -> Any:
        dq, jnp = self.dq, self.jax.numpy

        def varying(values: Any, shape: Callable[[Any], Any], operator: Any, first: bool) -> Any:
            if not self.linear:
                return dq.pwc(knots, shape(values), operator)

            def at(t: Any) -> Any:
                position = t / knots[1]
                i = jnp.clip(jnp.floor(position - 1e-12).astype(int), 0, len(values) - 2)
                return shape(values[i] + (position - i) * (values[i + 1] - values[i]))

            kinks = knots[1:-1] if first and len(knots) > 2 else None
            return dq.modulated(at, operator, discontinuity_ts=kinks)

        def root(rate: Any) -> Any:
            return jnp.sqrt(rate + _TINY)

        last = self.hamiltonians[-1][0]
        parts = [
            varying(factors[j], lambda value: value, h, first=j == last) if j else h
            for j, h in self.hamiltonians
        ]
        jumps = [
            varying(rates @ factors, root, jump, first=False)
            if rates[1:].any()
            else np.sqrt(rates[0]) * jump
            for jump, rates in self.jumps
        ]
        options = {"method": dq.method.Expm()}
        if self.linear:
            options = {
                "method": dq.method.Tsit5(tolerance, tolerance, max_steps=_MOST_STEPS),
                "gradient": dq.gradient.BackwardCheckpointed(_CHECKPOINTS),
            }
        start = dq.asqarray(self.problem.initial_state)
        return dq.mesolve(sum(parts[1:], parts[0]), jumps, start, times, **options)


def _check(problem: Problem) -> None:
    costs_fit = all(
        isinstance(cost.quantity, Entropy)
        and cost.quantity.subsystem is None
        and cost.when != "max"
        and power_of(cost) == 2
        and list(levels(cost)) in (["target"], ["ceiling"])
        for cost in problem.costs
    )
    extras = problem.constraints or problem.members or problem.system.drives
    if not costs_fit or extras or has_free_time(problem):
        raise Unsupported("problem", "the peer takes only J1, J3 and J4 with box bounds")
