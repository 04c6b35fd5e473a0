"""A solve by collocation: IPOPT from the guess, on meshes and nodes that are refined as needed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.collocation import ipopt, scope
from ocp.collocation.transcription import Collocated, Transcription
from ocp.discretisation import grids
from ocp.discretisation.refinement import refine
from ocp.discretisation.status import conclude
from ocp.dynamics.scheme import collocation
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.program import Program
from ocp.evaluation.values import Evaluation
from ocp.model.unknowns.guess import first_guess
from ocp.model.unknowns.layout import Layout
from ocp.numerics.arrays import Real
from ocp.optimisation.additions import Addition
from ocp.optimisation.options import Collocation
from ocp.optimisation.solver import Solver
from ocp.optimisation.state import (
    OPTIMALITY,
    STUCK,
    Ending,
    PrimalDual,
    gap,
    rank,
    scale,
)
from ocp.running.run import Outcome, Run

State = PrimalDual[Collocated]

# The first mesh. Its error is a bound, which the true one seldom comes near.
_ERROR, _PANEL, _SMOOTHING = 3e-4, 4.0, 1e-3
_DEGREES = 2, 3, 4
# A sum of squares is not about to vanish if so many iterations leave this share of it.
_WINDOW, _LEFT = 8, 0.7
# The penalties ρ on the equalities. Under the first, a miss of 5% costs a unit of the objective.
# From an optimum, the first two are left out: they would let the controls stray from it.
_PENALTIES, _WARM_PENALTY = (1e3, 3e4, 1e6, 3e7, 1e9, 1e9), 2
# Equalities are met to this share of their tolerances, which leaves the rest for the mesh's error.
_MET = 0.2


def first_resolution(layout: Layout, options: Collocation) -> Resolution:
    degrees = [options.degree or _DEGREES[-1]] if options.degree or options.steps else _DEGREES
    schemes = [collocation(options.points, degree) for degree in degrees]
    return Resolution(layout, _ERROR, _PANEL, _SMOOTHING, schemes, options.steps)


def collocate(
    run: Run,
    options: Collocation,
    resolution: Resolution | None = None,
    additions: Sequence[Addition] = (),
) -> Outcome:
    """With a `resolution`, that is the first one, and the controls keep its nodes."""
    solver = _Collocator(run, options, resolution and resolution.layout, additions)
    return solver.outcome(*solver.solve(resolution))


def try_collocation(run: Run, options: Collocation) -> Outcome | None:
    """None unless a sum of squares vanishes while its program is small, or the run is stopped."""
    solver = _Attempt(run, options)
    try:
        state, ending = solver.solve(None)
        return solver.outcome(state, ending) if solver.at_bound(state.point) else None
    except _TooLarge:
        return None


class _Collocator(Solver[State]):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.formulation = Formulation(self.problem, densities=True)
        squares = scope.is_sum_of_squares(self.problem) and not self.extensions
        self._mode, self._status = ipopt.Mode.SQUARES if squares else ipopt.Mode.COLD, ""
        self._last: tuple[State, Ending] | None = None

    def solve(self, resolution: Resolution | None) -> tuple[State, Ending]:
        run = self.run
        if resolution is None:
            layout = grids.as_asked(grids.first_layout(self.problem, run.guess, run.seed))
            resolution = first_resolution(layout, self.options)
        guess = np.append(*first_guess(resolution.layout, run.guess, run.seed))
        state = self.first_state(resolution, guess)
        if self._mode is ipopt.Mode.COLD and _is_stationary(state):
            self._mode = ipopt.Mode.WARM
        return refine(self, state)

    def outcome(self, state: State, ending: Ending) -> Outcome:
        found = conclude(self, state, ending)
        if self._status in ("", ipopt.STOPPED):
            return found
        return found._replace(message=f"{found.message} (IPOPT: {self._status})")

    def state(self, resolution: Resolution, z: Real, earlier: State | None = None) -> State:
        program = self._program(resolution, z)
        self.run.evaluations += 1
        point = Collocated(Transcription(program), program.start(z)).with_active_epigraphs
        if earlier is None:
            return PrimalDual(point, np.zeros(len(point.rows)))
        return PrimalDual(point, program.interpolated(earlier.multipliers, earlier.program))

    def _program(self, resolution: Resolution, z: Real) -> Program:
        return Program(self.formulation, resolution, z, self.extensions)

    def least_gain(self, point: Evaluation) -> float:
        """Finer nodes must halve a sum of squares that is to vanish."""
        return gap(point) if self._mode is ipopt.Mode.SQUARES else super().least_gain(point)

    def minimise(self, state: State, final: bool) -> tuple[State, Ending]:
        """IPOPT always goes to a stationary point, so it need not run again from its own."""
        if self._last is None or state is not self._last[0]:
            self._last = self._with_equalities(state)
        return self._last

    def _with_equalities(self, start: State) -> tuple[State, Ending]:
        """Raise the penalty until the equalities hold; see `ipopt`."""
        state, earlier = start, np.inf
        for penalty in _PENALTIES[_WARM_PENALTY * (self._mode is ipopt.Mode.WARM) :]:
            state, ending = self._descend(state, penalty)
            if ending is Ending.FTOL:
                # A sum of squares that does not vanish goes on as any other objective.
                self._mode = ipopt.Mode.COLD
                state, ending = self._descend(state, penalty)
            misses = np.abs(state.point.signed_violations) / state.program.tolerances
            miss = misses[state.program.row_lower == state.program.row_upper].max(initial=0.0)
            if miss <= _MET or ending not in (Ending.STATIONARY, Ending.STALLED):
                break
            if miss > max(STUCK * earlier, 1):
                # The multipliers of rows that stay missed grow without bound.
                return PrimalDual(state.point, 0 * state.multipliers), Ending.INFEASIBLE
            earlier = miss
        return state, ending

    def _descend(self, state: State, penalty: float) -> tuple[State, Ending]:
        """Run IPOPT, on a new mesh whenever the controls outgrow the old one."""
        while state.point.finite:
            mesh = state.program.mesh
            with self.phase(f"{mesh.shape[0]} steps", f"IPOPT on {mesh.scheme.name}") as ended:
                state, ending = self._run_ipopt(state, penalty * scale(state.point))
                ended(state, ending, f" (IPOPT: {self._status})")
            if ending is not Ending.OUTGROWN:
                return state, ending
            state = self.state(state.program.resolution, state.point.z, state)
        return state, Ending.UNDEFINED

    def _run_ipopt(self, start: State, penalty: float) -> tuple[State, Ending]:
        mode, gaps = self._mode, list[float]()

        def observe(point: Collocated) -> Ending | None:
            gaps.append(min([*gaps[-1:], gap(point)]))
            if len(gaps) == 1:
                return Ending.BOUND if self.at_bound(start.point) else None
            self.run.evaluations += 1
            self.watch(point)
            if self.at_bound(point):
                return Ending.BOUND
            if point.step_norm > point.program.mesh.outgrown:
                return Ending.OUTGROWN
            stalled = len(gaps) > _WINDOW and gaps[-1] > _LEFT * gaps[-1 - _WINDOW]
            return Ending.FTOL if mode is ipopt.Mode.SQUARES and stalled else None

        report = ipopt.minimise(start, self.options, mode, penalty, observe)
        self._status, state = report.status, report.state
        self.run.evaluations += report.evaluations - len(gaps[1:])
        if report.ending is Ending.STATIONARY and mode is not ipopt.Mode.SQUARES:
            self._mode = ipopt.Mode.WARM
        # IPOPT moves its start off the bounds, where an optimum may have lain.
        kept = replace(state, point=start.point)
        if report.ending is not Ending.OUTGROWN and rank(kept) <= rank(state):
            state = kept if self.at_bound(kept.point) or _is_stationary(kept) else state
        return state, report.ending


def _is_stationary(state: State) -> bool:
    return state.point.finite and state.point.violation <= 1 and state.optimality <= OPTIMALITY


class _TooLarge(Exception):
    pass


class _Attempt(_Collocator):
    """It gives up where shooting would be the better way to go on."""

    def _program(self, resolution: Resolution, z: Real) -> Program:
        if not scope.is_small(program := super()._program(resolution, z)):
            raise _TooLarge
        return program

    def _with_equalities(self, start: State) -> tuple[State, Ending]:
        return self._descend(start, 0.0)
