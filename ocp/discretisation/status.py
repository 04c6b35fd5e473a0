"""The status that a solver's last iterate deserves."""

from math import isfinite

from ocp.discretisation import grids
from ocp.evaluation.mesh import moving_jumps
from ocp.optimisation.solver import Solver, reached_message
from ocp.optimisation.state import OPTIMALITY, Ending, PrimalDual, gap
from ocp.running.run import Outcome, missed


def conclude(solver: Solver, state: PrimalDual, ending: Ending) -> Outcome:
    run, point, layout = solver.run, state.point, state.program.layout
    if not point.finite:
        return run.best("failed", ending.value)
    pulse, optimality = state.pulse, state.optimality
    verified = run.check(pulse, point.objective)
    if not isfinite(verified.objective + verified.violation):
        return run.best("limit", f"on re-simulation {Ending.UNDEFINED.value}")
    needed = grids.needed_intervals(run.problem, pulse.final_time)
    if solver.at_bound(point):
        # Whatever its slope, the objective can fall by no more than this.
        optimality = min(optimality, abs(gap(point)))
        status, message = "converged", "the objective reached its bound: a global optimum"
    elif run.reached(verified):
        status, message = "converged", reached_message(run)
    elif ending is Ending.INFEASIBLE and not verified.feasible:
        status, message = "infeasible", f"the nearest controls found miss {missed(verified.checks)}"
    elif point.violation > 1:
        status, message = "limit", f"the constraints are not met yet, and {ending.value}"
    elif len(moving_jumps(run.problem, pulse.final_time)):
        status = "limit"
        message = "the final time may not be the best, as a formula jumps at a fixed time; sweep it"
    elif not optimality <= OPTIMALITY:
        status = "limit"
        message = f"the optimality is {optimality:.2g}, above {OPTIMALITY:g}, and {ending.value}"
    elif ending is Ending.FALLING:
        status, message = "limit", f"{ending.value}; raise the effort"
    elif needed > grids.MOST_INTERVALS and not run.problem.grid.intervals:
        status = "limit"
        message = (
            f"the controls need {needed} intervals to follow the system; go to a rotating frame"
        )
    else:
        status, message = "converged", "the controls are stationary: a local optimum"
    return Outcome(
        pulse, point.objective, status, message, optimality, layout.coefficients(point.z)
    )
