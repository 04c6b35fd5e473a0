"""What all phases of one search share: the problem's equations, and the count of its work."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.point import Point
from ocp.evaluation.program import Program
from ocp.numerics.arrays import Real
from ocp.optimisation.solver import Solver
from ocp.optimisation.state import PrimalDual, scale
from ocp.running.threads import cores
from ocp.shooting.optimizers.lbfgs import Lbfgs

# The first penalty: a constraint that is missed by a quarter of its unit costs a unit of objective.
PENALTY = 30.0
# A phase starts with no more than this many times that, however high the last one had to go.
_HIGHEST_FIRST = 300.0
# The nanoseconds that an evaluation spends outside its sweeps, and those of making a program.
_OVERHEAD, _PROGRAM = 3e5, 2e6


def evaluation_work(program: Program) -> float:
    """The nanoseconds of a value and a gradient, roughly."""
    return 2 * program.cost + _OVERHEAD


@dataclass(frozen=True, eq=False)
class State(PrimalDual[Point]):
    """With the penalty of the augmented Lagrangian, and what L-BFGS has learnt of the curvature."""

    penalty: float
    lbfgs: Lbfgs


class Search(Solver[State]):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.formulation = Formulation(self.problem, whole=bool(self.extensions))
        # The nanoseconds that all evaluations so far should have taken. Unlike time, it is
        # repeatable.
        self.work = 0.0
        several = len(self.formulation.equations) > 1 and cores() > 1
        self._pool = ThreadPoolExecutor(cores()) if several else None

    def state(self, resolution: Resolution, z: Real, earlier: State | None = None) -> State:
        formulation = self.formulation if resolution.jumps else self._stand_in
        program = Program(formulation, resolution, z, self.extensions, self.poll, self.each)
        self.spend(_PROGRAM)
        point = self.evaluate(program, program.start(z)).with_active_epigraphs
        if earlier is None:
            size = scale(point) if point.finite else 1.0
            return State(point, np.zeros(len(point.rows)), PENALTY * size, Lbfgs(program.size))
        same = program.layout is earlier.program.layout
        lbfgs = earlier.lbfgs if same else Lbfgs(program.size, earlier.lbfgs)
        return State(
            point,
            program.interpolated(earlier.multipliers, earlier.program),
            earlier.penalty,
            lbfgs,
        )

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    @cached_property
    def _stand_in(self) -> Formulation:
        return Formulation(self.problem, jumps=False)

    def relaxed(self, state: State) -> State:
        """The state with which a new phase begins."""
        return replace(
            state, penalty=min(state.penalty, _HIGHEST_FIRST * PENALTY * scale(state.point))
        )

    def evaluate(self, program: Program, z: Real) -> Point:
        self.spend(evaluation_work(program))
        self.count_evaluation()
        return Point(program, z)

    def count_evaluation(self) -> None:
        self.run.evaluations += 1

    def spend(self, work: float) -> None:
        self.poll()
        self.work += work

    def each(self, function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
        """`map`, with the calls spread over the cores."""
        return list((self._pool.map if self._pool else map)(function, *arguments))
