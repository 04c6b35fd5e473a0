"""The strategy of a solve: approach the constraints, descend, refine the nodes, and settle."""

from collections.abc import Iterator, Sequence

import numpy as np

from ocp.collocation import grids
from ocp.collocation.additions import Addition, verifier
from ocp.collocation.course import SOLVED, Course, Halt, Place, Style
from ocp.collocation.descent import Barrier
from ocp.collocation.options import Collocation
from ocp.model.guess import first_guess, random_guess, resonant_guesses
from ocp.model.layout import Layout
from ocp.model.pulse import Pulse
from ocp.running.run import Outcome, Run, missed, rank

_RANDOM_STARTS = 2
# The mean squared miss from which the interior-point method can take over.
_CLOSE = 1e-6
# More nodes are worth having while they gain this share of the objective, within this much work.
_GAIN = 3e-4
_WORK = 4e4
# A least time is sought again below this share of the one found.
_SHORTER = 0.7

_MESSAGES = {
    "goal": "the objective is as low as any can be, within the tolerance: a global optimum",
    "flat": "the objective has stopped falling: a local optimum",
    "optimal": "IPOPT found a local optimum",
    "start": "nothing near the guess is better: a local optimum",
    "unverified": "refining the mesh did not bring the solver and the re-simulation to agree",
}


def search(
    run: Run, options: Collocation, layout: Layout | None = None, additions: Sequence[Addition] = ()
) -> Outcome:
    """Solve the run's problem, starting on `layout` if one is given."""
    if additions:
        assert layout is not None
        run.verifier = verifier(layout, additions)
    try:
        return _search(Course(run, options, additions), layout)
    except Halt:
        if run.must_stop:
            return run.halted()
        return run.best("limit", f"the limit of {options.max_iterations} iterations was reached")


def _search(course: Course, given: Layout | None) -> Outcome:
    run, aim = course.run, course.aim
    layout = given or grids.first_layout(run.problem, run.guess, run.seed)
    ending = "failed", "the constraints could not be approached"
    for guess in _starts(course, layout):
        course.begin(layout, guess, run.seed)
        start = course.place
        if guess is not None and guess is run.guess and _is_below(course, aim.goal):
            # The error of a first mesh would send a solution off again.
            course.stay()
        if (not aim.constrained or _approach(course)) and not aim.hopeless:
            reason = _optimise(course)
            if reason in SOLVED or (reason == "unverified" and not course.options.refine):
                found = _converged(course, reason)
                if reason in ("flat", "optimal"):
                    found = _off_the_plateau(course, layout, _or_start(course, start, found))
                return found
            ending = _failure(reason)
            if aim.constrained:
                _nearest(course)
        if course.work > _WORK / 2:
            break
    best = run.best(*ending)
    truth = run.check(best.pulse, best.solver_objective)
    if truth.feasible or not np.isfinite(truth.violation) or best.status == "limit":
        return best
    cause = "the initial state breaks" if aim.hopeless else "no controls were found that meet"
    message = f"{cause} the constraints; the nearest controls miss {missed(truth.checks)}"
    return best._replace(status="infeasible", message=message)


def _starts(course: Course, layout: Layout) -> Iterator[Pulse | None]:
    """The given start, and others from which to try the constraints before they are given up."""
    run = course.run
    yield run.guess
    if course.aim.constrained and not course.aim.hopeless:
        yield from _resonance(run, layout, (np.inf, np.inf))
        yield from (random_guess(run.problem, run.seed + 1 + i) for i in range(_RANDOM_STARTS))


def _resonance(run: Run, layout: Layout, rival: tuple[float, float]) -> list[Pulse]:
    """The best of the resonant pulses, if it ranks before the `rival`."""
    best = []
    for guess in resonant_guesses(run.problem):
        pulse = layout.pulse(*first_guess(layout, guess))
        truth = run.verifier(run.problem, pulse)
        run.evaluations += 1
        if rank(truth.objective, truth.checks) < rival:
            best, rival = [pulse], rank(truth.objective, truth.checks)
    return best


def _is_below(course: Course, height: float) -> bool:
    """Whether the present controls truly meet the constraints with at most this objective."""
    truth = course.run.verifier(course.run.problem, course.pulse)
    return truth.feasible and truth.objective <= height


def _height(course: Course, found: Outcome) -> tuple[float, float]:
    """An optimum's true objective, and the objective below which another is a different one."""
    height = course.run.check(found.pulse, found.solver_objective).objective
    return height, height - _GAIN * abs(height) - course.aim.near


def _or_start(course: Course, start: Place, found: Outcome) -> Outcome:
    """The optimum found, unless the barrier has pushed the descent off a better start."""
    height, different = _height(course, found)
    course.go_to(start)
    if not (_is_below(course, height) and course.stay()):
        return found
    kept, height = _converged(course, "start"), course.check().objective
    if height >= different:
        return kept
    course.barrier = Barrier.WARM_BARRIER
    if (reason := course.settle("barrier")) not in SOLVED:
        return found
    return _converged(course, reason) if course.check().objective < height else kept


def _off_the_plateau(course: Course, layout: Layout, found: Outcome) -> Outcome:
    """The optimum found; or, if a plain resonant pulse beats it, the optimum near that pulse."""
    height, different = _height(course, found)
    for guess in _resonance(course.run, layout, (0.0, different)):
        course.begin(layout, guess, course.run.seed)
        reason = _optimise(course)
        if reason in SOLVED and course.check().objective < height:
            return _converged(course, reason)
    return found


def _failure(reason: str) -> tuple[str, str]:
    if reason == "unverified":
        return "unverified", _MESSAGES[reason]
    status = "limit" if reason.startswith("Maximum") else "failed"
    return status, "IPOPT ended with: " + reason.replace("_", " ").lower()


def _converged(course: Course, reason: str) -> Outcome:
    """The run itself turns this into "unverified" where re-simulation disagrees."""
    message = _MESSAGES[reason]
    if reason == "goal" and course.aim.goal == course.run.stop_at:
        message = f"the objective reached stop_at = {course.run.stop_at:g}"
    return Outcome(course.pulse, course.values.plain, "converged", message)


def _approach(course: Course) -> bool:
    """Come close to meeting the constraints, and say whether that worked."""
    before = np.inf
    while course.descend("approach") != "goal" and course.values.objective > _CLOSE:
        gained, before = course.values.objective < 0.7 * before, course.values.objective
        if not (gained and course.refine_grid(everywhere=True)):
            return _nearest(course)
    return True


def _nearest(course: Course) -> bool:
    """Minimise the misses thoroughly, and say whether they have all but vanished."""
    course.barrier = Barrier.FIRST_BARRIER
    _leave_rest(course, "nearest")
    # A small miss may be the mesh's own.
    if _CLOSE < course.values.objective < 100 * _CLOSE and course.refine_mesh():
        course.descend("nearest")
    course.check()
    return course.values.objective <= _CLOSE


def _optimise(course: Course) -> str:
    aim = course.aim
    if aim.vanishes and not aim.kinked and course.options.form == "full":
        # With the states free, far steps leave the dynamics, and the way back is slow.
        course.rough_out()
    elif aim.vanishes and course.options.form != "full":
        reason = _least_squares(course, "approach" if aim.kinked else "squares")
        if reason in ("goal", "unverified"):
            return reason
    elif aim.least_time:
        _shorten(course)
    elif aim.kinked and not aim.constrained:
        course.descend("approach")
    course.barrier = Barrier.FIRST_BARRIER
    reason = _leave_rest(course, "barrier")
    if reason in SOLVED:
        _place_nodes(course, reason)
        course.barrier = Barrier.WARM_BARRIER
        reason = course.settle("barrier")
    if reason not in (*SOLVED, "unverified", "Infeasible_Problem_Detected"):
        course.go_to(course.place)
        reason = course.settle("barrier")
    return reason


def _least_squares(course: Course, style: Style) -> str:
    """Gauss–Newton steps, which reach a sum of squares' zero fast if there is one."""
    before = np.inf
    while (reason := course.settle(style)) not in ("goal", "unverified"):
        if not course.values.plain < before / 2 or not course.refine_grid(everywhere=True):
            break
        before = course.values.plain
    return reason


def _leave_rest(course: Course, style: Style) -> str:
    """Descend; and if nothing moves, which a symmetry may cause, descend again after a nudge."""
    (plan, unknowns), run = course.place, course.run
    reason = course.descend(style)
    if reason in ("flat", "optimal") and np.allclose(unknowns, course.unknowns, 1e-6, 0):
        rest, height, final_time = course.place, course.values.objective, unknowns[-1]
        wave = plan.layout.sample(random_guess(run.problem, run.seed))
        nudged = plan.layout.project(unknowns[:-1] + 0.1 * (wave - wave.mean()), final_time)
        course.go_to(Place(plan, np.append(nudged, final_time)))
        reason = course.descend(style)
        if reason not in SOLVED or course.values.objective > height:
            course.go_to(rest)
            reason = course.descend(style)
    return reason


def _shorten(course: Course) -> None:
    """Meet the constraints in ever less time, which passes local minima such as a turn too many."""
    run, layout = course.run, course.plan.layout
    wave = layout.sample(random_guess(run.problem, run.seed))
    while (longest := _SHORTER * course.unknowns[-1]) > run.problem.time_range[0]:
        found = course.place
        for vector in (found.unknowns[:-1], wave):
            course.go_to(Place(found.plan, np.append(layout.project(vector, longest), longest)))
            if course.descend("approach", longest) == "goal":
                break
        else:
            course.go_to(found)
            return


def _place_nodes(course: Course, reason: str) -> None:
    """Add control nodes where they matter for as long as the objective gains by them."""
    while reason != "goal" and course.work < _WORK:
        course.refine_mesh()
        coarse, height = course.place, course.values.plain
        if not course.refine_grid(everywhere=False):
            return
        course.barrier = Barrier.NEW_GRID_BARRIER
        reason = course.descend("barrier")
        if reason not in SOLVED:
            course.go_to(coarse)
            return
        scale = min(abs(height), height - course.aim.floor)
        if height - course.values.plain < _GAIN * scale + min(10 * course.aim.near, 0.1 * scale):
            course.refine_mesh()
            return
