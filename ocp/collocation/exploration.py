"""The first phase: cheap descents from several starts, on a coarse mesh. The best one goes on."""

import numpy as np

from ocp.collocation import grids
from ocp.collocation.descent import Goal, descend
from ocp.collocation.optimizers.lbfgs import Lbfgs
from ocp.collocation.solver import Solver
from ocp.collocation.starts import starts
from ocp.collocation.state import Ending, State, span
from ocp.evaluation.mesh import Resolution

# Within this height of the objective's bound, the search is over.
NEAR_BOUND = 1e-5
# Constraints count as met if no row misses by more than this share of its unit.
SLACK = 2e-3
_GOAL = Goal(optimality=1e-3, flat=1e-3, iterations=600, slack=SLACK, height=NEAR_BOUND)
_FEWEST_STARTS, _MOST_STARTS = 4, 24
# No further start is made once this many agree with the best, to this share of its span.
_CONFIRMED, _SAME = 3, 2e-3
# Nor once the nanoseconds of all sweeps so far pass this. Work, unlike time, is repeatable.
_WORK = 6e8
# The nanoseconds that an evaluation spends outside its sweeps.
_OVERHEAD = 3e5


def explore(solver: Solver) -> tuple[State, Ending]:
    run, found, work = solver.run, [], 0.0
    layout = solver.layout or grids.first_layout(run.problem, run.guess, run.seed)
    resolution = Resolution(layout, error=1e-3, panel=4.0, smoothing=1e-2)
    for number, z in enumerate(starts(layout, run.guess, run.seed)):
        rival = min((rank(state)[1] for state, _ in found if not rank(state)[0]), default=np.inf)
        with solver.phase(f"start {number}", "L-BFGS") as ended:
            state, before = solver.state(resolution, z), run.evaluations
            if not number:
                solver.watch(state.point)
            found.append(descend(solver, state, Lbfgs(state.program.size), _GOAL._replace(rival=rival)))
            ended(*found[-1])
        work += (run.evaluations - before) * (2 * state.program.cost + _OVERHEAD)
        best = min(found, key=lambda pair: rank(pair[0]))
        confirmed = sum(_agree(state, best[0]) for state, _ in found) >= _CONFIRMED
        enough = len(found) >= _FEWEST_STARTS and (confirmed or work > _WORK)
        if found[-1][1] is Ending.BOUND:
            return found[-1]
        if enough or len(found) == _MOST_STARTS:
            break
    return best


def rank(state: State) -> tuple[float, float]:
    """First the miss of the constraints, and then the objective as it would be without it."""
    point = state.point
    if not point.finite:
        return np.inf, np.inf
    excess = point.excess * state.program.constraining
    miss = float(np.abs(excess).max(initial=0.0))
    return miss * (
        miss > SLACK
    ), point.objective + state.multipliers @ excess * state.program.units[0]


def _agree(state: State, best: State) -> bool:
    (miss, objective), (least, lowest) = rank(state), rank(best)
    margin = _SAME * span(best.point) * best.program.units[0]
    return miss <= 1.01 * least if least else not miss and objective <= lowest + margin
