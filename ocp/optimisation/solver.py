"""What a solver needs whichever route it takes: to report iterates and phases, and to stop."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np

from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.program import Program
from ocp.evaluation.values import Evaluation
from ocp.model.pulse import Pulse
from ocp.model.unknowns.guess import first_guess, random_guess
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real
from ocp.optimisation.additions import Addition, verifier
from ocp.optimisation.options import Collocation
from ocp.optimisation.state import COARSE, Ending, PrimalDual, first_order_gain, gap, reference
from ocp.results.result import Phase
from ocp.running.run import Outcome, Run, Stop

log = logging.getLogger("ocp.solve")

# Below this share of its unit, the slope of an objective is lost in rounding.
_LEAST_SCALE = 1e-9
# Finer nodes must gain this share of the reference value. The next would gain a quarter of that.
_GAIN = 2e-5

StateT = TypeVar("StateT", bound=PrimalDual)


class Solver(ABC, Generic[StateT]):
    """With a `layout`, the controls keep its nodes, on which any `additions` are written."""

    formulation: Formulation
    # The factor by which refinement may exceed its usual work and number of nodes.
    refinement_effort = 1.0

    def __init__(
        self,
        run: Run,
        options: Collocation,
        layout: Layout | None = None,
        additions: Sequence[Addition] = (),
    ) -> None:
        self.run, self.problem, self.options, self.layout = run, run.problem, options, layout
        self.extensions = [addition.add_to for addition in additions]
        if layout is not None and additions:
            run.verifier = verifier(layout, additions)
        # Iterates are checked against `stop_at` once their objective is this much below it.
        self._margin = 0.0
        self.max_iterations = options.max_iterations

    @abstractmethod
    def state(self, resolution: Resolution, z: Real, earlier: StateT | None = None) -> StateT:
        """At the controls and final time with which z begins, with the `earlier` multipliers."""

    @abstractmethod
    def minimise(self, state: StateT, final: bool) -> tuple[StateT, Ending]:
        """To a stationary point if it is `final`, else far enough to judge these nodes."""

    def resolution_after(self, state: StateT) -> Resolution:
        """The one with which to go on from a state on other nodes."""
        return state.program.resolution

    def least_gain(self, point: Evaluation) -> float:
        """What finer nodes must have gained, in the objective's unit, for more to be tried."""
        return _GAIN * reference(point, COARSE)

    @property
    def exhausted(self) -> bool:
        """Whether the work that it allows itself is used up."""
        return False

    def first_state(self, resolution: Resolution, z: Real) -> StateT:
        """The first iterate of a run, from which the objective and the constraints get their
        scales. Bounds on their ranges, which give their units, can be far too wide."""
        state = self.state(resolution, z)
        sizes = _sizes(state.point)
        if min(sizes.values()) < 1:
            # This pulse may be an optimum already, so a random one has its say.
            other = first_guess(resolution.layout, random_guess(self.problem, self.run.seed))
            others = _sizes(self.state(resolution, np.append(*other)).point)
            sizes = {key: max(size, others[key]) for key, size in sizes.items()}
        if small := {key: max(size, _LEAST_SCALE) for key, size in sizes.items() if 0 < size < 1}:
            self.run.objective_scale = small.pop(None, 1.0)
            for formulation in (self.formulation, state.program.formulation):
                formulation.objective_scale = self.run.objective_scale
                formulation.constraint_scales = small
            state = self.state(resolution, z)
        if not self.run.history:
            self.watch(state.point)
        return state

    def pulse(self, program: Program, z: Real) -> Pulse:
        """On the problem's grid, even if the program has only some of its nodes."""
        layout = program.layout
        if not self.problem.grid.intervals or (grid := self._grid).size == layout.size:
            return program.pulse(z)
        final_time = float(z[layout.size])
        return grid.pulse(grid.project(layout.interpolated(z, grid), final_time), final_time)

    @cached_property
    def _grid(self) -> Layout:
        return Layout.uniform(self.problem, self.problem.grid.intervals or 1)

    @property
    def chooses_nodes(self) -> bool:
        return self.options.refine and not (self.layout or self.problem.grid.intervals)

    def at_bound(self, point: Evaluation, within: float | None = None) -> bool:
        """Whether the objective is `within` a share of its scale of what nothing can beat."""
        formulation, level = self.formulation, self.run.stop_at
        least = (within or self.options.tolerance) * formulation.objective_scale
        if within is None and level is not None and level > formulation.lowest_objective:
            least = min(least, (level - formulation.lowest_objective) / 2 / point.program.units[0])
        return not self.extensions and gap(point) <= least and point.violation <= 1

    def watch(self, point: Evaluation) -> None:
        """Note an iterate, and raise Stop if it is the last."""
        run, violation, most = self.run, 0.0, self.max_iterations
        if point.violation > 1:
            violation = float(np.abs(point.signed_violations) @ point.program.constraining)
        run.record(point.objective, violation, partial(self.pulse, point.program, point.z))
        level = -np.inf if run.stop_at is None else run.stop_at - self._margin
        if point.objective <= level and not violation:
            self.stop_if_reached(point)
        run.poll()
        if len(run.history) > most and not self.at_bound(point):
            raise Stop(partial(run.best, "limit", f"the limit of {most} iterations was reached"))

    @contextmanager
    def phase(self, name: str, optimiser: str) -> Iterator[Callable[..., None]]:
        """Log a phase, which calls what it is given with its last state, its ending and any
        remark on that."""
        run, ended = self.run, []
        iterations, began = len(run.history), run.seconds
        try:
            yield lambda state, ending, remark="": ended.append(
                (state.point.objective, ending.value + remark)
            )
        finally:
            last = run.history[-1].solver_objective if run.history else np.nan
            objective, ending = ended[-1] if ended else (last, Ending.STOPPED.value)
            count = max(len(run.history) - max(iterations, 1), 0)
            run.phases.append(Phase(name, optimiser, count, run.seconds - began, objective, ending))
            log.info("%s by %s: %d iterations in %.3f s to %.9g, where %s", *run.phases[-1])

    def stop_if_reached(self, point: Evaluation) -> None:
        """Raise Stop if the verified objective is at most `stop_at`, whatever the mesh was."""
        if self.run.stop_at is None:
            return
        pulse, layout = self.pulse(point.program, point.z), point.program.layout
        verified = self.run.check(pulse, point.objective)
        if self.run.reached(verified):
            message, coefficients = reached_message(self.run), layout.coefficients(point.z)
            outcome = Outcome(pulse, point.objective, "converged", message, np.nan, coefficients)
            raise Stop(lambda: outcome)
        least = 1e-4 * abs(self.run.stop_at) * (not verified.feasible)
        self._margin = max(1.2 * (verified.objective - point.objective), 2 * self._margin, least)


def _sizes(point: Evaluation) -> dict[Hashable, float]:
    """For the objective, under None, and for each member's constraints: ten times its largest value
    with what its slope promises, or 1 if that is less or is not known."""
    values, cases = np.abs(point.values), point.program.formulation.cases
    terms = {(member, key) for member, case in enumerate(cases) for key in case.terms}
    rows: dict[Hashable, list[int]] = {None: [0]}
    for block in point.program.blocks:
        key: Any = block.key
        if block.auxiliary is None and key[:2] in terms:
            rows.setdefault(key[:2], []).extend(range(block.rows.start, block.rows.stop))

    def size(row: int) -> float:
        found = 10 * float(values[row])
        if found < 1:
            found += 10 * first_order_gain(point, point.gradient(np.eye(1, len(values), row)[0]))
        return found if found < 1 else 1.0

    return {key: size(own[values[own].argmax()]) for key, own in rows.items()}


def reached_message(run: Run) -> str:
    return f"the objective reached stop_at = {run.stop_at:g}"
