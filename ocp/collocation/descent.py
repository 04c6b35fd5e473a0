"""One run of IPOPT on one mesh: its scaling, its step control and its reasons to stop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ocp.collocation import box, ipopt
from ocp.collocation.form import Form, Values
from ocp.numerics.arrays import Index, Real

# A step may turn the state by this many times what the mesh was planned for before the mesh is
# made anew, and a trial point by a number in this range before it is refused.
_OUTGROWN = 1.5
_REFUSED = 1.7, 2.5
# Hard constraints are scaled so that a miss of this share of their size counts as large.
_LARGE_MISS = 0.1
# The largest miss of a solution, in tolerances.
MET = 0.6
_PUSHES = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac"
_OPTIMAL = "Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found"
_SHARED = {
    "bound_mult_init_method": "mu-based",
    "limited_memory_max_history": 20,
    "max_iter": 10**9,
}


class Descent(ABC):
    """The scaled NLP as IPOPT sees it.

    `floor` is a value that the objective cannot go below, and `size` the change in it that counts
    as large. `watch` hears of each iterate and of whether it is a new one, and may return a reason
    to stop, as it will if the values have `arrived`. Unless `guarded` is unset, trial points that
    the mesh cannot resolve are refused.
    """

    barrier: float
    damping: float
    flat: float
    near: float
    arrived: Callable[[Values], bool]
    guarded = True

    def __init__(
        self,
        form: Form,
        start: Real,
        floor: float,
        size: float,
        watch: Callable[[Real, Values, bool], str],
    ) -> None:
        self.form, self.floor, self.size = form, floor, size
        self._start, self._watch, self._reason = start, watch, ""
        self._scale = form.columns.scales(size)
        self._row_scale = form.rows.scales(size) * np.where(form.rows.price == 0, _LARGE_MISS, 1)
        self._lower, self._upper = (
            form.columns.lower / self._scale,
            form.columns.upper / self._scale,
        )
        self._first = start / self._scale
        self._turn = max(form.mesh.allowed_turn, form.turn(start))
        self._most_turn = np.clip(form.mesh.most_turn, *np.multiply(_REFUSED, self._turn))
        self._known: tuple[Real, Values | None] = np.zeros(0), None
        self._path: list[Values] = []
        self._trials = 0

    @abstractmethod
    def _settings(self) -> dict[str, Any]: ...

    @abstractmethod
    def _own_reason(self) -> str: ...

    def run(self, user: Mapping[str, Any], dropped: Index) -> str:
        """Descend without the `dropped` rows, and give the reason for stopping: the watch's,
        "optimal", "flat", "stalled", "outgrown" (the mesh), or the status IPOPT gave up with."""
        form = self.form
        lower, upper = form.rows.lower.copy(), form.rows.upper.copy()
        lower[dropped], upper[dropped] = -np.inf, np.inf
        status = ipopt.minimise(
            self,
            (form.jacobian_pattern, None if form.hessian == "l-bfgs" else form.hessian_pattern),
            {**_SHARED, **self._settings(), **user},
            x0=self._first,
            lbx=self._lower,
            ubx=self._upper,
            lbg=lower / self._row_scale,
            ubg=upper / self._row_scale,
        )
        if status == "Search_Direction_Becomes_Too_Small" and self._path[-1].excess < 1:
            status = _OPTIMAL[0]
        return self._reason or ("optimal" if status in _OPTIMAL else status)

    def objective(self, x: Real) -> float:
        values = self._values(x)
        return np.nan if values is None else values.objective / self.size

    def rows(self, x: Real) -> Real:
        values = self._values(x)
        return (np.nan if values is None else values.rows) / self._row_scale

    def gradient(self, x: Real) -> Real:
        self._gradient = self.form.gradient(self._variables(x)) * self._scale / self.size
        return self._gradient

    def jacobian(self, x: Real) -> Real:
        return self.form.jacobian(self._variables(x)) * self._jacobian_scale

    def hessian(self, x: Real, weight: float, multipliers: Real) -> Real:
        weights = weight / self.size, multipliers / self._row_scale
        return self.form.curvature(self._variables(x), *weights) * self._hessian_scale

    def iterated(self, x: Real) -> bool:
        if self._values(x) is not None:
            variables = self._variables(x)
            self._path.append(self.form.true_values(variables, self._known[1]))
            outgrown = self.guarded and self.form.turn(variables) > _OUTGROWN * self._turn
            self._reason = self._watch(variables, self._path[-1], len(self._path) > 1)
            self._reason = self._reason or self._own_reason() or ("outgrown" if outgrown else "")
        return bool(self._reason)

    def _variables(self, x: Real) -> Real:
        # Rounding would make the start a new point, to be evaluated again.
        return self._start if np.array_equal(x, self._first) else x * self._scale

    def _values(self, x: Real) -> Values | None:
        if not np.array_equal(x, self._known[0]):
            variables, self._trials = self._variables(x), self._trials + 1
            refused = self.guarded and self.form.turn(variables) > self._most_turn
            self._known = x.copy(), None if refused else self.form.values(variables)
        return self._known[1]

    def _was_cut(self) -> bool:
        """Whether the line search has shortened a step since this was last asked."""
        trials, self._trials = self._trials, 0
        return trials > 1

    @cached_property
    def _jacobian_scale(self) -> Real:
        rows, columns = _entries(self.form.jacobian_pattern)
        return self._scale[columns] / self._row_scale[rows]

    @cached_property
    def _hessian_entries(self) -> tuple[Index, Index]:
        return _entries(self.form.hessian_pattern)

    @cached_property
    def _hessian_scale(self) -> Real:
        rows, columns = self._hessian_entries
        return self._scale[rows] * self._scale[columns]

    @cached_property
    def _diagonal(self) -> Index:
        return np.flatnonzero(np.equal(*self._hessian_entries))


class Barrier(Descent):
    """IPOPT's interior-point method, with a proximal term that works as a trust region.

    Many pulses do equally well, so the Hessian is all but singular, and full Newton steps would
    leave the region that the mesh resolves.
    """

    # The barrier parameter from a guess, after nodes were added, and at an optimum's neighbour.
    FIRST_BARRIER, NEW_GRID_BARRIER, WARM_BARRIER = 1e-4, 1e-6, 1e-7
    # The objective is flat once this many iterates differ by less than the share `flat` of it.
    _WINDOW = 12
    damping = 0.1

    def _settings(self) -> dict[str, Any]:
        return {
            **dict.fromkeys(_PUSHES, min(1e-2, 10 * self.barrier)),
            "mu_init": self.barrier,
            "tol": 1e-7,
            "compl_inf_tol": 1e-8,
            "constr_viol_tol": 1e-9,
            "acceptable_tol": 1e-4,
            "acceptable_iter": 8,
            "acceptable_constr_viol_tol": 1e-8,
            "acceptable_compl_inf_tol": 1e-7,
            "acceptable_obj_change_tol": 1e-7,
            # The filter would accept steps that miss the constraints ten thousand times over.
            "theta_max_fact": 1.0,
        }

    def hessian(self, x: Real, weight: float, multipliers: Real) -> Real:
        entries = super().hessian(x, weight, multipliers)
        if len(self._path) > 1:
            self.damping = max(3 * self.damping, 1e-5) if self._was_cut() else 0.4 * self.damping
        self._trials = 0
        entries[self._diagonal[: self.form.transcription.unknowns.numel()]] += weight * self.damping
        return entries

    def _own_reason(self) -> str:
        # At an optimum's neighbour there is little left to gain, so less proof is asked for.
        window = self._WINDOW // (2 if self.barrier <= self.WARM_BARRIER else 1)
        recent, last = self._path[-window:], self._path[-1]
        if len(recent) < window or (last.excess > MET and not self.form.transcription.approach):
            return ""
        spread, height = np.ptp([v.objective for v in recent]), last.objective - self.floor
        least = self.flat * min(height, self.size) + min(self.near, 0.01 * height)
        return "flat" if spread < least else ""


class _Model(NamedTuple):
    """The quadratic model of the scaled objective's height above its floor."""

    x: Real
    height: float
    gradient: Real
    hessian: Real


class Squares(Descent):
    """Levenberg–Marquardt steps for a sum of squares, with next to no barrier.

    A barrier would pull the controls to the middle of their box; see `box` for what replaces it.
    """

    # The descent has stalled once this many iterates keep this share of the height.
    _WINDOW, _STALL = 6, 0.7
    damping = 0.03
    _model: _Model | None = None

    def _settings(self) -> dict[str, Any]:
        return {
            **dict.fromkeys(_PUSHES, 1e-8),
            "mu_init": 1e-16,
            "tol": 1e-16,
            "acceptable_iter": 0,
            "fast_step_computation": "yes",
            "min_refinement_steps": 0,
        }

    def gradient(self, x: Real) -> Real:
        # IPOPT asks for an iterate's gradient before it reports it. The last one's is never used.
        values = self._values(x)
        return np.zeros_like(x) if values and self.arrived(values) else super().gradient(x)

    def hessian(self, x: Real, weight: float, multipliers: Real) -> Real:
        entries, (rows, columns) = super().hessian(x, weight, multipliers), self._hessian_entries
        height, cut = (self._path[-1].objective - self.floor) / self.size, self._was_cut()
        if self._model is not None:
            gain = 0.0 if cut else self._gain(self._model, x, height)
            self.damping *= 5 if cut else np.interp(gain, [0.2, 0.4, 0.7, 0.9], [3, 1, 0.4, 0.25])
        matrix = np.empty((len(x), len(x)))
        matrix[rows, columns] = matrix[columns, rows] = entries
        self._model, damping = (
            _Model(x.copy(), height, self._gradient, matrix),
            self.damping * height,
        )
        damped = matrix + damping * np.eye(len(x))
        room = x - self._lower, self._upper - x
        entries[self._diagonal] += damping + box.restraint(damped, self._gradient, *room)
        return entries

    @staticmethod
    def _gain(model: _Model, x: Real, height: float) -> float:
        """The fall of the objective as a share of what the model promised."""
        step = x - model.x
        promise = -float(np.dot(model.gradient + model.hessian @ step / 2, step))
        return (model.height - height) / max(promise, 1e-300)

    def _own_reason(self) -> str:
        recent = [values.objective - self.floor for values in self._path[-self._WINDOW :]]
        stalled = len(recent) == self._WINDOW and recent[-1] > self._STALL * recent[0]
        return "stalled" if stalled else ""


def _entries(pattern: Any) -> tuple[Index, Index]:
    rows, columns = pattern.get_triplet()
    return np.array(rows, dtype=int), np.array(columns, dtype=int)
