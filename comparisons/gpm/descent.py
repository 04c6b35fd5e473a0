"""The iteration of GPM-1 and GPM-2, and when it ends."""

from dataclasses import asdict
from functools import partial
from typing import Unpack

import numpy as np

from comparisons.gpm.objective import GradientPoint, Objective, TooStiff
from comparisons.gpm.options import GPM, PAPER_ALPHA
from comparisons.gpm.scope import require_room, require_solvable
from comparisons.gpm.steps import AutomaticStep, FixedStep, Stuck, suits
from ocp.errors import refuse
from ocp.evaluation.program import Program
from ocp.model.problem import Problem
from ocp.model.pulse import Pulse
from ocp.model.scales import lowest_objective
from ocp.model.unknowns.guess import first_guess
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real
from ocp.results.result import Result
from ocp.running.launch import RunOptions, launch
from ocp.running.run import Outcome, Run

_MOST_REFINEMENTS = 6


def solve(problem: Problem, options: GPM | None = None, **keywords: Unpack[RunOptions]) -> Result:
    """Solve a smooth problem with bounds on its controls by GPM-2, or as `options` say.

    It takes the keywords of `ocp.solve`, and raises `ocp.Unsupported` for constraints, maxima,
    slew limits, bases and a free final time.

    >>> from comparisons import cases
    >>> solve(cases.load("steer"), stop_at=1e-6).iterations
    41
    """
    options = GPM() if options is None else options
    if not isinstance(options, GPM):
        raise refuse("options", "a comparisons.gpm.GPM", options)
    if isinstance(problem, Problem):
        require_solvable(problem)
        require_room(problem, options.intervals)
    solver = partial(_descend, options)
    return launch(solver, problem, f"gpm{options.steps}", asdict(options), **keywords)


def _descend(options: GPM, run: Run) -> Outcome:
    with np.errstate(all="ignore"):
        return _GradientProjection(options, run).outcome()


class _GradientProjection:
    def __init__(self, options: GPM, run: Run) -> None:
        self.options, self.run = options, run
        problem = run.problem
        layout = Layout.uniform(problem, problem.grid.intervals or options.intervals)
        self.start, final_time = first_guess(layout, run.guess, run.seed)
        epsilon = options.epsilon if options.gradient == "printed" else None
        self.objective = Objective(layout, final_time, epsilon, run.poll)
        self.lowest = lowest_objective(problem)
        self.beta = options.beta if options.steps == 2 else 0.0
        self.step: FixedStep | AutomaticStep
        self.step = AutomaticStep(self.objective, self.evaluate, self.beta)
        self.manner = "with the automatic step"
        alpha = PAPER_ALPHA if options.alpha is None else options.alpha
        if options.alpha is None and not suits(PAPER_ALPHA, self.objective):
            self.manner += f", as alpha = {alpha:g} does not suit the problem's units"
        elif not isinstance(alpha, str):
            self.step = FixedStep(self.objective, self.evaluate, alpha, self.beta)
            self.manner = f"with alpha = {alpha:g}"

    def outcome(self) -> Outcome:
        point = previous = best = self.evaluate(self.start)
        while True:
            self.run.record(point.value, 0.0, partial(self.pulse, point))
            if not point.finite:
                message = "the objective or its gradient is not finite at the guess"
                return Outcome(self.pulse(point), point.value, "failed", message)
            if self.reason_to_end(point):
                pulse, point = self.settle(point)
                if reason := self.reason_to_end(point, pulse):
                    return Outcome(pulse, point.value, "converged", f"{reason} ({self.manner})")
            best = min(point, best, key=lambda p: p.value)
            if self.run.must_stop:
                return self.run.halted()
            if len(self.run.history) > self.options.max_iterations:
                limit = f"the limit of {self.options.max_iterations} iterations was reached"
                return self.end_at(best, "limit", f"{limit} ({self.manner})")
            try:
                point, previous = self.step(point, previous), point
            except Stuck as why:
                if isinstance(self.step, AutomaticStep):
                    return self.end_at(best, "limit", f"{why} ({self.manner})")
                if self.options.alpha is not None:
                    advice = "use a smaller alpha, or alpha = 'auto'"
                    return self.end_at(best, "failed", f"{why} ({self.manner}): {advice}")
                self.manner = f"with the automatic step, after it diverged {self.manner}"
                self.step = AutomaticStep(self.objective, self.evaluate, self.beta)
                point = previous = self.evaluate(best.vector)

    def evaluate(self, vector: Real, program: Program | None = None) -> GradientPoint:
        self.run.evaluations += 1
        return self.objective(vector, program)

    def pulse(self, point: GradientPoint) -> Pulse:
        return self.objective.layout.pulse(point.vector, self.objective.final_time)

    def reason_to_end(self, point: GradientPoint, pulse: Pulse | None = None) -> str | None:
        """Why the run may end here. Given the `pulse`, `stop_at` is judged by re-simulation."""
        run, rule, objective = self.run, self.options.rule, self.objective
        value = point.value if pulse is None else run.check(pulse, point.value).objective
        if run.stop_at is not None and value <= run.stop_at:
            return f"the objective is at most {run.stop_at:g}"
        if rule is not None:
            integral = point.over_weight if rule.over_weight else point.integral
            met = point.terminal <= rule.terminal and integral <= rule.integral
            return "the paper's stopping rule is met" if met else None
        # A goal that the user set is pursued until the controls hardly move at all.
        tolerance = self.options.tolerance * (1 if run.stop_at is None else 1e-3)
        if run.stop_at is None and value - self.lowest <= tolerance * objective.unit:
            return "the objective is within the tolerance of its least possible value"
        if objective.size(objective.residual(point.vector, self.step.gradient(point))) <= tolerance:
            if len(run.history) == 1:
                return "the guess is stationary; it may be a saddle, so try other starts"
            return "the projection residual is within the tolerance"
        return None

    def settle(self, point: GradientPoint) -> tuple[Pulse, GradientPoint]:
        """Re-simulate an iterate, and refine the mesh until it gives the true objective."""
        pulse = self.pulse(point)
        verified = self.run.check(pulse, point.value)
        for _ in range(_MOST_REFINEMENTS):
            if self.run.agrees(point.value, verified) or not np.isfinite(verified.objective):
                break
            self.objective.refine()
            try:
                finer = self.evaluate(point.vector)
            except TooStiff:
                break
            point = finer if finer.finite else point
        return pulse, point

    def end_at(self, point: GradientPoint, status: str, message: str) -> Outcome:
        pulse, point = self.settle(point)
        return Outcome(pulse, point.value, status, message)
