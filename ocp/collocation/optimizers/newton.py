"""Newton's method with the whole Hessian, damped as by Levenberg and Marquardt.

A step p minimises, within the bounds, the model

    g · p + p · (H + μ) p / 2 + (the merit of the rows c + J p),

in which H is the Hessian of the Lagrangian. The rows keep their kinks in it, so a step sees which
of them it will meet. If it fails, it is tried once more with the rows' true values at its end, a
second-order correction (Nocedal and Wright, Numerical Optimization, sections 4.3, 15.6 and 17.4).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.optimize import brentq

from ocp.collocation.optimizers.merit import Merit, Step, movable
from ocp.evaluation.point import Adjoint, Point
from ocp.evaluation.sensitivities import derivatives, work
from ocp.numerics.arrays import Real

# A step is taken if it gains this share of what the model promises, and is good at the second.
_ACCEPTED, _GOOD = 0.02, 0.7
_TRIALS = 30
# The model is minimised by at most so many projected Newton steps.
_MODEL_STEPS = 30
_LEAST_DAMPING = 1e-14


class _Model(NamedTuple):
    """In unknowns that are divided by the root of the program's metric."""

    merit: Merit
    gradient: Real
    hessian: Real
    jacobian: Real
    lower: Real
    upper: Real

    def value(self, step: Real, rows: Real, damping: float) -> float:
        quadratic = step @ (self.gradient + (self.hessian @ step + damping * step) / 2)
        return float(quadratic) + self.merit.of_rows(rows + self.jacobian @ step)

    def minimiser(self, rows: Real, damping: float, step: Real) -> Real | None:
        """From this `step` on. None if the model is not convex in the unknowns that are free."""
        merit, value = self.merit, self.value(step, rows, damping)
        first = self.value(0 * step, rows, damping)
        for _ in range(_MODEL_STEPS):
            merit.spend(1e5 + 0.03 * len(step) ** 3)
            moved = rows + self.jacobian @ step
            slope = self.gradient + self.hessian @ step + damping * step
            slope += merit.forces(moved) @ self.jacobian
            free = np.flatnonzero(movable(step, slope, self.lower, self.upper))
            if not len(free):
                break
            stiff = self.jacobian[merit.stiff(moved)][:, free]
            matrix = self.hessian[free][:, free] + merit.penalty * (stiff.T @ stiff)
            matrix.flat[:: len(free) + 1] += damping
            direction = np.zeros(len(step))
            _, direction[free], failed = dposv(matrix.T, -slope[free], overwrite_a=True)
            if failed:
                return None
            if -slope @ direction <= 1e-3 * (first - value):
                break
            step, value = self._searched(step, value, slope, direction, rows, damping)
        return step

    def _searched(
        self, step: Real, value: float, slope: Real, direction: Real, rows: Real, damping: float
    ) -> tuple[Real, float]:
        """A better step with its value: on the projected path, or else the best before the first
        bound. Stopping short of a bound or of a row's kink would hide it from the next
        direction."""
        for length in (1.0, 0.4, 0.1):
            trial = np.clip(step + length * direction, self.lower, self.upper)
            reached = self.value(trial, rows, damping)
            if reached < value + 0.1 * min(slope @ (trial - step), 0):
                return trial, reached
        ends = np.where(direction > 0, self.upper, self.lower)
        direction = np.where(ends == step, 0.0, direction)
        lengths = np.divide(
            ends - step, direction, out=np.full(len(step), np.inf), where=direction != 0
        )
        moved, change = rows + self.jacobian @ step, self.jacobian @ direction
        first = slope @ direction - self.merit.forces(moved) @ change
        curvature = direction @ (self.hessian @ direction + damping * direction)

        def rise(length: float) -> float:
            of_rows = self.merit.forces(moved + length * change) @ change
            return float(first + length * curvature + of_rows)

        length = min(float(lengths.min()), 1.0)
        if rise(length) > 0:
            length = brentq(rise, 0, length, xtol=1e-16, disp=False) if rise(0) < 0 else 0.0
        trial = np.where(lengths <= length, ends, step + length * direction)
        return trial, self.value(trial, rows, damping)


class Newton:
    """It remembers its damping from one call to the next."""

    def __init__(self) -> None:
        self.damping = 0.0

    def __call__(self, merit: Merit, point: Point) -> Iterator[Step]:
        program, scale = merit.program, np.sqrt(merit.program.metric)
        while True:
            adjoint = Adjoint(point, merit.weights(point), keep=True)
            yield (here := Step(point, merit.value(point), adjoint.gradient))
            merit.spend(work(program)[0])
            jacobian, hessian = derivatives(adjoint)
            if not np.isfinite(hessian.sum() + jacobian.sum()):
                return
            jacobian, box = (
                jacobian * scale,
                (np.array([program.lower, program.upper]) - point.z) / scale,
            )
            model = _Model(
                merit,
                jacobian[:2].sum(axis=0),
                hessian * np.outer(scale, scale),
                jacobian[2:],
                *box,
            )
            if (found := self._step(model, here, scale)) is None:
                return
            point = found

    def _step(self, model: _Model, here: Step, scale: Real) -> Point | None:
        merit, point, rest = model.merit, here.point, np.zeros(len(scale))
        program, before = merit.program, merit.of_rows(point.rows)
        free = movable(point.z, here.gradient, program.lower, program.upper)
        slope = float(np.linalg.norm((here.gradient * scale)[free]))
        damping = max(min(self.damping or slope, 1e3 * slope), _LEAST_DAMPING)

        def tried(step: Real) -> tuple[Point, float]:
            z = np.where(step <= model.lower, program.lower, point.z + scale * step)
            trial = merit.evaluate(np.where(step >= model.upper, program.upper, z))
            return trial, (here.merit - merit.value(trial)) / promised

        for _ in range(_TRIALS):
            if (step := model.minimiser(point.rows, damping, rest)) is not None:
                promised = before - model.value(step, point.rows, 0.0)
                if not promised > 1e-15 * abs(here.merit):
                    return None
                trial, share = tried(step)
                if share < _GOOD and len(point.rows):
                    corrected = model.minimiser(trial.rows - model.jacobian @ step, damping, step)
                    if corrected is not None and (again := tried(corrected))[1] > share:
                        trial, share = again
                if share > _ACCEPTED:
                    self.damping = damping * (0.2 if share > _GOOD else 1 if share > 0.25 else 2)
                    return trial
            damping *= 4
        return None
