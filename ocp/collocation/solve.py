"""`ocp.solve`."""

from dataclasses import asdict
from functools import partial
from typing import Unpack

from ocp.collocation.driver import drive
from ocp.collocation.optimizers import plugin
from ocp.collocation.options import Collocation, as_options
from ocp.evaluation.formulation import require_derivatives
from ocp.model.problem import Problem
from ocp.results.result import Result
from ocp.running.launch import RunOptions, launch

plugin.load()


def solve(
    problem: Problem, options: Collocation | None = None, **run_options: Unpack[RunOptions]
) -> Result:
    """Find controls by direct collocation and IPOPT, and verify them by re-simulation.

    The keywords, which all solvers share, are `guess`, `stop_at`, `time_limit`, `seed`, `starts`,
    `workers`, `progress`, `checkpoint` and `callback`.

    >>> import numpy as np, ocp
    >>> problem = ocp.Problem(ocp.two_qubits(), np.diag([0, 0.5, 0, 0.5]), 40, ocp.J3(0.4))
    >>> result = solve(problem)
    >>> result.status, result.objective < 1e-8
    ('converged', True)
    """
    options = as_options(options)
    if isinstance(problem, Problem):
        require_derivatives(problem)
    solver = partial(drive, options=options)
    return launch(solver, problem, "ipopt", asdict(options), **run_options)
