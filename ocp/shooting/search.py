"""Single shooting as a `Solver`: its iterates, its work, and which optimiser runs when.

Newton's method runs alone where its Hessian is cheap. Elsewhere L-BFGS runs first, and Newton's
method follows if there are constraints or if L-BFGS has not reached a stationary point.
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
from ocp.optimisation.state import COARSE, OPTIMALITY, Ending, gap, reference, scale
from ocp.running.threads import cores
from ocp.shooting.lagrangian import Criteria, State, descend
from ocp.shooting.optimizers.lbfgs import Lbfgs
from ocp.shooting.optimizers.merit import Optimiser
from ocp.shooting.optimizers.newton import Newton
from ocp.shooting.optimizers.structured import Structured
from ocp.shooting.optimizers.truncated import PRODUCTS, TruncatedNewton
from ocp.shooting.settings import SETTINGS


class Search(Solver[State]):
    def __init__(self, *arguments: Any, effort: float) -> None:
        super().__init__(*arguments)
        self.formulation = Formulation(self.problem, densities=bool(self.extensions))
        # The sum of `Program.cost` over all evaluations. Unlike time, it is repeatable.
        self.work, self.budget = 0.0, np.inf
        # Most of a higher effort goes into starts, which gain more from it.
        self.effort, self.refinement_effort = effort, min(effort, effort**0.5)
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
        """From now on, this much more work."""
        self.budget = self.work + work

    @property
    def exhausted(self) -> bool:
        return self.work > self.budget

    def minimise(self, state: State, final: bool) -> tuple[State, Ending]:
        more = max(self.refinement_effort, 1)
        criteria = Criteria(SETTINGS.ftol / 10 / more, SETTINGS.iterations, gap=SETTINGS.near_bound)
        resolution = state.program.resolution
        if not final:
            state, ending = self._in_stages(f"{state.program.layout.size} values", state, criteria)
            if not resolution.jumps:
                # The surrogate's objective is too high, so only verification can tell.
                self.stop_if_reached(state.point)
            return state, ending
        error = resolution.error if state.program.constraining.all() else SETTINGS.kink_error
        if error < resolution.error or not resolution.jumps:
            exact = replace(resolution, error=min(error, resolution.error), jumps=True)
            state = self.state(exact, state.point.z, state)
        self.allow(self.refinement_effort * SETTINGS.final_work)
        iterations = int(SETTINGS.final_iterations * more)
        # The margin is for the weight of the total variation, which is no part of the problem.
        criteria = Criteria(criteria.ftol, iterations, optimality=0.9 * OPTIMALITY)
        return self._in_stages("finish", state, criteria)

    def resolution_after(self, state: State) -> Resolution:
        """Between fixed nodes, a pulse can take a jump a little more sharply if it rings after it.
        The total variation gets a weight so low that this alone no longer pays."""
        point, weight = state.point, 0.0
        if self.chooses_nodes and point.finite and not self.at_bound(point, SETTINGS.near_bound):
            # A pulse of fewer swings must not make each of them dearer.
            swings = max(variation(state.program.layout, point.z), 4)
            weight = SETTINGS.variation * min(reference(point, COARSE), gap(point)) / swings
        return replace(state.program.resolution, variation=weight)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def _in_stages(self, name: str, state: State, criteria: Criteria) -> tuple[State, Ending]:
        def stage(optimiser: Optimiser, state: State, criteria: Criteria) -> tuple[State, Ending]:
            # A stage begins afresh, however high the penalty had to go in the last.
            penalty = min(state.penalty, 10 * SETTINGS.newton_penalty * scale(state.point))
            with self.phase(name, optimiser.name) as ended:
                state, ending = descend(self, replace(state, penalty=penalty), optimiser, criteria)
                ended(state, ending)
            return state, ending

        (second, evaluations), constrained = second_order(state.program), bool(state.program.blocks)
        # Constraints make L-BFGS crawl, so under them a Hessian is worth more.
        if second and evaluations <= SETTINGS.cheap_hessian * (4 if constrained else 1):
            return stage(second, state, criteria)
        if not second or not (constrained or criteria.optimality < np.inf):
            return stage(state.lbfgs, state, criteria)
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


def second_order(program: Program) -> tuple[Optimiser | None, float]:
    """The form of Newton's method that suits a program, if any fits in memory, and the evaluations
    that one of its iterations costs."""
    work, memory = sensitivities.work(program)
    # The dense form sees which rows a step will meet, which is worth many products.
    worth = PRODUCTS * (10 if program.blocks else 1)
    if memory <= SETTINGS.memory and work <= worth * program.cost:
        return Newton(), work / program.cost
    if program.linear_inequalities[0].any():
        return Structured(), Structured.evaluations
    if all(propagator.keeps_stages for propagator in program.propagators):
        return TruncatedNewton(), PRODUCTS
    return None, np.inf
