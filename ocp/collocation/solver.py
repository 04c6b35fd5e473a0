"""What all phases of one solve share: the run, the options, and the problem's equations."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ocp.collocation.optimizers.lbfgs import Lbfgs
from ocp.collocation.options import Collocation
from ocp.collocation.state import Ending, State, height
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.point import Point
from ocp.evaluation.program import Extension, Program
from ocp.model.pulse import Pulse
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real
from ocp.results.result import Phase
from ocp.running.run import Outcome, Run
from ocp.running.threads import cores

log = logging.getLogger("ocp.solve")

# The first penalty: a constraint that is missed by a quarter of its unit costs a unit of objective.
PENALTY = 30.0
# A phase starts with no more than this many times that, however high the last one had to go.
_HIGHEST_FIRST = 300.0
# The nanoseconds that an evaluation spends outside its sweeps, and those of making a program.
_OVERHEAD, _PROGRAM = 3e5, 2e6


def evaluation_work(program: Program) -> float:
    """The nanoseconds of a value and a gradient, roughly."""
    return 2 * program.cost + _OVERHEAD


class Stop(Exception):
    """The run is over, whatever phase it is in. `outcome()` says how."""

    def __init__(self, outcome: Callable[[], Outcome]) -> None:
        self.outcome = outcome


class Iterate(NamedTuple):
    """`promising` is its point, if that may have reached `stop_at`."""

    objective: float
    violation: float
    pulse: Callable[[], Pulse]
    at_bound: bool
    promising: Point | None
    evaluations: int = 0


@dataclass(eq=False)
class Solver:
    """With a `layout`, the controls keep its nodes. `extensions` add to the problem's own terms."""

    run: Run
    options: Collocation
    layout: Layout | None = None
    extensions: Sequence[Extension] = ()
    # The nanoseconds that all evaluations so far should have taken. Unlike time, it is repeatable.
    work: float = field(default=0.0, init=False)
    # Iterates are checked against `stop_at` once their objective is this much below it.
    _margin: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self.problem = self.run.problem
        self.formulation = Formulation(
            self.problem, bool(self.extensions) or self.options.form == "full"
        )
        several = len(self.formulation.equations) > 1 and cores() > 1
        self._pool = ThreadPoolExecutor(cores()) if several else None

    def state(self, resolution: Resolution, z: Real, earlier: State | None = None) -> State:
        """At the controls and final time with which z begins, with the `earlier` multipliers."""
        formulation = self.formulation if resolution.jumps else self._stand_in
        program = Program(formulation, resolution, z, self.extensions, self.poll, self.each)
        self.spend(_PROGRAM)
        point = self.evaluate(program, program.start(z)).tight
        if earlier is None:
            size = max(abs(point.values[0]), 1.0) if point.finite else 1.0
            return State(point, np.zeros(len(point.rows)), PENALTY * size, Lbfgs(program.size))
        same = program.layout is earlier.program.layout
        lbfgs = earlier.lbfgs if same else Lbfgs(program.size, earlier.lbfgs)
        return State(
            point, program.carried(earlier.multipliers, earlier.program), earlier.penalty, lbfgs
        )

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    @cached_property
    def _stand_in(self) -> Formulation:
        return Formulation(self.problem, jumps=False)

    def relaxed(self, state: State) -> State:
        """The state with which a new phase begins."""
        size = max(abs(state.point.values[0]), 1.0)
        return state._replace(penalty=min(state.penalty, _HIGHEST_FIRST * PENALTY * size))

    def evaluate(self, program: Program, z: Real) -> Point:
        self.spend(evaluation_work(program))
        self.count_evaluation()
        return Point(program, z)

    def count_evaluation(self) -> None:
        self.run.evaluations += 1

    def spend(self, work: float) -> None:
        self.poll()
        self.work += work

    def poll(self) -> None:
        if self.run.must_stop:
            raise Stop(self.run.halted)

    def at_bound(self, point: Point, within: float | None = None) -> bool:
        """Whether the objective has reached a value that nothing can beat."""
        if within is None:
            within, level = self.options.tolerance, self.run.stop_at
            if level is not None and level > (lowest := self.formulation.lowest_objective):
                within = min(within, (level - lowest) / 2 / self.formulation.objective_unit)
        return not self.extensions and height(point) <= within and point.miss <= 1

    def watch(self, point: Point) -> None:
        """Note an iterate, and raise Stop if it is the last."""
        program, level = point.program, self.run.stop_at
        violation = float(np.abs(point.excess) @ program.constraining) if point.miss > 1 else 0.0
        near = level is not None and point.objective <= level - self._margin and not violation
        pulse = partial(program.pulse, point.z)
        self.record(
            Iterate(
                point.objective, violation, pulse, self.at_bound(point), point if near else None
            )
        )

    def record(self, iterate: Iterate) -> None:
        run, most = self.run, self.options.max_iterations
        run.record(iterate.objective, iterate.violation, iterate.pulse)
        if iterate.promising is not None:
            self.stop_if_reached(iterate.promising)
        self.poll()
        if len(run.history) > most and not iterate.at_bound:
            raise Stop(partial(run.best, "limit", f"the limit of {most} iterations was reached"))

    @contextmanager
    def phase(
        self, name: str, optimiser: str, earlier: float = 0.0
    ) -> Iterator[Callable[[State, Ending], None]]:
        """Log a phase, which says how it ended by calling what it is given. It has spent the
        `earlier` seconds elsewhere."""
        run, ended = self.run, []
        iterations, began = len(run.history), run.seconds - earlier
        try:
            yield lambda state, ending: ended.append((state.point.objective, ending))
        finally:
            last = run.history[-1].solver_objective if run.history else np.nan
            objective, ending = ended[-1] if ended else (last, Ending.STOPPED)
            count = max(len(run.history) - max(iterations, 1), 0)
            run.phases.append(
                Phase(name, optimiser, count, run.seconds - began, objective, ending.value)
            )
            log.info("%s by %s: %d iterations in %.3f s to %.9g, where %s", *run.phases[-1])

    def stop_if_reached(self, point: Point) -> None:
        """Raise Stop if the verified objective is at most `stop_at`, whatever the mesh was."""
        if self.run.stop_at is None:
            return
        pulse, layout = point.program.pulse(point.z), point.program.layout
        truth = self.run.check(pulse, point.objective)
        if self.run.reached(truth):
            message, coefficients = reached_message(self.run), layout.coefficients(point.z)
            outcome = Outcome(pulse, point.objective, "converged", message, np.nan, coefficients)
            raise Stop(lambda: outcome)
        least = 1e-4 * abs(self.run.stop_at) * (not truth.feasible)
        self._margin = max(1.2 * (truth.objective - point.objective), 2 * self._margin, least)

    def each(self, function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
        """`map`, with the calls spread over the cores."""
        return list((self._pool.map if self._pool else map)(function, *arguments))


def reached_message(run: Run) -> str:
    return f"the objective reached stop_at = {run.stop_at:g}"
