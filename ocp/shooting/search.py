"""Single shooting as a `Solver`: its iterates, its work, and which optimiser runs when.

The rule is L-BFGS, and then Newton's method if there are constraints or L-BFGS has not reached a
stationary point. L-BFGS gets the work of a few Newton iterations, so neither is a costly mistake.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ocp.evaluation import sensitivities
from ocp.evaluation.controls import variation
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.point import Point
from ocp.evaluation.program import Program
from ocp.numerics.arrays import Real
from ocp.optimisation.solver import Solver
from ocp.optimisation.state import OPTIMALITY, Ending, gap, reference, scale
from ocp.running.threads import cores
from ocp.shooting.lagrangian import Criteria, State, descend
from ocp.shooting.optimizers.lbfgs import Lbfgs
from ocp.shooting.optimizers.merit import Optimiser
from ocp.shooting.optimizers.newton import Newton
from ocp.shooting.optimizers.truncated import PRODUCTS, TruncatedNewton
from ocp.shooting.settings import SETTINGS


class Search(Solver[State]):
    def __init__(self, *arguments: Any, effort: float) -> None:
        super().__init__(*arguments)
        self.formulation = Formulation(self.problem, densities=bool(self.extensions))
        # The sum of `Program.cost` over all evaluations. Unlike time, it is repeatable.
        self.work, self.effort, self.budget = 0.0, effort, np.inf
        self.max_iterations = self.options._most_iterations(effort)
        several = len(self.formulation.equations) > 1 and cores() > 1
        self._pool = ThreadPoolExecutor(cores()) if several else None

    def state(self, resolution: Resolution, z: Real, earlier: State | None = None) -> State:
        formulation = self.formulation if resolution.jumps else self._without_jumps
        program = Program(formulation, resolution, z, self.extensions, self.run.poll, self._map)
        point = self.evaluate(program, program.start(z)).with_active_epigraphs
        if earlier is None:
            penalty = SETTINGS.penalty * (scale(point) if point.finite else 1.0)
            return State(point, np.zeros(len(point.rows)), penalty, Lbfgs(program.size))
        same = program.layout is earlier.program.layout
        lbfgs = earlier.lbfgs if same else Lbfgs(program.size, earlier.lbfgs)
        multipliers = program.interpolated(earlier.multipliers, earlier.program)
        return State(point, multipliers, earlier.penalty, lbfgs)

    def evaluate(self, program: Program, z: Real) -> Point:
        self.spend(program.cost)
        self.run.evaluations += 1
        return Point(program, z)

    def spend(self, work: float) -> None:
        self.run.poll()
        self.work += work

    def allow(self, work: float) -> None:
        """From now on, this much more work, times the effort."""
        self.budget = self.work + self.effort * work

    @property
    def exhausted(self) -> bool:
        return self.work > self.budget

    def minimise(self, state: State) -> tuple[State, Ending]:
        criteria = Criteria(SETTINGS.ftol, 400, gap=SETTINGS.near_bound)
        state, ending = self._in_stages(f"{state.program.layout.size} values", state, criteria)
        if not state.program.resolution.jumps:
            # Without jumps the objective tends to be too high, so only verification can tell.
            self.stop_if_reached(state.point)
        return state, ending

    def polish(self, state: State, ending: Ending) -> tuple[State, Ending]:
        resolution = state.program.resolution
        if not resolution.jumps:
            resolution = replace(resolution, jumps=True)
        if not state.program.constraining.all() and resolution.error > 2e-6:
            # At the kink of a maximum, the mesh's error is lost from the objective to first order.
            resolution = replace(resolution, error=2e-6)
        if resolution is not state.program.resolution:
            state = self.state(resolution, state.point.z, state)
        self.allow(SETTINGS.polish_work)
        criteria = Criteria(SETTINGS.ftol, 5000, optimality=0.9 * OPTIMALITY)
        return self._in_stages("finish", state, criteria)

    def resolution_after(self, state: State) -> Resolution:
        """Between fixed nodes, a pulse can take a jump a little more sharply if it rings after it.
        The total variation gets a weight so low that this alone no longer pays."""
        point, weight = state.point, 0.0
        if self.chooses_nodes and point.finite and not self.at_bound(point, SETTINGS.near_bound):
            swings = max(variation(state.program.layout, point.z), 4)
            weight = SETTINGS.variation * min(reference(point), gap(point)) / swings
        return replace(state.program.resolution, variation=weight)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def _in_stages(self, name: str, state: State, criteria: Criteria) -> tuple[State, Ending]:
        def stage(optimiser: Optimiser, state: State, criteria: Criteria) -> tuple[State, Ending]:
            # A stage begins afresh, however high the penalty had to go in the last.
            penalty = min(state.penalty, 1e4 * scale(state.point))
            with self.phase(name, optimiser.name) as ended:
                state, ending = descend(self, replace(state, penalty=penalty), optimiser, criteria)
                ended(state, ending)
            return state, ending

        second, evaluations = newton_for(state.program)
        cheap = evaluations <= SETTINGS.cheap_hessian * (4 if state.program.blocks else 1)
        if second is None or not (cheap or state.program.blocks or criteria.optimality < np.inf):
            return stage(state.lbfgs, state, criteria)
        if not cheap:
            head_start = min(int(SETTINGS.head_start * evaluations), criteria.iterations)
            state, ending = stage(state.lbfgs, state, criteria._replace(iterations=head_start))
            if ending in (Ending.BOUND, Ending.STATIONARY, Ending.FTOL, Ending.UNDEFINED):
                return state, ending
        return stage(second, state, criteria)

    @cached_property
    def _without_jumps(self) -> Formulation:
        return Formulation(self.problem, jumps=False)

    def _map(self, function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
        return list((self._pool.map if self._pool else map)(function, *arguments))


def newton_for(program: Program) -> tuple[Optimiser | None, float]:
    """The cheaper form of Newton's method that fits in memory, and the evaluations that one of its
    iterations costs."""
    work, memory = sensitivities.work(program)
    # The dense form sees which rows a step will meet, which is worth many products.
    if memory <= SETTINGS.memory and work <= 2 * PRODUCTS * program.cost * (
        1 + 9 * bool(program.blocks)
    ):
        return Newton(), work / program.cost
    if all(propagator.keeps_stages for propagator in program.propagators):
        return TruncatedNewton(), PRODUCTS
    return None, np.inf
