"""Descents from several starts on a coarse mesh, of which the best, the incumbent, goes on.

Starts. Some are random, and the others perturb the incumbent, as in monotonic basin hopping (Leary,
J. Global Optim. 18, 367, 2000). The share of random ones halves after half of the fewest starts,
and again after all of them: by then they have shown what they can find.

Pruning. A descent ends once f − 3.5 × (its recent decrease) is still above the incumbent, which
extrapolates its learning curve (Domhan, Springenberg and Hutter, IJCAI 2015). Successive halving
would judge it by f alone, but early values of f say little about the optimum that it will reach.

Stopping. The starts end at a value that nothing can beat, or after the fewest once two random ones
have come near the incumbent, or when their number or their work is used up.
"""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from ocp.discretisation import grids
from ocp.evaluation.mesh import Resolution
from ocp.optimisation.state import COARSE, SLACK, Ending, rank, reference, row_violation, scale
from ocp.shooting.lagrangian import Criteria, State, descend
from ocp.shooting.search import Search, second_order
from ocp.shooting.settings import SETTINGS
from ocp.shooting.starts import StartingPulses


class Found(NamedTuple):
    """The end of a descent. A winner is put on an accurate mesh, and has the integration `error`
    that its refinement needs."""

    state: State
    ending: Ending
    error: float = SETTINGS.error


def multistart(solver: Search) -> Found:
    run, fewest = solver.run, solver.effort * SETTINGS.fewest_starts
    layout = solver.layout or grids.first_layout(run.problem, run.guess, run.seed)
    jumps = bool(solver.extensions) or not solver.formulation.has_surrogate
    resolution = Resolution(layout, SETTINGS.start_error, panel=4.0, smoothing=1e-2, jumps=jumps)
    others = solver.layout or grids.for_random_starts(layout)
    pulses, ranks = StartingPulses(layout, others, run.guess, run.seed), []
    solver.allow(solver.effort * SETTINGS.multistart_work)
    best: Found | None = None
    for number in range(ceil(solver.effort * SETTINGS.most_starts)):
        random = number < fewest / 2 or number % (2 if number < fewest else 4) == 0
        layout, z = pulses.random() if random or not best else pulses.perturbed(best.state)
        incumbent = rank(best.state) if best else (np.inf, np.inf)
        level = np.inf if incumbent[0] else incumbent[1]
        # The surrogate's objective is too high to be held against `stop_at`.
        if run.stop_at is not None and resolution.jumps and number < fewest - 1:
            level = min(level, run.stop_at)
        begin, name = solver.state if best else solver.first_state, f"start {number}"
        found = _descend(solver, begin(replace(resolution, layout=layout), z), name, level)
        if not best or found.ending is Ending.BOUND or rank(found.state) < incumbent:
            found, resolution = _checked(solver, found, name, level)
        if found.ending is Ending.BOUND:
            return found
        best = found if not best or rank(found.state) < incumbent else best
        ranks += [rank(found.state)] * random
        confirmed = sum(_is_near(own, best.state) for own in ranks) >= SETTINGS.hits
        # Half of the iterations are left for the incumbent.
        spent = solver.exhausted or 2 * len(run.history) > solver.max_iterations
        if spent or (confirmed and number + 1 >= fewest):
            break
    assert best is not None
    return best


def _checked(solver: Search, found: Found, name: str, level: float) -> tuple[Found, Resolution]:
    """An optimiser profits from the error of a coarse mesh, so an accurate one measures that. If it
    is too large, the descent goes on with less, as do all later ones."""
    while True:
        coarse, resolution = found.state, found.state.program.resolution
        accurate = replace(resolution, error=SETTINGS.error, panel=2.0, smoothing=1e-3)
        state = solver.state(accurate, coarse.point.z, coarse)
        shift = abs(state.point.objective - coarse.point.objective) / state.program.units[0]
        worse = row_violation(state) - row_violation(coarse)
        trusted = max(shift / reference(state.point, 0.1), worse) <= SETTINGS.trusted
        if trusted or resolution.error <= SETTINGS.error:
            break
        finer = replace(accurate, error=max(resolution.error / 10, SETTINGS.error))
        found = _descend(solver, solver.state(finer, state.point.z, state), name, level)
    # The steps follow a bound on ‖G‖, which is far too high if the fastest levels stay empty.
    enough = shift <= SETTINGS.ftol / 30 * reference(state.point) and not state.program.blocks
    return Found(state, found.ending, (resolution if enough else accurate).error), resolution


def _descend(solver: Search, state: State, name: str, level: float) -> Found:
    """By L-BFGS. Constraints make that crawl, so Newton's method soon takes over if it is cheap."""
    program = state.program
    # A guess of large amplitude needs many times the usual steps, and gets as few iterations.
    usual = 2 * grids.total_norm(program.problem, program.final_time, 1.0)
    share = usual / program.total_norm if program.total_norm > usual > 0 else 1
    iterations = ceil(share * SETTINGS.iterations)
    criteria = Criteria(SETTINGS.ftol, iterations, residual=SLACK, gap=SETTINGS.near_bound)
    newton, evaluations = second_order(program)
    newton = newton if program.blocks and evaluations <= SETTINGS.cheap_hessian else None
    with solver.phase(name, "L-BFGS and Newton" if newton else "L-BFGS") as ended:
        if newton is None:
            state, ending = descend(solver, state, state.lbfgs, criteria._replace(level=level))
        else:
            penalty = max(state.penalty, SETTINGS.newton_penalty * scale(state.point))
            first = criteria._replace(iterations=min(2 * SETTINGS.window, iterations))
            state, ending = descend(solver, replace(state, penalty=penalty), state.lbfgs, first)
            if ending in (Ending.ITERATIONS, Ending.FALLING):
                criteria = criteria._replace(iterations=iterations // 4, level=level)
                state, ending = descend(solver, state, newton, criteria)
        ended(state, ending)
    return Found(state, ending)


def _is_near(own: tuple[float, float], best: State) -> bool:
    """By the objective or, if no start has met the constraints, by the violation."""
    violation, objective = rank(best)
    if violation or own[0]:
        return own[0] <= violation * (1 + 10 * SETTINGS.near)
    size = reference(best.point, COARSE) * best.program.units[0]
    return bool(own[1] <= objective + SETTINGS.near * size)
