"""IPOPT, started warm from a point near the optimum.

Many pulses do equally well, so the Hessian is all but singular. It is damped by the size of the
residual, which keeps the convergence quadratic (Li, Fukushima, Qi and Yamashita, Comput. Optim.
Appl. 28, 131, 2004).
"""

from functools import partial

import numpy as np

from ocp.collocation.optimizers.choice import fits_in_memory
from ocp.collocation.optimizers.plugin import Ipopt
from ocp.collocation.solver import Solver
from ocp.collocation.state import OPTIMALITY, Ending, State, optimality, span
from ocp.collocation.transcription.form import Form
from ocp.collocation.transcription.full import Full
from ocp.collocation.transcription.reduced import Reduced
from ocp.numerics.arrays import Real

# From so near the optimum IPOPT needs few iterations. If it does not, Newton's method takes over.
_ITERATIONS, _ITERATIONS_IF_ASKED = 15, 200
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")


def minimise(solver: Solver, state: State) -> tuple[State, Ending]:
    """The last iterate if it is a solution, and else the `state` as it was."""
    if not state.point.finite:
        return state, Ending.UNDEFINED
    options, program = solver.options, state.program
    hessian = options.hessian or ("exact" if fits_in_memory(program) else "l-bfgs")
    if options.form == "full":
        form: Form = Full(state, hessian != "l-bfgs")
    else:
        form = Reduced(state, partial(solver.evaluate, program), hessian)
    model = _Watched(solver, form, state)
    if not len(form.free):
        return state, _ending(solver, state) or Ending.STALLED
    settings = {
        **{f"warm_start_{push}": 1e-10 for push in _PUSHES},
        "warm_start_init_point": "yes",
        "warm_start_mult_bound_push": 1e-14,
        # The barrier adds this much to the objective for each bound.
        "mu_init": 1e-9 * min(span(state.point), 1.0),
        # `_ending` says when it is done.
        "tol": 1e-16,
        "acceptable_iter": 0,
        "max_iter": _ITERATIONS_IF_ASKED if options._asks_for_ipopt else _ITERATIONS,
        **options.ipopt,
    }
    (lbx, ubx), (lbg, ubg) = form.bounds, form.row_bounds
    ipopt = Ipopt(model, *form.patterns, settings)
    status, *_ = ipopt(
        x0=form.start,
        lbx=lbx,
        ubx=ubx,
        lbg=lbg,
        ubg=ubg,
        lam_g0=form.multipliers,
        lam_x0=model.pressures,
    )
    if model.ending is not None:
        return model.state, model.ending
    return state, Ending.ITERATIONS if status.startswith("Maximum") else Ending.ERROR


class _Watched:
    """A form as the plugin's model, which tells the solver of each iterate."""

    def __init__(self, solver: Solver, form: Form, state: State) -> None:
        self.objective, self.rows = form.objective, form.rows
        self.gradient, self.jacobian = form.gradient, form.jacobian
        self._solver, self._form, self.state, self._began = solver, form, state, False
        self.ending: Ending | None = None
        slope = self._slope(state.point.gradient(form.weights(1.0, form.multipliers)))
        # The multipliers of the bounds that hold an unknown.
        self.pressures = np.zeros(len(form.start))
        self.pressures[: len(slope)] = self._residual(form.start, slope) - slope

    def hessian(self, x: Real, weight: float, multipliers: Real) -> Real:
        return self._form.hessian(x, weight, multipliers, weight * self._damping)

    def iterated(self, x: Real, multipliers: Real) -> bool:
        form, solver = self._form, self._solver
        point = (
            form.point(x)
            if isinstance(form, Reduced)
            else solver.evaluate(form.program, form.unknowns(x))
        )
        if not point.finite or point.phase > form.program.mesh.outgrown:
            return True
        y = form.weights(1.0, multipliers)
        self.state, gradient = State(point, y[2:], self.state.penalty), point.gradient(y)
        self._damping = float(np.linalg.norm(self._residual(x, self._slope(gradient))))
        if self._began:
            solver.watch(point)
        self._began, self.ending = True, _ending(solver, self.state, gradient)
        return self.ending is not None

    def _slope(self, gradient: Real) -> Real:
        return gradient[self._form.free] * self._form.scale

    def _residual(self, x: Real, slope: Real) -> Real:
        lower, upper = (bound[: len(slope)] for bound in self._form.bounds)
        return x[: len(slope)] - np.clip(x[: len(slope)] - slope, lower, upper)


def _ending(solver: Solver, state: State, gradient: Real | None = None) -> Ending | None:
    point = state.point
    if solver.at_bound(point):
        return Ending.BOUND
    residual = (
        state.optimality if gradient is None else optimality(point, gradient, state.multipliers)
    )
    met = (np.abs(point.excess) <= 0.5 * state.program.tolerances).all()
    return Ending.STATIONARY if met and residual <= OPTIMALITY / 2 else None
