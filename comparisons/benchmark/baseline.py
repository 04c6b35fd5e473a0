"""The baseline: first-order GRAPE, compiled, as a skilled user would write it.

The controls u are constant on each interval, where the real coordinates x of ρ follow
x' = Ax with the sparse A = G₀ + Σⱼ uⱼGⱼ. A step of length h is the Taylor polynomial of exp(hA) of
order M, by Horner's rule:

    y_M = x,    y_{m−1} = x + (h/m) A y_m,    x ← y₀.

Its exact adjoint takes the costate λ = ∂J/∂x back over the step:

    μ₀ = λ,    μ_m = (h/m) Aᵀ μ_{m−1},    λ ← Σ μ_m,    ∂J/∂uⱼ += Σ (h/m) μ_{m−1}ᵀ Gⱼ y_m.

It shares no propagator and no entropy with our solver.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from comparisons.benchmark.restarts import final_cost
from ocp.model.generator import Generator
from ocp.model.problem import Problem
from ocp.model.quantities import Expectation
from ocp.model.system import keyed_terms, sparse_generators
from ocp.numerics import coordinates
from ocp.numerics.arrays import Real
from ocp.numerics.compiled import kernel, subroutine

_ORDER = 8
# The most that h‖A‖ may be. The fastest mode then errs by 1.5⁹/9! = 1e-4 in a step.
_STEP_NORM = 1.5
# Keeps the logarithm of an empty level finite.
_TINY = 1e-14
_COURSE = "u4[::1], u4[::1], f8[:, ::1], f8[:, ::1], f8, i8[::1], f8[:, :, ::1], f8[::1]"


class Baseline:
    """Called with controls (intervals, controls), it gives the objective and its gradient."""

    def __init__(self, problem: Problem, intervals: int) -> None:
        system, self.cost = problem.system, final_cost(problem)
        self.dims, self.width = tuple(system.dims), problem.time_range[1] / intervals
        generators = sparse_generators(system)
        self.direct = _on_one_pattern(generators)
        self.transposed = _on_one_pattern([generator.T for generator in generators])
        self.norms = np.array([_norm(term) for _, term in keyed_terms(system)])
        self.start = coordinates.to_coordinates(problem.initial_state)
        self.tape = np.empty((0, _ORDER, len(self.start)))

    def __call__(self, controls: Real) -> tuple[float, Real]:
        norms = self.width * (self.norms[0] + np.abs(controls) @ self.norms[1:])
        steps = np.ceil(norms / _STEP_NORM).astype(np.int64).clip(1)
        if (count := steps.sum()) > len(self.tape):
            # With room to spare, as the controls mostly grow. Pages that stay unused cost nothing.
            self.tape = np.empty((2 * count, *self.tape.shape[1:]))
        course, state = (np.ascontiguousarray(controls), self.width, steps), self.start.copy()
        _propagate(*self.direct, *course, self.tape, state)
        value, costate = self._final(state)
        gradient = np.empty(controls.shape)
        _adjoint(*self.transposed, *course, self.tape, costate, gradient)
        return self.cost.weight * value, self.cost.weight * gradient

    def _final(self, state: Real) -> tuple[float, Real]:
        """Both quantities are Tr(Kρ) on a part, with the derivative K; for entropy K = −ln ρ."""
        quantity: Any = self.cost.quantity
        keep = getattr(quantity, "subsystem", None) or tuple(range(len(self.dims)))
        reduction = coordinates.reduction(self.dims, keep)
        part = reduction @ state
        if isinstance(quantity, Expectation):
            operator = quantity.operator
        else:
            populations, vectors = np.linalg.eigh(coordinates.to_matrix(part))
            operator = -(vectors * np.log(np.maximum(populations, _TINY))) @ vectors.conj().T
        slope = coordinates.metric(len(operator)) * coordinates.to_coordinates(operator)
        return float(slope @ part), slope @ reduction


def _norm(term: Generator) -> float:
    """The highest Bohr frequency plus the rates of decay."""
    frequency = 0.0 if term.hamiltonian is None else np.ptp(np.linalg.eigvalsh(term.hamiltonian))
    return frequency + sum(j.rate * np.linalg.norm(j.operator, 2) ** 2 for j in term.jumps)


def _on_one_pattern(matrices: list[Any]) -> tuple[Any, Any, Real]:
    """The row starts and columns of the matrices' joint pattern, and each one's values on it."""
    joint = csr_array(sum(map(abs, matrices)))
    joint.sort_indices()
    rows = np.repeat(np.arange(joint.shape[0]), np.diff(joint.indptr))
    values = [np.ravel(csr_array(matrix)[rows, joint.indices]) for matrix in matrices]
    return joint.indptr.astype(np.uint32), joint.indices.astype(np.uint32), np.array(values)


@subroutine
def _assemble(values: Real, u: Real, entries: Real) -> None:
    for q in range(len(entries)):
        entries[q] = values[0, q]
    for j in range(len(u)):
        for q in range(len(entries)):
            entries[q] += u[j] * values[j + 1, q]


@kernel(f"void({_COURSE})")
def _propagate(
    starts: Any, columns: Any, values: Real, u: Real, width: float, steps: Any, tape: Real, x: Real
) -> None:
    """Take x to the final time, and keep y_m of step s as tape[s, m − 1]."""
    a, y_0, s = np.empty(len(columns)), np.empty(len(x)), 0
    for k in range(len(u)):
        _assemble(values, u[k], a)
        for _ in range(steps[k]):
            for i in range(len(x)):
                tape[s, _ORDER - 1, i] = x[i]
            for m in range(_ORDER, 0, -1):
                y, inner = tape[s, m - 1], tape[s, m - 2] if m > 1 else y_0
                factor = width / (steps[k] * m)
                for i in range(len(x)):
                    row = 0.0
                    for q in range(starts[i], starts[i + 1]):
                        row += a[q] * y[columns[q]]
                    inner[i] = x[i] + factor * row
            for i in range(len(x)):
                x[i] = y_0[i]
            s += 1


@kernel(f"void({_COURSE}, f8[:, ::1])")
def _adjoint(
    starts: Any,
    columns: Any,
    values: Real,
    u: Real,
    width: float,
    steps: Any,
    tape: Real,
    costate: Real,
    gradient: Real,
) -> None:
    """The pattern is that of Aᵀ, on which `outer` gathers Σ (h/m) y_m μ_{m−1}ᵀ."""
    a, outer, s = np.empty(len(columns)), np.empty(len(columns)), steps.sum()
    mu, following = np.empty(len(costate)), np.empty(len(costate))
    for k in range(len(u) - 1, -1, -1):
        _assemble(values, u[k], a)
        outer[:] = 0.0
        for _ in range(steps[k]):
            s -= 1
            for i in range(len(mu)):
                mu[i] = costate[i]
            for m in range(1, _ORDER + 1):
                factor = width / (steps[k] * m)
                for i in range(len(mu)):
                    row, y = 0.0, factor * tape[s, m - 1, i]
                    for q in range(starts[i], starts[i + 1]):
                        entry = mu[columns[q]]
                        row += a[q] * entry
                        outer[q] += y * entry
                    following[i] = factor * row
                    costate[i] += factor * row
                mu, following = following, mu
        for j in range(u.shape[1]):
            total = 0.0
            for q in range(len(outer)):
                total += values[j + 1, q] * outer[q]
            gradient[k, j] = total
