"""Which optimiser suits a program."""

from ocp.collocation.optimizers.merit import Optimiser
from ocp.collocation.optimizers.newton import Newton
from ocp.collocation.state import State
from ocp.evaluation import sensitivities
from ocp.evaluation.program import Program

# The bytes that the whole Hessian may take to compute.
_MEMORY = 4e8
# It is worth so many nanoseconds; far more where constraints make first-order methods crawl.
_TIME, _TIME_WITH_ROWS = 5e6, 1e9


def fits_in_memory(program: Program) -> bool:
    return sensitivities.work(program)[1] <= _MEMORY


def second_order(state: State) -> tuple[str, Optimiser]:
    program = state.program
    time = sensitivities.work(program)[0]
    if fits_in_memory(program) and time <= (_TIME_WITH_ROWS if program.blocks else _TIME):
        return "Newton", Newton()
    return "L-BFGS", state.lbfgs
