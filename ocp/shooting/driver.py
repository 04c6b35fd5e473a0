"""A solve by shooting: several starts, and the refinement of the best."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from ocp.discretisation import grids
from ocp.discretisation.refinement import on_layout, refine
from ocp.discretisation.status import conclude
from ocp.model.unknowns.layout import Layout
from ocp.optimisation.additions import Addition
from ocp.optimisation.options import Collocation
from ocp.running.run import Outcome, Run
from ocp.shooting.multistart import multistart
from ocp.shooting.search import Search
from ocp.shooting.settings import SETTINGS


def shoot(
    run: Run,
    options: Collocation,
    layout: Layout | None = None,
    additions: Sequence[Addition] = (),
    effort: float = 1.0,
) -> Outcome:
    with closing(Search(run, options, layout, additions, effort=effort)) as solver:
        best, _, error = multistart(solver)
        resolution = replace(solver.resolution_after(best), error=error)
        layout = grids.as_asked(best.program.layout, best.point.z)
        # What the surrogate leaves undone is far dearer on the full equation.
        work = SETTINGS.refinement_work * (1 if resolution.jumps else 10)
        solver.allow(solver.refinement_effort * work)
        return conclude(solver, *refine(solver, on_layout(solver, best, resolution, layout)))
