"""Newton's method with the full Hessian, damped as by Levenberg and Marquardt.

A step p minimises, within the bounds, the model

    g · p + p · (H + μ) p / 2 + (the merit of the rows c + J p),

in which H is the Hessian of the Lagrangian. The rows keep their kinks in it, so a step sees which
of them it will meet. If it fails, it is tried once more with the rows' true values at its end, a
second-order correction (Nocedal and Wright, Numerical Optimization, sections 4.3, 15.6 and 17.4).
"""

from collections.abc import Iterator

import numpy as np

from ocp.evaluation.point import Adjoint, Point
from ocp.evaluation.sensitivities import derivatives, work
from ocp.numerics.arrays import Real
from ocp.shooting.optimizers.merit import Merit, Step, movable
from ocp.shooting.optimizers.quadratic import Quadratic

# A step is taken if it gains this share of what the model promises, and is good at the second.
_ACCEPTED, _GOOD = 0.02, 0.7
_TRIALS = 30
_LEAST_DAMPING = 1e-14


class Newton:
    """It remembers its damping from one call to the next."""

    name = "Newton"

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
            # The model's unknowns are divided by the root of the metric.
            model = Quadratic(
                jacobian[:2].sum(axis=0) * scale,
                np.ascontiguousarray(hessian * np.outer(scale, scale)),
                np.ascontiguousarray(np.sqrt(merit.penalty) * jacobian[2:] * scale),
                merit.room(point.rows),
                (np.array([program.lower, program.upper]) - point.z) / scale,
            )
            if (found := self._step(merit, model, here, scale)) is None:
                return
            point = found

    def _step(self, merit: Merit, model: Quadratic, here: Step, scale: Real) -> Point | None:
        point, program, rest = here.point, merit.program, np.zeros(len(scale))
        before = model.value(rest)
        free = movable(point.z, here.gradient, program.lower, program.upper)
        slope = float(np.linalg.norm((here.gradient * scale)[free]))
        damping = max(min(self.damping or slope, 1e3 * slope), _LEAST_DAMPING)

        def tried(step: Real) -> tuple[Point, float]:
            z = np.where(step <= model.box[0], program.lower, point.z + scale * step)
            trial = merit.evaluate(np.where(step >= model.box[1], program.upper, z))
            return trial, (here.merit - merit.value(trial)) / promised

        for _ in range(_TRIALS):
            damped = model._replace(damping=damping)
            if (step := damped.minimiser(rest, merit.spend)) is not None:
                promised = before - model.value(step)
                if not promised > 1e-15 * abs(here.merit):
                    return None
                trial, share = tried(step)
                if share < _GOOD and len(point.rows) and trial.finite:
                    limits = merit.room(trial.rows) + model.rows @ step
                    corrected = damped._replace(limits=limits).minimiser(step, merit.spend)
                    if corrected is not None and (again := tried(corrected))[1] > share:
                        trial, share = again
                if share > _ACCEPTED:
                    self.damping = damping * (0.2 if share > _GOOD else 1 if share > 0.25 else 2)
                    return trial
            damping *= 4
        return None
