"""A solve from first to last: its phases in order, and the status that their ending deserves."""

from collections.abc import Sequence
from math import isfinite

from ocp.collocation import grids
from ocp.collocation.additions import Addition, verifier
from ocp.collocation.exploration import explore
from ocp.collocation.finish import finish
from ocp.collocation.optimizers import ipopt
from ocp.collocation.options import Collocation
from ocp.collocation.refinement import refine
from ocp.collocation.solver import Solver, Stop, reached_message
from ocp.collocation.state import OPTIMALITY, Ending, State
from ocp.evaluation.mesh import has_moving_jump
from ocp.model.unknowns.layout import Layout
from ocp.numerics import compiled
from ocp.running.run import Outcome, Run, missed


def drive(
    run: Run, options: Collocation, layout: Layout | None = None, additions: Sequence[Addition] = ()
) -> Outcome:
    """With a `layout` the controls keep its nodes, on which any `additions` are written."""
    if layout is not None and additions:
        run.verifier = verifier(layout, additions)
    if options.ipopt:
        ipopt.check_options(options.ipopt)
    solver = Solver(run, options, layout, [addition.add_to for addition in additions])
    polling = compiled.poll.set(solver.poll)
    try:
        state, ending = explore(solver)
        state, ending = refine(solver, state, ending)
        state, ending = finish(solver, state, ending)
        return _conclude(solver, state, ending)
    except Stop as stop:
        return stop.outcome()
    finally:
        compiled.poll.reset(polling)
        solver.close()


def _conclude(solver: Solver, state: State, ending: Ending) -> Outcome:
    run, point, layout = solver.run, state.point, state.program.layout
    if not point.finite:
        return run.best("failed", ending.value)
    pulse, optimality = state.pulse, state.optimality
    truth = run.check(pulse, point.objective)
    if not isfinite(truth.objective + truth.violation):
        return run.best("limit", f"on re-simulation {Ending.UNDEFINED.value}")
    needed = grids.needed_intervals(run.problem, pulse.final_time)
    if solver.at_bound(point):
        status, message = "converged", "the objective reached its bound: a global optimum"
    elif run.reached(truth):
        status, message = "converged", reached_message(run)
    elif ending is Ending.INFEASIBLE and not truth.feasible:
        status, message = "infeasible", f"the nearest controls found miss {missed(truth.checks)}"
    elif point.miss > 1:
        status, message = "limit", f"the constraints are not met yet, and {ending.value}"
    elif not optimality <= OPTIMALITY:
        status = "limit"
        message = f"the optimality is {optimality:.2g}, above {OPTIMALITY:g}, and {ending.value}"
    elif needed > grids.MOST_INTERVALS and not run.problem.grid.intervals:
        status = "limit"
        message = (
            f"the controls need {needed} intervals to follow the system; go to a rotating frame"
        )
    elif has_moving_jump(run.problem, pulse.final_time):
        status = "limit"
        message = "the final time may not be the best, as a formula jumps at a fixed time; sweep it"
    else:
        status, message = "converged", "the controls are stationary: a local optimum"
    return Outcome(
        pulse, point.objective, status, message, optimality, layout.coefficients(point.z)
    )
