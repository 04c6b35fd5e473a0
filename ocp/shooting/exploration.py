"""The first phase: cheap descents from several starts, on a coarse mesh. The best one goes on."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ocp.discretisation import grids
from ocp.evaluation import sensitivities
from ocp.evaluation.mesh import Resolution
from ocp.evaluation.program import Program
from ocp.numerics.arrays import Real
from ocp.optimisation.state import SLACK, Ending, rank, reference, row_miss
from ocp.shooting.apprentice import in_turn
from ocp.shooting.descent import Goal, descend
from ocp.shooting.optimizers.newton import Newton
from ocp.shooting.search import Search, State, evaluation_work
from ocp.shooting.starts import Starts
from ocp.shooting.tally import Tally

# Within this height of the objective's bound, the search is over.
NEAR_BOUND = 1e-5
_GOAL = Goal(flat=3e-4, iterations=300, slack=SLACK, height=NEAR_BOUND)
# For so many starts, one is given up as soon as it will not reach `stop_at`.
_HOPEFUL_STARTS = 16
# So many starts run side by side, if sweeps take so many nanoseconds that Python does not bind
# them.
_TOGETHER, _THREADED = 4, 2e6
# Constraints make L-BFGS crawl. After so many iterations, Newton's method takes over for so many,
# if each takes no more than these nanoseconds.
_BEFORE_NEWTON, _BY_NEWTON, _CHEAP_NEWTON = 25, 80, 4e6
# It copes with this many times the penalty. Descents that stay near the constraints end better.
_STIFFER = 30
# Its gains come in bursts, so it is given up later.
_NEWTONS_HOPE = 6.0
# A coarse mesh will do if a fine one changes the objective and the rows by no more than this.
_TRUSTED = 3e-3
# A start with this many times the phase of strong controls gets so many nanoseconds.
_VIOLENT, _VIOLENT_WORK = 2, 3e8


def explore(solver: Search) -> tuple[State, Ending]:
    run, tally = solver.run, Tally()
    layout = solver.layout or grids.first_layout(run.problem, run.guess, run.seed)
    jumps = bool(solver.extensions) or not solver.formulation.has_stand_in
    resolution = Resolution(layout, error=2e-2, panel=4.0, smoothing=1e-2, jumps=jumps)
    starts = Starts(layout, solver.layout or grids.for_random_starts(layout), run.guess, run.seed)
    together = 1
    # Half of the iterations are left for the best start.
    most = solver.options.max_iterations / 2
    while not (tally.is_enough(solver.work) or (tally.count and len(run.history) > most)):
        # A stand-in's objective is too high to be held against `stop_at`.
        level = run.stop_at if jumps and tally.count < _HOPEFUL_STARTS else None
        drawn = [next(starts) for _ in range(together)]
        jobs = [
            partial(
                _start,
                f"start {tally.count + i}",
                replace(resolution, layout=start.layout),
                start.z,
                tally.rank,
                level,
            )
            for i, start in enumerate(drawn)
        ]
        with closing(in_turn(solver, jobs)) as results:
            for start, (state, ending, own) in zip(drawn, results, strict=False):
                resolution = min(resolution, own, key=lambda resolution: resolution.error)
                if tally.add(state, ending, start.fresh):
                    starts.won(start, state.point.z)
                if tally.is_enough(solver.work):
                    break
        alone = run.stop_at is not None or len(solver.formulation.equations) > 1
        together = 1 if alone or tally.best[0].program.cost < _THREADED else _TOGETHER
    return tally.best


def _start(
    name: str,
    resolution: Resolution,
    z: Real,
    best: tuple[float, float],
    level: float | None,
    solver: Search,
) -> tuple[State, Ending, Resolution]:
    state = (solver.state if solver.scaled else solver.first_state)(resolution, z)
    optimisers = "L-BFGS"
    if _suits_newton(state):
        optimisers, state = "L-BFGS and Newton", replace(state, penalty=_STIFFER * state.penalty)
    with solver.phase(name, optimisers) as ended:
        state, ending, resolution = _trusted_descent(solver, state, best, level)
        ended(state, ending)
    return state, ending, resolution


def fine(resolution: Resolution) -> Resolution:
    """One on which objectives can be compared."""
    error, panel = min(resolution.error, 3e-5), min(resolution.panel, 2.0)
    return replace(resolution, error=error, panel=panel, smoothing=1e-3)


def _trusted_descent(
    solver: Search, state: State, best: tuple[float, float], level: float | None
) -> tuple[State, Ending, Resolution]:
    """An optimiser profits from the error of a coarse mesh. So a winner is evaluated on a fine one,
    and if that disagrees, it goes on with less error, as do all later starts."""
    rival = min(np.inf if best[0] else best[1], np.inf if level is None else level)
    goal = _GOAL._replace(rival=rival, iterations=_iterations(state.program))
    while True:
        state, ending = _descent(solver, state, goal)
        resolution = state.program.resolution
        if rank(state) >= best or resolution.error <= fine(resolution).error:
            return state, ending, resolution
        exact = solver.state(fine(resolution), state.point.z, state)
        shift = abs(exact.point.objective - state.point.objective) / state.program.units[0]
        close = shift <= _TRUSTED * reference(state.point, 0.1)
        if close and row_miss(exact) <= row_miss(state) + _TRUSTED:
            return exact, ending, resolution
        error, panel = resolution.error / 15, max(resolution.panel / 2, 1.0)
        state = solver.state(replace(resolution, error=error, panel=panel), state.point.z, state)


def _iterations(program: Program) -> int:
    """A violent guess needs so many steps that it must not get as many iterations as others."""
    if program.total_norm <= _VIOLENT * grids.phase(program.problem, program.final_time, 1.0):
        return _GOAL.iterations
    return int(np.clip(_VIOLENT_WORK / evaluation_work(program), 3, _GOAL.iterations))


def _descent(solver: Search, state: State, goal: Goal) -> tuple[State, Ending]:
    if not _suits_newton(state):
        return descend(solver, state, state.lbfgs, goal)
    state, ending = descend(
        solver, state, state.lbfgs, goal._replace(iterations=_BEFORE_NEWTON, rival=np.inf)
    )
    if ending is not Ending.ITERATIONS:
        return state, ending
    return descend(
        solver, state, Newton(), goal._replace(iterations=_BY_NEWTON, hope=_NEWTONS_HOPE)
    )


def _suits_newton(state: State) -> bool:
    return bool(state.program.blocks) and sensitivities.work(state.program)[0] < _CHEAP_NEWTON
