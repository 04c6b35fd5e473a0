"""Which optimisers run a descent, and in what order."""

from ocp.evaluation import sensitivities
from ocp.evaluation.program import Program
from ocp.optimisation.state import Ending
from ocp.shooting.descent import Goal, descend
from ocp.shooting.optimizers.merit import Optimiser
from ocp.shooting.optimizers.newton import Newton
from ocp.shooting.optimizers.truncated import truncated_newton
from ocp.shooting.search import Search, State, evaluation_work

# The bytes that the whole Hessian may take to compute.
_MEMORY = 4e8
# Up to these nanoseconds it is cheap. Constraints make L-BFGS crawl, so under them it is worth
# more.
_CHEAP, _CHEAP_WITH_ROWS, _DEAREST = 5e6, 2e7, 2e9
# L-BFGS first gets the time of so many of Newton's iterations, so neither is a costly mistake.
_HEAD_START = 10
_TRUNCATED_ITERATIONS = 8


def fits_in_memory(program: Program) -> bool:
    return sensitivities.work(program)[1] <= _MEMORY


def has_cheap_hessian(program: Program) -> bool:
    limit = _CHEAP_WITH_ROWS if program.blocks else _CHEAP
    return fits_in_memory(program) and sensitivities.work(program)[0] <= limit


def relay(solver: Search, name: str, state: State, goal: Goal) -> tuple[State, Ending]:
    """A descent by L-BFGS, Newton's method or both, each logged as a phase with this name."""

    def leg(label: str, optimiser: Optimiser, state: State, goal: Goal) -> tuple[State, Ending]:
        with solver.phase(name, label) as ended:
            state, ending = descend(solver, solver.relaxed(state), optimiser, goal)
            ended(state, ending)
        return state, ending

    program, time = state.program, sensitivities.work(state.program)[0]
    if has_cheap_hessian(program):
        return leg("Newton", Newton(), state, goal)
    if program.blocks and fits_in_memory(program) and time <= _DEAREST:
        first = goal._replace(iterations=int(_HEAD_START * time / evaluation_work(program)))
        state, ending = leg("L-BFGS", state.lbfgs, state, first)
        if ending in (Ending.BOUND, Ending.STATIONARY, Ending.FLAT):
            return state, ending
        return leg("Newton", Newton(), state, goal)
    state, ending = leg("L-BFGS", state.lbfgs, state, goal._replace(required=float("inf")))
    if ending is Ending.BOUND or not state.point.finite or state.optimality <= goal.required:
        return state, ending
    if all(propagator.keeps_stages for propagator in state.program.propagators):
        last = goal._replace(iterations=_TRUNCATED_ITERATIONS, optimality=goal.required)
        state, ending = leg("truncated Newton", truncated_newton, state, last)
    if ending in (Ending.BOUND, Ending.STATIONARY):
        return state, ending
    return leg("L-BFGS", state.lbfgs, state, goal)
