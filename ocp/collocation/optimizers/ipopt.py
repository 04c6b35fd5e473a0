"""IPOPT, started warm from a point near the optimum.

Many pulses do equally well, so the Hessian is all but singular. It is damped by the size of the
residual, which keeps the convergence quadratic (Li, Fukushima, Qi and Yamashita, Comput. Optim.
Appl. 28, 131, 2004).
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ocp.collocation.optimizers.plugin import Ipopt
from ocp.collocation.relay import fits_in_memory, has_cheap_hessian
from ocp.collocation.solver import Solver
from ocp.collocation.state import OPTIMALITY, Ending, State, aim, height, optimality, rank, span
from ocp.collocation.transcription.form import Form, dense_patterns
from ocp.collocation.transcription.full import Full
from ocp.collocation.transcription.reduced import Reduced
from ocp.evaluation.point import Point
from ocp.evaluation.program import Program
from ocp.numerics.arrays import Real

# From so near the optimum IPOPT needs few iterations. If it does not, Newton's method takes over.
_ITERATIONS, _ITERATIONS_IF_ASKED = {"exact": 4, "l-bfgs": 6}, 200
_NEAR = 1e-4
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")


def minimise(solver: Solver, state: State) -> tuple[State, Ending]:
    """The best iterate that is a solution, or else the `state` as it was."""
    if not state.point.finite:
        return state, Ending.UNDEFINED
    options, program = solver.options, state.program
    hessian = options.hessian or ("exact" if _suits_exact(solver, program) else "l-bfgs")
    if options.form == "full":
        form: Form = Full(state, hessian != "l-bfgs")
    else:
        form = Reduced(state, partial(solver.evaluate, program), hessian)
    model = _Watched(solver, form, state)
    if not len(form.free):
        return model.best or (state, Ending.STALLED)
    settings = {
        **{f"warm_start_{push}": 1e-10 for push in _PUSHES},
        "warm_start_init_point": "yes",
        "warm_start_mult_bound_push": 1e-14,
        # The barrier adds this much to the objective for each bound.
        "mu_init": 1e-9 * min(span(state.point), 1.0),
        # `_Watched` says when it is done.
        "tol": 1e-16,
        "acceptable_iter": 0,
        "max_iter": _ITERATIONS_IF_ASKED if options._asks_for_ipopt else _ITERATIONS[hessian],
        # A sum of squares has this curvature along its gradient, if a step there can end it.
        "limited_memory_init_val": float(
            np.clip(model.slope**2 / max(2 * height(state.point), 1e-30), 1e-8, 1e8)
        ),
        "limited_memory_max_history": 20,
        **options.ipopt,
    }
    limits = dict(zip(("lbx", "ubx", "lbg", "ubg"), (*form.bounds, *form.row_bounds), strict=True))
    ipopt = Ipopt(model, *form.patterns, settings)
    status = ipopt(x0=form.start, lam_g0=form.multipliers, lam_x0=model.pressures, **limits)
    return model.best or (
        state,
        Ending.ITERATIONS if status.startswith("Maximum") else Ending.ERROR,
    )


def _suits_exact(solver: Solver, program: Program) -> bool:
    if solver.options.form == "full" or has_cheap_hessian(program):
        return True
    return fits_in_memory(program) and bool(program.blocks or solver.options._asks_for_ipopt)


def check_options(options: Mapping[str, Any]) -> None:
    """Raise an InputError if IPOPT refuses them."""
    Ipopt(None, *dense_patterns(0, 1, hessian=True), options)


class _Watched:
    """A form as the plugin's model, which tells the solver of each iterate."""

    def __init__(self, solver: Solver, form: Form, state: State) -> None:
        self.objective, self.rows = form.objective, form.rows
        self.gradient, self.jacobian = form.gradient, form.jacobian
        self._solver, self._form, self._first, self._began = solver, form, state, False
        self.best: tuple[State, Ending] | None = None
        gradient = state.point.gradient(form.weights(1.0, form.multipliers))
        self._done, slope = self._is_done(state, gradient), self._slope(gradient)
        self.slope = float(np.linalg.norm(self._residual(form.start, slope)))
        # The multipliers of the bounds that hold an unknown.
        self.pressures = np.zeros(len(form.start))
        self.pressures[: len(slope)] = self._residual(form.start, slope) - slope

    def hessian(self, x: Real, weight: float, multipliers: Real) -> Real:
        return self._form.hessian(x, weight, multipliers, weight * self._damping)

    def iterated(self, x: Real, multipliers: Real) -> bool:
        form, began, self._began = self._form, self._began, True
        if self._done or not (point := self._point(x)).finite:
            return True
        y = form.weights(1.0, multipliers)
        gradient = point.gradient(y)
        self._damping = float(np.linalg.norm(self._residual(x, self._slope(gradient))))
        if began:
            self._solver.watch(point)
        return self._is_done(self._first._replace(point=point, multipliers=y[2:]), gradient)

    def _point(self, x: Real) -> Point:
        form = self._form
        if isinstance(form, Reduced):
            return form.point(x)
        return self._solver.evaluate(form.program, form.unknowns(x))

    def _is_done(self, state: State, gradient: Real) -> bool:
        """Keep the state if it is the best solution so far, and say if there is no use in more."""
        point = state.point
        if self._solver.at_bound(point):
            self.best = state, Ending.BOUND
            return True
        residual = optimality(point, gradient, state.multipliers)
        met = (np.abs(point.excess) <= 0.5 * state.program.tolerances).all()
        # Close to the objective's bound, a slope is small long before nothing is left to gain.
        enough = max(OPTIMALITY * min(height(point) / _NEAR, 1.0), aim(point))
        if met and residual <= enough and not (self.best and rank(self.best[0]) <= rank(state)):
            self.best = state, Ending.STATIONARY
        return bool(met and residual <= aim(point)) or point.phase > state.program.mesh.outgrown

    def _slope(self, gradient: Real) -> Real:
        return gradient[self._form.free] * self._form.scale

    def _residual(self, x: Real, slope: Real) -> Real:
        lower, upper = (bound[: len(slope)] for bound in self._form.bounds)
        return x[: len(slope)] - np.clip(x[: len(slope)] - slope, lower, upper)
