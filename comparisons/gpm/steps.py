"""How far an iteration goes: the paper's fixed α, or one that adapts and has no units."""

from collections.abc import Callable

import numpy as np

from comparisons.gpm.objective import GradientPoint, Objective, TooStiff
from ocp.model.system import speeds
from ocp.numerics.arrays import Real

Evaluate = Callable[..., GradientPoint]

# A fixed α outside this range, in the problem's own units, freezes a control or flings it about.
_SENSIBLE = (1e-3, 1e5)
_MOST_HALVINGS = 40


class Stuck(Exception):
    """The iteration cannot go on. The message says why."""


class FixedStep:
    def __init__(self, objective: Objective, evaluate: Evaluate, alpha: float, beta: float) -> None:
        self._objective, self._evaluate, self._alpha, self._beta = objective, evaluate, alpha, beta
        # The heavy ball may rightly climb for a few times its memory of 1/(1 − β) iterations.
        self._patience = round(max(20, 4 / (1 - beta)))
        self._values: list[float] = []

    def gradient(self, point: GradientPoint) -> Real:
        """The paper's pointwise gradient, unless the problem asks for controls of a set form."""
        grid = self._objective.layout.problem.grid
        pointwise = grid.intervals is None and grid.interpolation == "linear"
        return self._objective.at_nodes(point.gradient) if pointwise else point.gradient

    def __call__(self, point: GradientPoint, previous: GradientPoint) -> GradientPoint:
        self._values.append(point.value)
        if self._diverges():
            raise Stuck(f"the objective has not fallen in {2 * self._patience} iterations")
        move = self._beta * (point.vector - previous.vector) - self._alpha * self.gradient(point)
        try:
            following = self._evaluate(self._objective.project(point.vector + move))
        except TooStiff:
            raise Stuck("the controls grew too large to be integrated") from None
        if not following.finite:
            raise Stuck("the objective or its gradient is no longer finite")
        return following

    def _diverges(self) -> bool:
        """Whether the values have long stayed above their best, in swings that do not die down."""
        count = self._patience
        if len(self._values) % count or len(self._values) <= 2 * count:
            return False
        best = min(self._values[: -2 * count])
        earlier, later = np.reshape(self._values[-2 * count :], (2, count)) - best
        noise = 1e-9 * abs(best) + 1e-15 * self._objective.unit
        swings = later.mean() > max(0.8 * earlier.mean(), noise)
        return bool(swings and min(earlier.min(), later.min()) >= -noise - 1e-4 * later.mean())


class AutomaticStep:
    """α grows while the objective falls. A step that would raise it is redone without momentum."""

    def __init__(self, objective: Objective, evaluate: Evaluate, beta: float) -> None:
        self._objective, self._evaluate, self._beta = objective, evaluate, beta
        self._factor: float | None = None

    def gradient(self, point: GradientPoint) -> Real:
        return point.gradient

    def __call__(self, point: GradientPoint, previous: GradientPoint) -> GradientPoint:
        objective = self._objective
        descent = objective.natural_step * point.gradient
        if self._factor is None:
            residual = objective.residual(point.vector, point.gradient)
            self._factor = 0.3 / (objective.size(residual) or 1.0)
        momentum = self._beta * (point.vector - previous.vector)
        for _ in range(_MOST_HALVINGS):
            trial = objective.project(point.vector - self._factor * descent + momentum)
            try:
                following = self._evaluate(trial)
            except TooStiff:
                pass
            else:
                if following.program is not point.program:
                    point = self._evaluate(point.vector, following.program)
                if following.finite and following.value < point.value:
                    self._factor *= 1.2
                    return following
            self._factor /= 2
            momentum = 0 * momentum
        raise Stuck("no step along the gradient lowers the objective")


def suits(alpha: float, objective: Objective) -> bool:
    """Whether a fixed α is of a sensible size for every control that can act."""
    layout = objective.layout
    acts = np.repeat(
        speeds(layout.problem.system)[1 : 1 + len(layout.controls)] > 0,
        [len(places) for places in layout.places],
    )
    ratios = alpha / objective.natural_step[acts & (objective.lower < objective.upper)]
    return bool(((_SENSIBLE[0] <= ratios) & (ratios <= _SENSIBLE[1])).all())
