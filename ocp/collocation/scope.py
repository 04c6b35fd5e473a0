"""Which problems collocation can state, and which of them it suits."""

from ocp import formulas, limits
from ocp.errors import Mistakes, Unsupported
from ocp.evaluation.formulation import Formulation
from ocp.evaluation.program import Program
from ocp.model import scales
from ocp.model.problem import Problem, all_terms, has_free_time, scenarios
from ocp.model.terms import Cost, power_of

SUITED = "collocation is chosen for small sums of squares under box bounds"
# Up to the paper's 16 coordinates, so many unknowns and so many steps of all members together, an
# iteration takes a fraction of a second.
_FEW_COORDINATES, FEW_UNKNOWNS, _FEW_STEPS = 16, 450, 1000
_REMEDY = "the method 'shooting' can"


def require(problem: Problem) -> None:
    """Raise Unsupported for all that collocation cannot state, or that is too large for it."""
    if (count := _coordinates(problem)) > limits.COLLOCATED:
        cause = f"takes states of up to {limits.COLLOCATED} real coordinates, but this has {count}"
        raise Unsupported("system", f"collocation {cause}; the method 'shooting' takes it")
    require_expressions(Formulation(problem, densities=True))


def require_expressions(formulation: Formulation) -> None:
    mistakes, equations = Mistakes(), formulation.equations
    if any(equation.periodic for equation in equations):
        mistakes.add("initial_state", f"collocation cannot state a cycle; {_REMEDY}")
    if not all(equation.coefficients.symbolic for equation in equations):
        mistakes.add("baths", f"collocation cannot state a bath whose eigenbasis turns; {_REMEDY}")
    mistakes.raise_any(Unsupported)


def suits(problem: Problem) -> bool:
    if _coordinates(problem) > _FEW_COORDINATES or not is_sum_of_squares(problem):
        return False
    try:
        require(problem)
    except Unsupported:
        return False
    return True


def is_small(program: Program) -> bool:
    steps = program.mesh.shape[0] * len(program.formulation.equations)
    return program.size <= FEW_UNKNOWNS and steps <= _FEW_STEPS


def is_sum_of_squares(problem: Problem) -> bool:
    """Whether the objective is one, with box bounds as its only limits."""
    terms, controls = all_terms(problem).values(), problem.system.controls
    squares = all(
        isinstance(t, Cost) and t.when != "max" and power_of(t) == 2 and t.weight >= 0
        for t in terms
    )
    boxed = not any(c.max_slew or c.basis or scales.has_own_cost(c) for c in controls)
    moving = has_free_time(problem) and any(formulas.varies(b) for c in controls for b in c.bounds)
    worst = problem.combine == "worst" and len(problem.members) > 1
    return squares and boxed and not (moving or worst)


def _coordinates(problem: Problem) -> int:
    """Those of the largest state: a density matrix, or the Choi state of a map."""
    subspaces = (
        term.quantity.choi_subspace(case.system) or (0,)
        for case in scenarios(problem)
        for term in case.terms.values()
    )
    return (problem.system.dimension * max(map(len, subspaces), default=1)) ** 2
