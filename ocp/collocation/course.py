"""Where a solve stands, and the moves that it can make from there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from ocp.collocation import grids, refinement
from ocp.collocation.additions import Addition
from ocp.collocation.aim import Aim
from ocp.collocation.condensed import Condensed
from ocp.collocation.descent import MET, Barrier, Squares
from ocp.collocation.form import Form, Values
from ocp.collocation.full import Full
from ocp.collocation.mesh import Plan, build_mesh
from ocp.collocation.options import Collocation
from ocp.collocation.transcription import Transcription
from ocp.model.guess import first_guess
from ocp.model.layout import Layout
from ocp.model.problem import has_free_time
from ocp.model.pulse import Pulse
from ocp.numerics.arrays import Real
from ocp.running.run import Run
from ocp.simulation.verify import Verification

# Gauss–Newton steps serve the first two styles, the interior-point method the others.
# "approach" and "nearest" minimise the squared misses; see Transcription.
Style = Literal["approach", "squares", "nearest", "barrier"]

# Reasons to end a descent that leave a solution.
SOLVED = ("goal", "flat", "optimal")
# The mean squared miss at which an approach has arrived.
_ARRIVED = 1e-8
# Past this many values a dense Hessian costs more than it saves.
_MOST_FOR_HESSIAN = 700
_MOST_ROUNDS = 20
_ROUGH = 1e-3
_IMPLIED, _ROUNDING = 3e-3, 1e-10
# The share of the objective that counts as no gain. It grows once this much work is done.
_FLAT, _PATIENCE = 1e-4, 1e4


class Halt(Exception):
    """The iteration limit, or the run, has ended the solve."""


class Place(NamedTuple):
    """A point that a solve can return to, with its control values and final time."""

    plan: Plan
    unknowns: Real


class Course:
    def __init__(self, run: Run, options: Collocation, additions: Sequence[Addition]) -> None:
        self.run, self.options, self.additions = run, options, additions
        self.aim = Aim.of(run.problem, additions, options.tolerance, run.stop_at)
        # The iterations so far, weighted by their cost.
        self.work = 0.0
        self._target, self._steps, self._implied = self.aim.goal, options.steps, _IMPLIED

    def begin(self, layout: Layout, guess: Pulse | None, seed: int) -> None:
        unknowns = np.append(*first_guess(layout, guess, seed))
        plan = refinement.first_plan(layout, unknowns[-1])
        added = [times for addition in self.additions for times in addition.times]
        self.go_to(Place(replace(plan, anchors=np.concatenate([plan.anchors, *added])), unknowns))

    def go_to(self, place: Place) -> None:
        self.plan, self.unknowns = place
        self.barrier = Barrier.FIRST_BARRIER
        self._damping: dict[Style, float] = {}
        self._pulse: tuple[Real, Pulse] | None = None

    @property
    def place(self) -> Place:
        return Place(self.plan, self.unknowns)

    @property
    def pulse(self) -> Pulse:
        if self._pulse is None or self._pulse[0] is not self.unknowns:
            self._pulse = self.unknowns, _pulse_of(self.plan.layout, self.unknowns)
        return self._pulse[1]

    def check(self) -> Verification:
        return self.run.check(self.pulse, self.values.plain)

    def refine_grid(self, everywhere: bool) -> bool:
        """Move to more control nodes, if the problem and the options allow any."""
        old, (*vector, final_time) = self.plan.layout, self.unknowns
        # Additions are written in the values at the nodes that they were given.
        if self.additions or not (self.options.refine or old.problem.grid.intervals):
            return False
        layout = grids.refined(old, np.array(vector), final_time, everywhere)
        if layout is None:
            return False
        self.unknowns = np.append(layout.sample(old.pulse(np.array(vector), 1.0)), final_time)
        self.plan = refinement.with_layout(self.plan, layout)
        return True

    def refine_mesh(self) -> bool:
        """Mend the plan where re-simulation disagrees with it, and say whether it changed."""
        if not self.options.refine:
            return False
        plan = refinement.better_plan(self._form, self._variables, self.check())
        changed, self.plan = plan is not self.plan, plan
        self._steps = None if changed else self._steps
        return changed

    def settle(self, style: Style) -> str:
        """Descend and refine the mesh in turn until re-simulation agrees with the solver."""
        for _ in range(_MOST_ROUNDS):
            reason = self.descend(style)
            if reason not in SOLVED:
                return reason
            truth, seen = self.check(), self.values.plain
            if not np.isfinite(truth.objective + truth.violation):
                return "Invalid_Number_Detected"
            if truth.feasible and self.run.agrees(seen, truth):
                if reason != "goal" or truth.objective <= self.aim.goal:
                    return reason
                lowered = seen - 2 * (truth.objective - seen)
                self._target = max(lowered, (self.aim.floor + self._target) / 2)
                if lowered < self._target and self.options.refine:
                    self._shorten_steps()
            elif not self.options.refine:
                break
            elif not self.refine_mesh():
                self._shorten_steps()
            self.barrier = Barrier.WARM_BARRIER
        return "unverified"

    def stay(self) -> bool:
        """Refine the mesh, without moving, until the solver sees what re-simulation does."""
        for _ in range(_MOST_ROUNDS):
            self._form = form = self._build("squares")
            self._variables = form.start(self.unknowns)
            self.values = form.values(self._variables)
            if self.run.agrees(self.values.plain, self.check()):
                return True
            if not self.options.refine:
                break
            if not self.refine_mesh():
                self._shorten_steps()
        return False

    def rough_out(self) -> None:
        """Take Gauss–Newton steps until the objective has fallen to a small share of its height."""
        form, target = self._build("squares"), self._target
        height = form.values(form.start(self.unknowns)).plain - self.aim.floor
        self._target = max(target, self.aim.floor + _ROUGH * height)
        self.descend("squares")
        self._target = target

    def descend(self, style: Style, longest: float = np.inf) -> str:
        """Run IPOPT from here, anew whenever the mesh or the scaling is outgrown.

        The answer is the reason for stopping; see Descent.run.
        """
        reason = "outgrown"
        while reason in ("outgrown", "rescale"):
            self._form = form = self._build(style)
            form.columns.upper[len(self.unknowns) - 1] = min(
                longest, self.run.problem.time_range[1]
            )
            reason = self._descend_on(form, style)
        return reason

    def _at_target(self, values: Values) -> bool:
        return values.plain <= self._target and values.excess < MET

    def _shorten_steps(self) -> None:
        error = min(self.plan.error, self._form.mesh.error_bound(self.unknowns))
        self.plan, self._steps = replace(self.plan, error=error / 30), None

    def _build(self, style: Style) -> Form:
        options, newton = self.options, style in ("nearest", "barrier")
        mesh = build_mesh(self.plan, options, self.unknowns, self._steps)
        transcription = Transcription(mesh, self.additions, style in ("approach", "nearest"))
        if options.form == "full" and style == "barrier":
            return Full(transcription, options.hessian or "exact")
        large = mesh.layout.size > _MOST_FOR_HESSIAN
        usual = "l-bfgs" if large else "exact" if newton else "gauss-newton"
        return Condensed(transcription, options.hessian or usual)

    def _descend_on(self, form: Form, style: Style) -> str:
        approach, aim = style in ("approach", "nearest"), self.aim
        start, counted = form.start(self.unknowns), self.run.evaluations
        floor, first = 0.0 if approach else aim.floor, form.true_values(start)
        unit, least = (1.0, _ARRIVED) if approach else (aim.unit, aim.near)
        size = max(min(first.objective - floor, max(unit, abs(first.objective))), least)

        def arrived(values: Values) -> bool:
            if approach and not aim.vanishes:
                return values.excess < MET if style == "nearest" else values.objective < least
            return self._at_target(values)

        def watch(variables: Real, values: Values, new: bool) -> str:
            self.run.evaluations = counted + form.evaluations
            self._arrive(variables, values, new)
            if arrived(values):
                return "goal"
            fallen = values.plain - floor < 1e-3 * size and size > least and values.excess < 1e3
            return "rescale" if style == "barrier" and fallen else ""

        if watch(start, first, new=not self.run.history) == "goal":
            return "goal"
        if not np.isfinite(first.objective + first.rows.sum()):
            return "Invalid_Number_Detected"
        newton = style in ("nearest", "barrier") or form.hessian == "l-bfgs"
        descent = (Barrier if newton else Squares)(form, start, floor, size, watch)
        descent.barrier, descent.guarded = self.barrier, self._steps is None
        descent.flat, descent.near = _FLAT * np.clip(self.work / _PATIENCE, 1, 30), least
        descent.damping, descent.arrived = self._damping.pop(style, descent.damping), arrived
        dropped = form.implied_rows(start, self._implied)
        reason = descent.run(self.options.ipopt, dropped)
        if (
            len(dropped)
            and reason == "optimal"
            and self.values.excess > 1
            and self._implied > _ROUNDING
        ):
            # A row that seemed implied was not, so go back and keep all that are not exactly so.
            self._implied, self.unknowns = _ROUNDING, start[: len(self.unknowns)]
            return "rescale"
        if reason != "rescale":
            self._damping[style] = max(descent.damping, 1e-4)
        return reason

    def _arrive(self, variables: Real, values: Values, new: bool) -> None:
        layout, run = self.plan.layout, self.run
        self._variables, self.values = variables, values
        if not np.array_equal(self.unknowns, variables[: len(self.unknowns)]):
            self.unknowns = variables[: len(self.unknowns)]
        if new:
            unknowns = self.unknowns
            self.work += len(self._form.mesh.widths) * (1 + (layout.size / 150) ** 2)
            run.record(values.plain, values.miss, lambda: _pulse_of(layout, unknowns))
        if run.must_stop:
            raise Halt
        if len(run.history) > self.options.max_iterations:
            raise Halt


def _pulse_of(layout: Layout, unknowns: Real) -> Pulse:
    """The pulse within its limits exactly, and on the grid that the problem asks for."""
    problem = layout.problem
    final_time = float(np.clip(unknowns[-1], *problem.time_range))
    # With a free final time, constraints keep the bounds between the nodes.
    between = not has_free_time(problem)
    pulse = layout.pulse(layout.project(unknowns[:-1], final_time, between), final_time)
    whole = grids.whole(layout)
    if whole is layout:
        return pulse
    return whole.pulse(whole.project(whole.sample(pulse), final_time, between), final_time)
