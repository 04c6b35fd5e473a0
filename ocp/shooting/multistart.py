"""Several starts on a coarse mesh, by asynchronous successive halving."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from ocp.discretisation import grids
from ocp.evaluation.mesh import Resolution
from ocp.optimisation.state import SLACK, Ending, rank, reference, row_violation
from ocp.shooting.lagrangian import Criteria, State, descend
from ocp.shooting.search import Search, newton_for
from ocp.shooting.settings import SETTINGS
from ocp.shooting.starts import Starts

Rank = tuple[float, float]


def multistart(solver: Search) -> tuple[State, Ending]:
    run = solver.run
    layout = solver.layout or grids.first_layout(run.problem, run.guess, run.seed)
    jumps = bool(solver.extensions) or not solver.formulation.has_surrogate
    resolution = Resolution(layout, SETTINGS.start_error, 4.0, 1e-2, jumps=jumps)
    starts = Starts(layout, solver.layout or grids.for_random_starts(layout), run.guess, run.seed)
    rungs: dict[bool, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    best, improved, ranks = None, 0, list[Rank]()
    for number in count():
        random = number < SETTINGS.random_first or number % 2 == 0
        layout, z = starts.random() if best is None or random else starts.perturbed(best[0])
        state = (solver.state if number else solver.first_state)(
            replace(resolution, layout=layout), z
        )
        level = rank(best[0])[1] if best and not rank(best[0])[0] else np.inf
        if run.stop_at is not None and jumps and number < SETTINGS.hopeful:
            level = min(level, run.stop_at)
        with solver.phase(f"start {number}", "L-BFGS") as ended:
            state, ending = _descend(solver, state, level)
            if best is None or rank(state) < rank(best[0]):
                exact = solver.state(accurate(state.program.resolution), state.point.z, state)
                if not _agree(state, exact):
                    resolution = exact.program.resolution
                    exact, ending = _descend(solver, exact, level)
                state = exact
            ended(state, ending)
        if best is None or ending is Ending.BOUND or rank(state) < rank(best[0]):
            if best and _behind(rank(best[0]), state) > SETTINGS.trusted:
                improved = number
            best = state, ending
        ranks += [rank(state)] * random
        work = solver.work / (solver.effort * SETTINGS.multistart_work)
        patient = number - improved < solver.effort * SETTINGS.patience and work < 1
        alone = sum(_behind(own, best[0]) <= SETTINGS.near for own in ranks) < SETTINGS.hits
        if ending is Ending.BOUND or len(run.history) > solver.max_iterations / 2:
            break
        if not patient and not (
            alone
            and work < SETTINGS.rugged
            and number - improved < solver.effort * SETTINGS.patience * SETTINGS.rugged
        ):
            break
    assert best is not None
    return best


def accurate(resolution: Resolution) -> Resolution:
    return replace(resolution, error=SETTINGS.error, panel=2.0, smoothing=1e-3)


def _descend(solver: Search, state: State, level: float, trace=None) -> tuple[State, Ending]:
    program = state.program
    # A guess of large amplitude needs many more steps, and gets as many fewer iterations.
    share = min(1, 2 * grids.total_norm(program.problem, program.final_time, 1.0) / program.total_norm)
    criteria = Criteria(
        SETTINGS.start_ftol,
        int(share * SETTINGS.iterations) + 1,
        residual=SLACK,
        gap=SETTINGS.near_bound,
        level=level, trace=trace,
    )
    newton, evaluations = newton_for(program)
    if newton is None or not program.blocks or evaluations > SETTINGS.cheap_hessian:
        return descend(solver, state, state.lbfgs, criteria)
    state = replace(state, penalty=SETTINGS.stiffer * state.penalty)
    state, ending = descend(
        solver, state, state.lbfgs, criteria._replace(iterations=min(25, criteria.iterations), level=np.inf)
    )
    if ending not in (Ending.ITERATIONS, Ending.FALLING):
        return state, ending
    return descend(solver, state, newton, criteria._replace(iterations=criteria.iterations // 4, extrapolation=6.0))


def _agree(state: State, exact: State) -> bool:
    shift = abs(exact.point.objective - state.point.objective) / state.program.units[0]
    close = shift <= SETTINGS.trusted * reference(state.point, 0.1)
    return close and row_violation(exact) <= row_violation(state) + SETTINGS.trusted


def _behind(own: Rank, best: State) -> float:
    """How far a start is behind the best, as a share of its reference value or its violation."""
    violation, objective = rank(best)
    if violation:
        return (own[0] - violation) / (10 * violation) if np.isfinite(violation) else 0.0
    size = reference(best.point, 1e-2) * best.program.units[0]
    return np.inf if own[0] else (own[1] - objective) / size
