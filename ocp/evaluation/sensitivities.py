"""The full Jacobian and Hessian of a program, for systems with few coordinates.

Step k depends on a few of the unknowns, wₖ = Uₖz. Its tangents on their own give the matrices of

    δxₖ₊₁ = Φₖ δxₖ + Bₖ δwₖ,

and so the sensitivities Sₖ = ∂xₖ/∂z. The step is linear in xₖ, so the Hessian of λₖ₊₁ · xₖ₊₁ has
only the blocks Qₖ in (w, x) and Rₖ in (w, w). Condensing (Bock and Plitt, IFAC Proc. 17, 1603,
1984) gives

    ∇²(y · F) = Σₖ Uₖᵀ (Qₖ Sₖ + Rₖ Uₖ / 2) + its transpose + the curvature of the probes along S.
"""

import numpy as np
from scipy.sparse import csr_array, issparse

from ocp.dynamics.views import Matrix
from ocp.evaluation.point import Adjoint
from ocp.evaluation.probes import Local
from ocp.evaluation.program import Program
from ocp.numerics.arrays import Index, Real
from ocp.numerics.compiled import kernel


def work(program: Program) -> tuple[float, float]:
    """The nanoseconds and the bytes that `derivatives` takes, roughly."""
    n, steps, width = program.size, program.mesh.shape[0], len(program.mesh.stencil[2])
    time = 5e5 + 0.05 * n * n * (n + len(program.units))
    numbers = float(n * (n + len(program.units)))
    for propagator in program.propagators:
        size = propagator.shape[2]
        time += (size + 2 * width) * propagator.cost + 0.2 * steps * size * (size + width) * n
        numbers += steps * (size + 2 * width) * (n + size) if propagator.keeps_stages else np.inf
    for probe in program.probes:
        columns = probe.function.varied + sum(s.feature.linear.shape[0] for s in probe.sources)
        time += (0.05 * n + 5) * n * len(probe.constants) * columns * bool(probe.sources)
        numbers += 5 * n * len(probe.constants) * columns
    return time, 8.0 * numbers


def derivatives(adjoint: Adjoint, gauss_newton: bool = False) -> tuple[Real, Real]:
    """The Jacobian of F, and the Hessian of the adjoint's y · F. With `gauss_newton`, that leaves
    out the curvature of the dynamics."""
    point, program, n = adjoint.point, adjoint.point.program, adjoint.point.program.size
    half, sensitivities = np.zeros((n, n)), []
    if point.paths:
        directions, slots = program.mesh.directions, program.mesh.slots
        gather = csr_array(
            (np.ones(slots.size), slots.ravel(), np.arange(slots.size + 1)), (slots.size, n)
        )
        blocks = _in_slots(np.einsum("pab,kpb->kpa", adjoint.rate_hessians, directions), program)
        for index in range(len(point.paths)):
            every, mixed, own = _condensed(adjoint, index, directions, slots)
            sensitivities.append(every[program.propagators[index].read].swapaxes(1, 2))
            half += gather.T @ (mixed @ every[:-1, : mixed.shape[2]]).reshape(-1, n)
            blocks += own + own.swapaxes(1, 2)
        places = (slots[:, :, None] * n + slots[:, None]).ravel()
        half += np.bincount(places, blocks.ravel() / 2, n * n).reshape(n, n)
    half, changes = half * (not gauss_newton), []
    for probe, reading, hvp in zip(program.probes, point.readings, adjoint.hvps, strict=True):
        program.poll()
        states = [sensitivities[s.equation][rows] for s, rows in zip(*probe[1:3], strict=True)]
        arguments = _dense(probe.arguments).reshape(len(probe.constants), -1, n).swapaxes(1, 2)
        along = Local(states, arguments)
        curved = hvp(along)
        changes.append(reading.jvp(along).swapaxes(1, 2).reshape(-1, n))
        for left, right in zip(states, curved.states, strict=True):
            used = right.any(axis=(1, 2))
            half += np.tensordot(left[used], right[used], ((0, 2), (0, 2))) / 2
        half += probe.arguments.matrix.T @ curved.arguments.swapaxes(1, 2).reshape(-1, n) / 2
    return point.combination.matrix @ np.vstack([*changes, np.eye(n)]), half + half.T


def _condensed(adjoint: Adjoint, index: int, directions: Real, slots: Index) -> tuple[Real, ...]:
    """For one equation: S (edges, size, n), Q (steps, width, count), and half of R."""
    point, program = adjoint.point, adjoint.point.program
    path, rates, mesh = point.paths[index], point.rates[index], program.mesh
    changes = (rates.jvp(directions) * mesh.lengths).reshape(len(directions), *mesh.shape, -1)
    ends, dots = path.responses(changes, adjoint.costates[index])
    count = len(ends) - len(directions)
    every = np.zeros((mesh.shape[0] + 1, ends.shape[2], program.size))
    _accumulate(ends, slots, every)
    if path.cycle is not None:
        start = np.array([path.cycle.closing(column, False) for column in every[-1].T]).T
        every[0], every[1:] = start, 0.0
        _accumulate(ends, slots, every)
    both = np.matmul(
        changes.reshape(len(changes), mesh.shape[0], -1).swapaxes(0, 1),
        dots.reshape(len(dots), mesh.shape[0], -1).transpose(1, 2, 0),
    )
    return every, both[:, :, :count], both[:, :, count:]


def _in_slots(gradients: Real, program: Program) -> Real:
    """Gradients (count, stages of all steps, arguments) as (steps, width, count) in the wₖ."""
    _, weights, owners = program.mesh.stencil
    by_stage = (gradients[:, :, owners] * weights).reshape(len(gradients), *program.mesh.shape, -1)
    return by_stage.sum(axis=2).transpose(1, 2, 0)


def _dense(matrix: Matrix) -> Real:
    return matrix.matrix.toarray() if issparse(matrix.matrix) else matrix.matrix


@kernel("void(f8[:, :, ::1], i8[:, ::1], f8[:, :, ::1])")
def _accumulate(ends: Real, slots: Index, every: Real) -> None:
    """Add Φₖ Sₖ + Bₖ Uₖ to Sₖ₊₁. `ends` holds the columns of Φ, and then those of B."""
    count = len(ends) - slots.shape[1]
    for k in range(len(slots)):
        for i in range(every.shape[1]):
            row = every[k + 1, i]
            for j in range(count):
                factor, earlier = ends[j, k, i], every[k, j]
                for column in range(len(row) if factor else 0):
                    row[column] += factor * earlier[column]
            for w in range(slots.shape[1]):
                row[slots[k, w]] += ends[count + w, k, i]
