"""What a gradient and a projection on a box cannot do."""

from ocp import limits
from ocp.errors import Mistakes, Unsupported
from ocp.model.problem import Problem, all_terms, has_free_time
from ocp.model.terms import Constraint, levels, power_of


def require_solvable(problem: Problem) -> None:
    """Raise Unsupported with each part of the problem that the GPMs cannot honour."""
    parts = _beyond_a_box(problem)
    if has_free_time(problem):
        parts.append(("final_time", "a free final time"))
    traced = not _untraceable(problem)
    solvers = "the methods 'shooting', 'ipopt' and 'ga' can" if traced else "the method 'ga' can"
    _refuse(parts, f"the GPMs cannot take {{}}; {solvers}")


def require_room(problem: Problem, intervals: int) -> None:
    """An integral reads the state in every interval, and the adjoint needs all of these at once."""
    most = limits.TRAJECTORY_SIZE // problem.system.dimension**2
    running = any(term.when == "integral" for term in all_terms(problem).values())
    if running and problem.grid.intervals is None and intervals > most:
        rule = f"at most {most} at this dimension with an integral cost"
        raise Unsupported("intervals", f"must be {rule}, but was {intervals}")


def require_projection_form(problem: Problem) -> None:
    """Raise Unsupported unless Pontryagin's principle is a projection on the controls' box."""
    _refuse(_beyond_a_box(problem), "the projection residual is not defined with {}")


def _refuse(parts: list[tuple[str, str]], sentence: str) -> None:
    mistakes = Mistakes()
    for key, part in parts:
        mistakes.add(key, sentence.format(part))
    mistakes.raise_any(Unsupported)


def _beyond_a_box(problem: Problem) -> list[tuple[str, str]]:
    parts = [(key, "a function that has no derivative") for key in _untraceable(problem)]
    for key, term in all_terms(problem).items():
        if isinstance(term, Constraint):
            parts.append((key, "a constraint"))
        elif term.weight and term.when == "max":
            parts.append((f"{key}.when", "a maximum over time"))
        elif term.weight and levels(term) and power_of(term) == 1:
            parts.append((f"{key}.power", "the kink that power 1 has at its level"))
    for control in problem.system.controls:
        for key, part in (
            ("max_slew", "a limit on the slew rate"),
            ("basis", "a basis, whose bounds are not a box"),
            ("peak_cost", "a cost on the peak"),
            ("step_cost", "a cost on the largest step"),
        ):
            if getattr(control, key):
                parts.append((f"controls.{control.name}.{key}", part))
    if problem.combine == "worst" and len(problem.members) > 1:
        parts.append(("combine", "the worst of several members"))
    return parts


def _untraceable(problem: Problem) -> list[str]:
    terms = all_terms(problem).items()
    return [f"{key}.quantity" for key, t in terms if not t.quantity.differentiable]
