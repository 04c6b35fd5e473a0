"""`ocp.solve`, and the rule by which it chooses between collocation and shooting."""

from collections.abc import Callable
from functools import partial
from typing import Unpack

from ocp.collocation import scope
from ocp.collocation.driver import collocate, try_collocation
from ocp.errors import InputError, Unsupported, keyed_call, notice, show, suggest
from ocp.evaluation.formulation import require_derivatives
from ocp.inputs.frozen import as_positive
from ocp.model.problem import Problem
from ocp.optimisation.options import Collocation, as_options
from ocp.results.result import Result
from ocp.running.launch import RunOptions, launch, require_problem
from ocp.running.run import Outcome, Run
from ocp.shooting.driver import shoot

METHODS = "auto", "collocation", "shooting", "ipopt"


def solve(
    problem: Problem,
    options: Collocation | None = None,
    *,
    method: str = "auto",
    effort: float = 1.0,
    **run_options: Unpack[RunOptions],
) -> Result:
    """Find controls, and verify them by re-simulation.

    method: "collocation" is IPOPT on a CasADi collocation, from the guess. "shooting" is a
        compiled search from several starts. "auto" takes collocation for a small sum of squares
        under box bounds, such as J1, J3 and J4, and goes on by shooting unless that vanishes;
        all else goes to shooting. "ipopt" is "auto" with a notice when shooting runs.
    effort: multiplies the starts and the work of shooting. More of it finds better optima.

    The other keywords, which all solvers share, are `guess`, `stop_at`, `time_limit`, `seed`,
    `starts`, `workers`, `progress`, `checkpoint` and `callback`.

    >>> import numpy as np, ocp
    >>> problem = ocp.Problem(ocp.two_qubits(), np.diag([0, 0.5, 0, 0.5]), 40, ocp.J3(0.4))
    >>> result = solve(problem)
    >>> result.status, result.method, result.objective < 1e-8
    ('converged', 'ipopt', True)
    """
    options = as_options(options)
    if not isinstance(method, str) or method not in METHODS:
        raise InputError("method", f"{show(method)} is no method; {suggest(str(method), METHODS)}")
    effort = keyed_call("effort", as_positive, effort)
    require_problem(problem, run_options)
    require_derivatives(problem)
    if method == "shooting" and options._for_ipopt:
        raise InputError(", ".join(options._for_ipopt), "shooting has no such option")
    if method == "collocation" and effort != 1:
        raise InputError("effort", "only shooting has one; give collocation more `starts`")
    solver: Callable[..., Outcome] = partial(shoot, effort=effort)
    name = "shooting"
    if method == "collocation" or options._for_ipopt:
        try:
            scope.require(problem)
            solver, name, method = collocate, "ipopt", "collocation"
        except Unsupported as error:
            if method == "collocation":
                raise
            notice(f"shooting runs, without {', '.join(options._for_ipopt)}. {error}")
    elif method != "shooting" and scope.suits(problem):
        solver, name = (
            partial(_collocate_then_shoot, effort=effort, announce=method == "ipopt"),
            "ipopt",
        )
    elif method == "ipopt":
        notice(f"shooting runs, not IPOPT: {scope.SUITED}. The method 'collocation' insists on it")
    settings = {"method": method, "effort": effort, **options._settings}
    return launch(partial(solver, options=options), problem, name, settings, **run_options)


def _collocate_then_shoot(run: Run, options: Collocation, effort: float, announce: bool) -> Outcome:
    if (outcome := try_collocation(run, options)) is not None:
        return outcome
    if announce:
        notice("shooting runs, as IPOPT has not made the objective vanish")
    if len(run.history) > 1:
        run.guess = run.best("limit", "").pulse
    run.method = "shooting"
    return shoot(run, options, effort=effort)
